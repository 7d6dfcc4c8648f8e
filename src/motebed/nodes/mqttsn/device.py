"""Defines the role `mqttsn.device`, which publishes and subscribes through a gateway."""

import asyncio
import zlib
from dataclasses import dataclass

from motebed.nodes.common.battery import Meter
from motebed.nodes.common.outbox import IDLE_WITHOUT_QUEUEING, Outbox
from motebed.nodes.common.reconnecting import jitter
from motebed.nodes.mqttsn import names
from motebed.nodes.mqttsn import packets as sn
from motebed.nodes.mqttsn.device_link import ConnectionLostError, DeviceLink, NoAnswerError
from motebed.nodes.mqttsn.packets import ReturnCode
from motebed.nodes.mqttsn.reliability import new_ids
from motebed.nodes.mqttsn.settings import GatewaySettings, MqttsnDeviceSettings
from motebed.nodes.node import Node, NodeError
from motebed.nodes.role import Idle, Role
from motebed.results.causes.cause import DISCARDED_WITH_SESSION, Cause
from motebed.results.ledger import MessageId, Sending
from motebed.topics import fill_name


def client_id_of(name: str) -> bytes:
    """Returns the client id for a node's name.

    Section 5.3.1 allows 23 characters, so a longer name keeps its start and a checksum.
    """
    if len(name.encode()) <= names.LONGEST_CLIENT_ID:
        return name.encode()
    start = name.encode()[: names.LONGEST_CLIENT_ID - 9].decode(errors="ignore")
    return f"{start}-{zlib.crc32(name.encode()):08x}".encode()


@dataclass
class _Outgoing:
    """Tracks the message that is being published. In a lasting session, it outlives a connection."""

    message: MessageId
    message_id: int
    retries_spent: int
    is_sent: bool = False
    is_received: bool = False
    """Whether its PUBREC has come."""


