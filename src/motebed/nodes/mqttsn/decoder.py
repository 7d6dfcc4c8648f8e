"""Reads what a tracked device does in MQTT-SN 1.2."""

from dataclasses import dataclass, field

from motebed.nodes.mqttsn import packets as sn
from motebed.nodes.mqttsn.settings import GatewaySettings
from motebed.nodes.tracking.matching import Message
from motebed.nodes.tracking.session import Flow, Session, Unreadable
from motebed.results.causes.cause import Cause
from motebed.topics import fill_name


@dataclass
class _Device:
    """Holds what a device knows of one gateway. It may use a new port for each connection."""

    session: Session
    topics: dict[int, str] = field(default_factory=dict)
    """By topic id."""
    requests: dict[int, str] = field(default_factory=dict)
    """By message id, the topic of each REGISTER and SUBSCRIBE that awaits its answer."""
    subscribing: dict[int, float] = field(default_factory=dict)
    unanswered: dict[int, tuple[Message, bytes]] = field(default_factory=dict)
    unreleased: dict[int, bytes] = field(default_factory=dict)
    arrived: dict[int, bytes] = field(default_factory=dict)
    is_lasting: bool = False


class MqttsnDecoder:
    def __init__(self, flow: Flow) -> None:
        settings = flow.peer.settings
        self._flow = flow
        self._broker = settings.broker if isinstance(settings, GatewaySettings) else None
        predefined = settings.predefined if isinstance(settings, GatewaySettings) else {}
        self._predefined = {number: fill_name(topic, flow.node.name) for number, topic in predefined.items()}
        new = _Device(Session(flow, self._broker))
        self._device: _Device = flow.memory.setdefault(("mqttsn", flow.peer_name), new)

    def feed(self, data: bytes, *, is_outgoing: bool) -> None:
        try:
            packet = sn.decode(data)
        except sn.MalformedError as error:
            raise Unreadable(f"a datagram is not MQTT-SN: {error}") from None
        if is_outgoing:
            self._from_device(packet)
        else:
            self._from_gateway(packet)

    def close(self, why: str | None) -> None:
        device = self._device
        for number, sent_at in device.subscribing.items():
            device.session.wants(device.requests[number], sent_at)

    def _from_device(self, packet: sn.Packet) -> None:
        device = self._device
        match packet:
            case sn.Connect(flags, _, _, client_id):
                device.session.ended("it connected again")
                device.session = Session(self._flow, self._broker, client_id.decode(errors="replace"))
                device.is_lasting = not flags & sn.CLEAN_SESSION
            case sn.Register(_, number, topic):
                device.requests[number] = topic.decode(errors="replace")
            case sn.Subscribe(flags, number, topic):
                device.requests[number] = self._filter(flags, topic)
                device.subscribing.setdefault(number, device.session.now)
            case sn.Unsubscribe(flags, _, topic):
                device.session.unwants(self._filter(flags, topic))
            case sn.Publish():
                self._published(packet)
            case sn.Disconnect(b""):
                device.session.ended("it disconnected")

    def _from_gateway(self, packet: sn.Packet) -> None:
        device, session = self._device, self._device.session
        match packet:
            case sn.Connack(sn.ReturnCode.ACCEPTED):
                session.connected(resumed=device.is_lasting, lasting=device.is_lasting)
            case sn.Connack(code):
                session.ended(f"the connection was refused, with code {code}", Cause.REFUSED)
            case sn.Register(topic_id, _, topic):
                device.topics[topic_id] = topic.decode(errors="replace")
            case sn.Regack(topic_id, number, sn.ReturnCode.ACCEPTED) if number in device.requests:
                device.topics[topic_id] = device.requests[number]
            case sn.Suback(flags, topic_id, number, code) if number in device.subscribing:
                del device.subscribing[number]
                session.wants(device.requests[number])
                if code == sn.ReturnCode.ACCEPTED:
                    device.topics[topic_id] = device.requests[number]
                    session.subscribed(max(sn.qos_in(flags), 0))
            case sn.Puback(_, number, code) if code and number in device.unanswered:
                session.refused(device.unanswered[number][0], f"return code {code}")
            case sn.Puback(_, number) | sn.Pubcomp(number) if number in device.unanswered:
                session.acknowledged(device.unanswered.pop(number)[0])
            case sn.Pubrel(number):
                device.unreleased.pop(number, None)
            case sn.Publish():
                self._arrived(packet)

    def _published(self, publish: sn.Publish) -> None:
        device, wants_ack = self._device, sn.qos_in(publish.flags) > 0
        earlier = device.unanswered.get(publish.message_id)
        if wants_ack and earlier and earlier[1] == publish.payload:
            device.session.resent(earlier[0])
            return
        topic = self._topic(publish.flags, publish.topic_id)
        if topic is None:
            raise Unreadable(f"it published to the topic id {publish.topic_id}, whose name was never seen")
        message = device.session.sent(publish.payload, topic, wants_ack=wants_ack)
        if wants_ack:
            device.unanswered[publish.message_id] = message, publish.payload

    def _arrived(self, publish: sn.Publish) -> None:
        device, qos, number = self._device, sn.qos_in(publish.flags), publish.message_id
        topic = self._topic(publish.flags, publish.topic_id)
        # A device rejects a topic id that it does not know.
        if topic is None or (qos == 2 and device.unreleased.get(number) == publish.payload):
            return
        is_repeated = (
            qos == 1 and bool(publish.flags & sn.DUP) and device.arrived.get(number) == publish.payload
        )
        (device.unreleased if qos == 2 else device.arrived)[number] = publish.payload
        is_retained = bool(publish.flags & sn.RETAIN)
        device.session.arrived(publish.payload, topic, is_retained=is_retained, is_repeated=is_repeated)

    def _topic(self, flags: int, topic_id: int) -> str | None:
        return sn.topic_name(flags, topic_id, self._device.topics, self._predefined)

    def _filter(self, flags: int, topic: bytes) -> str:
        if flags & sn.TOPIC_TYPE == sn.NORMAL_TOPIC:
            return topic.decode(errors="replace")
        return self._topic(flags, int.from_bytes(topic)) or ""


def recognise(flow: Flow, opening: bytes) -> MqttsnDecoder | None:
    """Returns a decoder for a flow whose first datagram is one that a device opens with."""
    if flow.transport != "udp" or not flow.is_client:
        return None
    try:
        packet = sn.decode(opening)
    except sn.MalformedError:
        return None
    is_known = ("mqttsn", flow.peer_name) in flow.memory or isinstance(flow.peer.settings, GatewaySettings)
    return MqttsnDecoder(flow) if is_known or isinstance(packet, sn.Connect | sn.Publish) else None
