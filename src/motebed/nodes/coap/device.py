"""Implements `coap.device`, which posts its messages to a server, with one in flight at a time."""

import asyncio
import math
from collections import deque
from functools import partial

from aiocoap import Code

from motebed.nodes.coap import gacoap
from motebed.nodes.coap.command_settings import commands_for
from motebed.nodes.coap.commanded import receiver_of
from motebed.nodes.coap.device_settings import CoapDeviceSettings
from motebed.nodes.coap.dtls import DtlsLayer
from motebed.nodes.coap.endpoint import EXCHANGE_LIFETIME, MESSAGE_IDS, CoapSocket, Endpoint, Exchange
from motebed.nodes.coap.message import ACK, EMPTY, Message, with_option
from motebed.nodes.coap.pacing import Pacer
from motebed.nodes.coap.timeouts import Gacoap
from motebed.nodes.common.battery import Meter
from motebed.nodes.common.datagrams import Address
from motebed.nodes.common.outbox import IDLE_WITHOUT_QUEUEING, Outbox
from motebed.nodes.node import Node
from motebed.nodes.role import Idle, Role
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId


class _Overhearing(CoapSocket):
    """Receives the RTOs that a gateway broadcasts, and passes them to the device's GaCoAP timer.

    A device that listens only for a while is taken to wake that long before each new message.
    """

    def __init__(self, node: Node, gateway: Address, method: Gacoap, window: float) -> None:
        super().__init__(node)
        self._gateway = gateway
        self._method = method
        self._window = window
        self._on_air: deque[tuple[float, float]] = deque()

    def message_received(self, message: Message, peer: Address) -> None:
        if peer == self._gateway and (rto := gacoap.rto_in(message)):
            now = self.node.clock.now()
            if self._window == math.inf:
                self._method.overheard(rto, now)
            else:
                self._forget_before(now - self._window)
                self._on_air.append((now, rto))

    def before_sending(self) -> None:
        """Passes on the broadcasts that came within the listening window that ends now."""
        now = self.node.clock.now()
        self._forget_before(now - self._window)
        while self._on_air:
            self._method.overheard(self._on_air.popleft()[1], now)

    def _forget_before(self, time: float) -> None:
        while self._on_air and self._on_air[0][0] <= time:
            self._on_air.popleft()