class _Device:
    def __init__(self, node: Node, settings: MqttsnDeviceSettings) -> None:
        gateway = node.peers[settings.gateway].settings
        if not isinstance(gateway, GatewaySettings):
            # It is the user's own, and has no predefined topics that we know of.
            gateway = GatewaySettings.model_construct(broker=settings.broker or settings.gateway)
        via = {} if gateway.broker == settings.gateway else {"via": settings.gateway}
        self.meter = Meter(node, settings.energy)
        self.outbox = Outbox(node, settings, self, self._record_sent)
        self.is_set_up = asyncio.Event()
        self._node = node
        self._settings = settings
        self._broker = gateway.broker
        self._client_id = client_id_of(node.name)
        self._topic = self._filled(settings.topic or "")
        self._filters = [self._filled(each) for each in settings.subscribe]
        self._topics = names.TopicTable(gateway.predefined, node.name)
        self.link = DeviceLink(node, settings, self._topics, self.meter, self._publish_sent)
        self._message_ids = new_ids(node.random)
        self._outgoing: _Outgoing | None = None
        self._inherited_retries = 0
        self._identity = {
            "gateway": settings.gateway,
            "broker": gateway.broker,
            "client": self._client_id.decode(),
        }
        for topic_filter in self._filters:
            how = "sleeps" if settings.sleep else "listens"
            node.ledger.wants(gateway.broker, topic_filter, **via, how=how)
        if settings.topic:
            sending: Sending = "repeats" if settings.qos > 0 else "once" if settings.qos < 0 else "waits"
            node.ledger.will_send(sending, broker=gateway.broker, topic=self._topic, **via)
        if settings.qos < 0 and self._topics.id_of(self._topic) is None:
            raise NodeError(f"at QoS -1 its topic {self._topic!r} must be predefined or two bytes short")

    @property
    def can_connect_during_setup(self) -> bool:
        ends = self._settings.gateway, self._broker
        return not self._node.clock.is_started and all(map(self._node.is_up_during_setup, ends))

    @property
    def is_free(self) -> bool:
        return self._outgoing is None and (self.is_set_up.is_set() or self._settings.qos < 0)

    def abandon_if_overdue(self) -> MessageId | None:
        """Gives up the current message if it has had to be retransmitted, and returns it.

        The next message inherits the retries that it has spent.
        """
        question = self.link.question
        if not (self._outgoing and isinstance(question.packet, sn.Publish) and question.is_retransmitted):
            return None
        replaced, self._outgoing, self._inherited_retries = self._outgoing, None, question.retries_spent
        self.link.interrupt()
        return replaced.message

    def transmit(self, message: MessageId) -> None:
        message_id = next(self._message_ids) if self._settings.qos > 0 else 0
        self._outgoing = _Outgoing(message, message_id, self._inherited_retries)
        self._inherited_retries = 0
        if self._settings.qos < 0:
            self.link.send(self._packet_for(self._outgoing))
            self._outgoing = None
        elif self.link.question.packet is None:
            self.link.interrupt()

    async def keep_connected(self) -> None:
        node, link = self._node, self.link
        if not self.can_connect_during_setup:
            await node.clock.until(0.0)
        while True:
            try:
                await self._set_up()
                await self._work()
            except ConnectionLostError as loss:
                if self.is_set_up.is_set():
                    node.log(f"no connection to {self._settings.gateway}: {loss}")
                    node.ledger.note("disconnected", **self._identity, why=str(loss))
            except asyncio.CancelledError:
                if link.is_connected:
                    link.send(sn.Disconnect())
                raise
            self.is_set_up.clear()
            self._set_active(False)
            link.reset()
            self._discard_session()
            await asyncio.sleep(
                self._settings.reconnect_delay + jitter(node, self._settings.reconnect_jitter)
            )

    def _discard_session(self) -> None:
        """Gives up the message in flight, which must not be sent in the clean session that comes next."""
        settings, outgoing = self._settings, self._outgoing
        if outgoing and outgoing.is_sent and settings.clean_session and not settings.resend:
            self._node.ledger.dropped(outgoing.message, DISCARDED_WITH_SESSION, Cause.DISCONNECTED)
            self._outgoing = None

    async def _work(self) -> None:
        while True:
            if self._outgoing:
                await self._publish(self._outgoing)
            elif self._settings.sleep:
                await self._sleep()
            else:
                await self.link.idle()
            self.outbox.flush()

    async def _set_up(self) -> None:
        await self._connect(clean=self._settings.clean_session, with_will=True)
        await self._subscribe()
        await self._register()
        # CONNACK does not say whether the session was resumed, so a lasting one is taken to be.
        lasting = not self._settings.clean_session
        self._node.ledger.note("connected", **self._identity, resumed=lasting, lasting=lasting)
        if self._filters:
            self._node.ledger.note("subscribed", **self._identity, qos=self._settings.qos)
        self.is_set_up.set()
        self.outbox.flush()

    async def _connect(self, *, clean: bool, with_will: bool) -> None:
        will, ask = self._settings.will if with_will else None, self.link.ask
        flags = (sn.CLEAN_SESSION if clean else 0) | (sn.WILL if will else 0)
        connect = sn.Connect(flags, sn.PROTOCOL_ID, int(self._settings.keepalive), self._client_id)
        answer = await ask(connect, sn.Connack, *([sn.WillTopicReq] if will else []))
        if will and isinstance(answer, sn.WillTopicReq):
            will_flags = bytes([sn.qos_flags(will.qos) | (sn.RETAIN if will.retain else 0)])
            answer = await ask(
                sn.WillTopic(will_flags + self._filled(will.topic).encode()), sn.WillMsgReq, sn.Connack
            )
        if will and isinstance(answer, sn.WillMsgReq):
            answer = await ask(sn.WillMsg(will.payload.encode()), sn.Connack)
        self._check(answer, "its connection")
        self._set_active(True)

    async def _subscribe(self) -> None:
        for topic_filter in self._filters:
            topic_type, topic_id = self._topics.id_of(topic_filter) or (sn.NORMAL_TOPIC, 0)
            topic = topic_filter.encode() if topic_type == sn.NORMAL_TOPIC else topic_id.to_bytes(2)
            subscribe = sn.Subscribe(
                sn.qos_flags(self._settings.qos) | topic_type, next(self._message_ids), topic
            )
            self._check(await self.link.ask(subscribe, sn.Suback), f"the subscription to {topic_filter!r}")

    async def _register(self) -> None:
        while self._topic and self._topics.id_of(self._topic) is None:
            register = sn.Register(0, next(self._message_ids), self._topic.encode())
            self._check(await self.link.ask(register, sn.Regack), f"the topic {self._topic!r}")

    async def _publish(self, outgoing: _Outgoing) -> None:
        ledger = self._node.ledger
        if outgoing.is_received:
            await self.link.ask(sn.Pubrel(outgoing.message_id), sn.Pubcomp)
            ledger.acknowledged(outgoing.message)
            self._outgoing = None
            return
        await self._register()
        if not self._settings.qos:
            self.link.send(self._packet_for(outgoing))
            self._outgoing = None
            return
        spent, outgoing.retries_spent = outgoing.retries_spent, 0
        try:
            answer = await self.link.ask(
                self._packet_for(outgoing), sn.Puback, sn.Pubrec, retries_spent=spent
            )
        except NoAnswerError:
            ledger.dropped(outgoing.message, "never acknowledged", Cause.GAVE_UP)
            self._outgoing = None
            raise
        match answer:
            case sn.Pubrec():
                outgoing.is_received = True
            case sn.Puback(return_code=ReturnCode.ACCEPTED):
                ledger.acknowledged(outgoing.message)
                self._outgoing = None
            case sn.Puback(return_code=ReturnCode.INVALID_TOPIC_ID) if self._is_registered():
                self._topics.forget(self._topic)
            case sn.Puback(return_code=ReturnCode.CONGESTION):
                await asyncio.sleep(self._settings.reconnect_delay)
            case sn.Puback():
                ledger.dropped(outgoing.message, "refused by the gateway", Cause.REFUSED)
                self._outgoing = None

    async def _sleep(self) -> None:
        """Sleeps, waking to fetch messages, and returns active when it must publish (section 6.14)."""
        link, settings = self.link, self._settings
        await link.ask(sn.Disconnect(int(settings.sleep).to_bytes(2)), sn.Disconnect)
        self._set_active(False)
        # CONNACK does not say whether the gateway still knows the session; the answer to a ping does.
        has_session = bool(self._filters or settings.will)
        while True:
            if not self._outgoing:
                link.is_asleep = True
                await link.idle(settings.sleep)
                link.is_asleep = False
            if has_session or not self._outgoing:
                await link.ask(sn.PingReq(self._client_id), sn.PingResp)
            if self._outgoing:
                break
        await self._connect(clean=False, with_will=False)
        if has_session and link.question.is_retransmitted:
            # The gateway may have restarted since that ping.
            await self._connect(clean=False, with_will=True)
            await self._subscribe()

    def _is_registered(self) -> bool:
        """Returns whether the topic is of the kind that is registered: neither predefined nor short."""
        topic_type, _ = self._topics.id_of(self._topic) or (sn.NORMAL_TOPIC, 0)
        return topic_type == sn.NORMAL_TOPIC

    def _packet_for(self, outgoing: _Outgoing) -> sn.Publish:
        settings = self._settings
        topic_type, topic_id = self._topics.id_of(self._topic) or (sn.NORMAL_TOPIC, 0)
        flags = sn.qos_flags(settings.qos) | topic_type
        if outgoing.is_sent:
            flags |= sn.DUP
        if settings.retain:
            flags |= sn.RETAIN
        payload = self._node.ledger.payload(outgoing.message, settings.size)
        return sn.Publish(flags, topic_id, outgoing.message_id, payload)

    def _publish_sent(self) -> None:
        if self._outgoing and self._outgoing.is_sent:
            self._node.ledger.retransmitted(self._outgoing.message)
            self.meter.retransmitted()
        elif self._outgoing:
            self._outgoing.is_sent = True
            self.meter.transmitted()

    def _record_sent(self, message: MessageId) -> None:
        self._node.ledger.published(message, self._broker, self._topic, wants_ack=self._settings.qos > 0)

    def _set_active(self, is_active: bool) -> None:
        self.link.set_active(is_active)
        self.meter.listen("subscribed", is_active and bool(self._filters))

    def _check(self, answer: sn.Packet | None, what: str) -> None:
        """Raises unless the gateway has accepted: a refusal ends the node, anything else the connection."""
        return_code = getattr(answer, "return_code", None)
        if return_code == ReturnCode.NOT_SUPPORTED:
            raise NodeError(f"the gateway refused {what}")
        if return_code != ReturnCode.ACCEPTED:
            raise ConnectionLostError(f"the gateway put off {what}")

    def _filled(self, template: str) -> str:
        text = fill_name(template, self._node.name)
        if len(text.encode()) > sn.LARGEST_PACKET - 8:
            raise NodeError("with its name in it, a topic is too long for an MQTT-SN message")
        return text


async def run(node: Node, settings: MqttsnDeviceSettings) -> None:
    device = _Device(node, settings if settings.topic else settings.model_copy(update={"messages": 0}))
    await device.link.open()
    async with asyncio.TaskGroup() as tasks:
        if settings.qos >= 0:
            tasks.create_task(device.keep_connected())
            if device.can_connect_during_setup:
                await device.is_set_up.wait()
        await node.ready()
        await device.outbox.fill(device.meter)
        await node.serve_forever()


_IDLE = (
    IDLE_WITHOUT_QUEUEING,
    Idle(
        "every size messages retain resend policy max_queued",
        "topic",
        lambda s: s.topic is None,
        "without a `topic` to publish to",
    ),
    Idle("resend", "qos", lambda s: s.qos < 1, "below QoS 1"),
    Idle("resend", "clean_session", lambda s: not s.clean_session, "with `clean_session: false`"),
    Idle(
        "keepalive clean_session retry max_retransmit reconnect_delay",
        "qos",
        lambda s: s.qos < 0,
        "at QoS -1, which has no connection",
    ),
)
ROLE = Role("Publishes and subscribes through an `mqttsn.gateway`.", MqttsnDeviceSettings, run, idle=_IDLE)
