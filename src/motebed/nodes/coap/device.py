"""Implements `coap.device`, which posts its messages to a server, with one in flight at a time."""

import asyncio
import math
from collections import deque
from functools import partial

from aiocoap import Code

from motebed.nodes.coap import gacoap
from motebed.nodes.coap.device_settings import CoapDeviceSettings
from motebed.nodes.coap.dtls import DtlsLayer
from motebed.nodes.coap.dtls_settings import COAPS_PORT
from motebed.nodes.coap.endpoint import EXCHANGE_LIFETIME, CoapSocket, Endpoint, Exchange
from motebed.nodes.coap.message import (
    ACK,
    COAP_PORT,
    EMPTY,
    LARGEST_MESSAGE,
    NO_RESPONSE_AT_ALL,
    Message,
    encode_options,
    with_option,
)
from motebed.nodes.coap.timeouts import Gacoap
from motebed.nodes.common.battery import Meter
from motebed.nodes.common.datagrams import Address
from motebed.nodes.common.outbox import IDLE_WITHOUT_QUEUEING, Outbox
from motebed.nodes.node import Node, NodeError
from motebed.nodes.role import Idle, Role
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId

_HEADER_TOKEN_AND_REPORT = 14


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
    def __init__(self, node: Node, settings: CoapDeviceSettings) -> None:
        super().__init__(node, settings.method_class(), settings.max_retransmit)
        first_hop = node.peers[settings.via or settings.to]
        self._peer = first_hop.address, first_hop.port or (COAPS_PORT if settings.dtls else COAP_PORT)
        self._settings = settings
        self._ledger = node.ledger
        self._options = _request_options(node, settings)
        method = self.method_for(self._peer)
        self._gacoap = method if isinstance(method, Gacoap) and settings.confirmable else None
        self._overhearing = self._gacoap and _Overhearing(node, self._peer, self._gacoap, settings.listen)
        self._meter = Meter(node, settings.energy, uses_gacoap=bool(self._gacoap))
        node.ledger.will_send("repeats" if settings.confirmable else "once", to=settings.to, via=settings.via)
        record_sent = partial(node.ledger.sent, to=settings.to, wants_ack=settings.confirmable)
        self._outbox = Outbox(node, settings, self, record_sent)
        self._in_flight: tuple[MessageId, Exchange] | None = None
        self._dtls = DtlsLayer(self, settings.dtls, is_server=False) if settings.dtls else None
        self._inherited_retries = 0
        self._awaited_responses: dict[bytes, tuple[MessageId, asyncio.TimerHandle]] = {}
        """The messages whose separate response is still to come, by token."""

    async def work(self) -> None:
        await (self._dtls or self).open()
        if self._overhearing:
            await self._overhearing.open(gacoap.BROADCAST_PORT)
            self._meter.listen("overhearing", self._settings.listen == math.inf)
        await self.node.ready()
        await self._outbox.fill(self._meter)

    @property
    def is_free(self) -> bool:
        return self._in_flight is None

    def abandon_if_overdue(self) -> MessageId | None:
        if self._in_flight is None or not self._in_flight[1].is_retransmitted:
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
        if not self._settings.confirmable:
            self.send(request, self._peer)
            return
        self._meter.listen("acknowledgement", True)
        spent, self._inherited_retries = self._inherited_retries, 0
        ended, again = partial(self._ended, message, request.token), partial(self._retransmitted, message)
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

    def _retransmitted(self, message: MessageId) -> None:
        self._ledger.retransmitted(message)
        self._meter.retransmitted()

    def _ended(self, message: MessageId, token: bytes, answer: Message | None) -> None:
        self._in_flight = None
        self._meter.listen("acknowledgement", False)
        if answer is None or answer.mtype != ACK:
            if answer:
                self._ledger.dropped(message, "reset by the server", Cause.REFUSED)
            else:
                self._ledger.dropped(message, "never acknowledged", Cause.GAVE_UP)
                if self._dtls:
                    # A server that has restarted ignores the old session in silence.
                    self._dtls.forget(self._peer)
        elif answer.code == EMPTY:
            self._ledger.acknowledged(message)
            self._awaited_responses[token] = (
                message,
                self.loop.call_later(EXCHANGE_LIFETIME, self._stop_awaiting, token),
            )
            self._meter.listen("response", True)
        else:
            if answer.is_success:
                self._ledger.acknowledged(message)
            self._take(message, answer)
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


def _request_options(node: Node, settings: CoapDeviceSettings) -> bytes:
    path = tuple(part.replace("{name}", node.name) for part in settings.path.split("/") if part)
    options = encode_options(
        uri_host=node.resolve(settings.to) if settings.via else None,
        uri_path=path,
        no_response=None if settings.confirmable else NO_RESPONSE_AT_ALL,
    )
    is_too_long = _HEADER_TOKEN_AND_REPORT + len(options) + settings.size > LARGEST_MESSAGE
    if is_too_long or any(len(part.encode()) > 255 for part in path):
        raise NodeError("with its name in it, its path is too long for a CoAP message")
    return options


async def run(node: Node, settings: CoapDeviceSettings) -> None:
    await _Device(node, settings).work()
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
        "method max_retransmit listen policy max_queued",
        "confirmable",
        lambda s: not s.confirmable,
        "with `confirmable: false`, where no message awaits an answer",
    ),
)
ROLE = Role("Sends its messages to a `coap.server` by POST.", CoapDeviceSettings, run, idle=_IDLE)