class _Device(Endpoint):
    def __init__(self, node: Node, settings: CoapDeviceSettings, tasks: asyncio.TaskGroup) -> None:
        super().__init__(node, settings.method_class(), settings.max_retransmit)
        self._peer = settings.first_hop(node)
        self._tasks = tasks
        self._settings = settings
        self._ledger = node.ledger
        self._options = settings.request_options(node.name, node.resolve(settings.to))
        method = self.method_for(self._peer)
        self._gacoap = method if isinstance(method, Gacoap) and settings.confirmable else None
        self._overhearing = self._gacoap and _Overhearing(node, self._peer, self._gacoap, settings.listen)
        self._meter = Meter(node, settings.energy, uses_gacoap=bool(self._gacoap))
        self._pacer = Pacer(settings.probing_rate) if settings.probing_rate < math.inf else None
        self._is_pausing = False
        holds_messages = settings.confirmable or self._pacer
        node.ledger.will_send("repeats" if holds_messages else "once", to=settings.to, via=settings.via)
        record_sent = partial(node.ledger.sent, to=settings.to, wants_ack=settings.confirmable)
        self._outbox = Outbox(node, settings, self, record_sent)
        self._in_flight: tuple[MessageId, Exchange] | None = None
        self._dtls: DtlsLayer | None = None
        self._socket: asyncio.DatagramTransport
        self._ids_used = 0
        self._inherited_retries = 0
        self._awaited_responses: dict[bytes, tuple[MessageId, asyncio.TimerHandle]] = {}
        """The messages whose separate response is still to come, by token."""

    async def work(self) -> None:
        await self._open_socket()
        if self._overhearing:
            await self._overhearing.open(gacoap.BROADCAST_PORT)
            self._meter.listen("overhearing", self._settings.listen == math.inf)
        commands = commands_for(self.node, self._settings.to)
        if receiver := commands and receiver_of(commands, self.node, self._settings):
            await receiver.listen()
            self._meter.listen("commands", True)
        await self.node.ready()
        if receiver:
            self._tasks.create_task(receiver.work())
        await self._outbox.fill(self._meter)

    @property
    def is_free(self) -> bool:
        return self._in_flight is None and not self._is_pausing

    def abandon_if_overdue(self) -> MessageId | None:
        if self._in_flight is None or not self._in_flight[1].is_retransmitted or self._must_pause():
            return None
        (message, exchange), self._in_flight = self._in_flight, None
        exchange.cancel()
        self._inherited_retries = exchange.retries_spent
        return message

    def transmit(self, message: MessageId) -> None:
        payload = self._ledger.payload(message, self._settings.size)
        request = Message(Code.POST, self._options, payload, self.new_token())
        if self._gacoap and self._overhearing:
            self._overhearing.before_sending()
            self._meter.has_listened_for(self._settings.listen)
            report, self._gacoap.unreported = gacoap.encode_report(self._gacoap.unreported), None
            request.options = with_option(request.options, gacoap.RTT_OPTION, report)
        self._meter.transmitted()
        self._count(request)
        if not self._settings.confirmable:
            self.send(request, self._peer)
            self._pause_if_due()
            return
        self._meter.listen("acknowledgement", True)
        spent, self._inherited_retries = self._inherited_retries, 0
        ended, again = (
            partial(self._ended, message, request.token),
            partial(self._retransmitted, message, request),
        )
        self._in_flight = message, self.confirm(request, self._peer, ended, again, spent)

    def response_received(self, response: Message, peer: Address) -> bool:
        if response.mtype == ACK or peer != self._peer:
            return False
        if self._in_flight and (exchange := self._in_flight[1]).message.token == response.token:
            # Section 5.2.2: it stands for the empty ACK, which was lost or overtaken.
            exchange.end(Message(EMPTY, mtype=ACK))
        if response.token not in self._awaited_responses:
            return False
        self._take(self._stop_awaiting(response.token), response)
        return True

    async def _open_socket(self) -> None:
        if psk := self._settings.dtls:
            self._dtls = DtlsLayer(self, psk, is_server=False)
        self._socket = (await (self._dtls or self).open()).transport

    def _count(self, request: Message) -> None:
        """Counts a new message against the message ids and the probing rate."""
        self._ids_used += 1
        if self._pacer:
            self._pacer.sent(len(request.encode()), self.loop.time())

    def _must_pause(self) -> bool:
        is_early = self._pacer is not None and self._pacer.free_at > self.loop.time()
        return is_early or self._ids_used == MESSAGE_IDS

    def _pause_if_due(self) -> None:
        if self._must_pause():
            self._is_pausing = True
            self._tasks.create_task(self._pause())

    async def _pause(self) -> None:
        if self._pacer:
            await asyncio.sleep(self._pacer.free_at - self.loop.time())
        if self._ids_used == MESSAGE_IDS:
            # Its ids must not come round too soon (section 4.4), and another port has ids of its own.
            self.loop.call_later(EXCHANGE_LIFETIME, self._socket.close)
            await self._open_socket()
            self._ids_used = 0
        self._is_pausing = False
        self._outbox.flush()

    def _timeout(self) -> float | None:
        return self._in_flight[1].timeout if self._in_flight else None

    def _retransmitted(self, message: MessageId, request: Message) -> None:
        if self._pacer:
            self._pacer.resent(len(request.encode()))
        self._ledger.retransmitted(message, self._timeout())
        self._meter.retransmitted()

    def _ended(self, message: MessageId, token: bytes, answer: Message | None) -> None:
        rto, self._in_flight = self._timeout(), None
        self._meter.listen("acknowledgement", False)
        if answer and self._pacer:
            self._pacer.answered()
        if answer is None or answer.mtype != ACK:
            if answer:
                self._ledger.dropped(message, "reset by the server", Cause.REFUSED)
            else:
                self._ledger.dropped(message, "never acknowledged", Cause.GAVE_UP)
                if self._dtls:
                    # A server that has restarted ignores the old session in silence.
                    self._dtls.forget(self._peer)
        elif answer.code == EMPTY:
            self._ledger.acknowledged(message, rto)
            self._awaited_responses[token] = (
                message,
                self.loop.call_later(EXCHANGE_LIFETIME, self._stop_awaiting, token),
            )
            self._meter.listen("response", True)
        else:
            if answer.is_success:
                self._ledger.acknowledged(message, rto)
            self._take(message, answer)
        self._pause_if_due()
        self._outbox.flush()

    def _take(self, message: MessageId, response: Message) -> None:
        """Records a response that is a refusal, and adopts the RTO that a response carries."""
        if not response.is_success:
            self._ledger.dropped(
                message, f"refused by the server: {Code(response.code).dotted}", Cause.REFUSED
            )
        if self._gacoap and (rto := gacoap.rto_in(response)):
            self._gacoap.told(rto, self.node.clock.now())

    def _stop_awaiting(self, token: bytes) -> MessageId:
        message, timer = self._awaited_responses.pop(token)
        timer.cancel()
        self._meter.listen("response", bool(self._awaited_responses))
        return message


async def run(node: Node, settings: CoapDeviceSettings) -> None:
    async with asyncio.TaskGroup() as tasks:
        await _Device(node, settings, tasks).work()
        await node.serve_forever()


_IDLE = (
    IDLE_WITHOUT_QUEUEING,
    # A class of the user's own may be built on GaCoAP.
    Idle(
        "listen",
        "method",
        lambda s: isinstance(s.method, str) and s.method != "gacoap",
        "without `method: gacoap`",
    ),
    Idle(
        "method max_retransmit listen",
        "confirmable",
        lambda s: not s.confirmable,
        "with `confirmable: false`, where no message awaits an answer",
    ),
    Idle(
        "policy max_queued",
        "confirmable",
        lambda s: not s.confirmable and s.probing_rate == math.inf,
        "with `confirmable: false` and no `probing_rate`, where no message waits",
    ),
)
ROLE = Role("Sends its messages to a `coap.server` by POST.", CoapDeviceSettings, run, idle=_IDLE)
