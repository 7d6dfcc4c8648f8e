"""Shows MQTT-SN's messages to people, with the name of each topic id."""

import math
from dataclasses import dataclass, field
from functools import partial

import msgspec

from motebed.nodes.dissection.decoded import Field, Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector, payload_fields
from motebed.nodes.dissection.text import short, shown, yes_or_no
from motebed.nodes.mqttsn import packets as sn
from motebed.nodes.mqttsn.settings import GatewaySettings
from motebed.topics import fill_name

_KINDS = {kind: kind.__name__.upper() for kind in sn.FORMATS}
_ANSWERS: dict[type[sn.Packet], type[sn.Packet]] = {
    sn.Connack: sn.Connect,
    sn.WillTopicReq: sn.Connect,
    sn.Regack: sn.Register,
    sn.Puback: sn.Publish,
    sn.Pubrec: sn.Publish,
    sn.Pubcomp: sn.Pubrel,
    sn.Suback: sn.Subscribe,
    sn.Unsuback: sn.Unsubscribe,
    sn.PingResp: sn.PingReq,
    sn.WillTopicResp: sn.WillTopicUpd,
    sn.WillMsgResp: sn.WillMsgUpd,
}
"""What each kind of answer answers."""
_REQUESTS = frozenset(_ANSWERS.values())
_RETURN_CODES = "accepted", "congestion", "invalid topic id", "not supported"
_TOPIC_TYPES = "normal", "predefined", "short", "reserved"
# With these first two bytes, a datagram may as well be a CoAP request.
_LENGTHS_LIKE_COAP, _TYPES_LIKE_COAP = range(0x40, 0x80), range(8)


@dataclass(slots=True)
class _Request:
    content: int
    topic: str | None
    messages: tuple[str, ...] = ()
    answered_at: float = math.inf
    """When its answer first arrived."""


@dataclass(eq=False)
class _Pair:
    """Holds what two nodes have agreed. A device may use a new port for each connection."""

    predefined: dict[int, str]
    topics: dict[int, str] = field(default_factory=dict)


class MqttsnDissector(Dissector):
    protocol = "MQTT-SN"

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        client, server, predefined = conversation.client or "", conversation.server or "", {}
        for gateway, device in ((client, server), (server, client)):
            if (peer := conversation.peers.get(gateway)) and isinstance(peer.settings, GatewaySettings):
                predefined = {n: fill_name(topic, device) for n, topic in peer.settings.predefined.items()}
        self._pair: _Pair = conversation.sessions.setdefault(_key(conversation), _Pair(predefined))

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        packet, conversation = sn.decode(data), self._conversation
        kind, number, exchanges = type(packet), getattr(packet, "message_id", 0), conversation.exchanges
        own, other = conversation.client, conversation.server
        if not is_from_client:
            own, other = other, own
        asked: _Request | None = None
        if kind in _ANSWERS and (asked := exchanges.get((self._pair, other, _ANSWERS[kind], number))):
            asked.answered_at = min(asked.answered_at, conversation.arrival)
        elif kind is sn.Pubrel:
            asked = exchanges.get((self._pair, own, sn.Publish, number))
        topic, answers = self._topic_of(packet, asked), asked.messages if asked else ()
        request, is_repeat = None, False
        if kind in _REQUESTS:
            request, is_repeat = self._request(packet, (self._pair, own, kind, number), topic, answers)
        carries = list(request.messages) if request and kind is sn.Publish else []
        fields = partial(_fields, packet, topic, carries)
        unit = Unit(
            self.protocol, _KINDS[kind], _label(packet, topic), fields, carries, list(answers), is_repeat
        )
        return [(len(data), unit)]

    def _request(
        self, packet: sn.Packet, key: tuple[object, ...], topic: str | None, messages: tuple[str, ...]
    ) -> tuple[_Request, bool]:
        """Notes a message that may be answered, and says whether it repeats one that was not."""
        conversation, flags = self._conversation, getattr(packet, "flags", 0)
        content = hash(packet.payload if isinstance(packet, sn.Publish) else (topic, messages))
        earlier: _Request | None = conversation.exchanges.get(key)
        is_answerable = not isinstance(packet, sn.Publish) or sn.qos_in(flags) > 0
        is_dup = bool(flags & sn.DUP)
        is_alike = is_answerable and earlier and earlier.content == content
        if is_alike and earlier and (is_dup or earlier.answered_at > conversation.now):
            return earlier, True
        if isinstance(packet, sn.Publish):
            messages = tuple(conversation.carried(packet.payload, topic, is_retained=bool(flags & sn.RETAIN)))
        request = _Request(content, topic, messages)
        if is_answerable:
            conversation.exchanges[key] = request
        return request, is_dup

    def _topic_of(self, packet: sn.Packet, asked: _Request | None) -> str | None:
        """Returns the topic that a message is about, and learns the ids that it gives out."""
        topics = self._pair.topics
        match packet:
            case sn.Publish(flags, topic_id):
                return sn.topic_name(flags, topic_id, topics, self._pair.predefined)
            case sn.Subscribe(flags, _, topic) | sn.Unsubscribe(flags, _, topic):
                if flags & sn.TOPIC_TYPE == sn.NORMAL_TOPIC:
                    return topic.decode(errors="replace")
                return sn.topic_name(flags, int.from_bytes(topic), topics, self._pair.predefined)
            case sn.Register(topic_id, _, topic):
                topics[topic_id] = topic.decode(errors="replace")
                return topics[topic_id] if topic_id else topics.pop(0)
            case sn.Regack(topic_id, _, 0) | sn.Suback(_, topic_id, _, 0) if (
                topic_id and asked and asked.topic
            ):
                # A SUBACK repeats a predefined id, which a registered one may equal.
                if self._pair.predefined.get(topic_id) != asked.topic:
                    topics[topic_id] = asked.topic
        return asked.topic if asked else None


def _label(packet: sn.Packet, topic: str | None) -> str:
    words = [_KINDS[type(packet)]]
    match packet:
        case sn.Publish(flags, topic_id):
            words += [short(topic or f"topic id {topic_id}"), f"QoS {sn.qos_in(flags)}"]
            words += ["retained" if flags & sn.RETAIN else "", "DUP" if flags & sn.DUP else ""]
        case sn.Connect(flags, _, _, client_id):
            words += [short(client_id.decode(errors="replace")), "will" if flags & sn.WILL else ""]
        case sn.Subscribe(flags):
            words += [short(topic or ""), f"QoS {sn.qos_in(flags)}"]
        case sn.Register() | sn.Unsubscribe():
            words.append(short(topic or ""))
        case sn.Regack(topic_id, _, 0):
            words.append(f"topic id {topic_id}")
        case sn.WillTopic(both) | sn.WillTopicUpd(both):
            words.append(short(both[1:].decode(errors="replace")))
        case sn.PingReq(client_id) if client_id:
            words.append("awake")
        case sn.Disconnect(duration) if duration:
            words.append(f"sleep {int.from_bytes(duration)} s")
        case _ if hasattr(packet, "message_id"):
            words.append(f"id {packet.message_id}")
    if code := getattr(packet, "return_code", 0):
        words.append(f"rejected: {_code_name(code)}")
    return " ".join(filter(None, words))


def _code_name(code: int) -> str:
    return _RETURN_CODES[code] if code < len(_RETURN_CODES) else f"code {code}"


def _flag_fields(packet: sn.Packet, flags: int) -> list[Field]:
    if isinstance(packet, sn.Connect):
        return [("Will", yes_or_no(flags & sn.WILL)), ("Clean session", yes_or_no(flags & sn.CLEAN_SESSION))]
    fields = [] if isinstance(packet, sn.Unsubscribe) else [("QoS", str(sn.qos_in(flags)))]
    if isinstance(packet, sn.Publish | sn.WillTopic | sn.WillTopicUpd):
        fields.append(("Retain", yes_or_no(flags & sn.RETAIN)))
    if isinstance(packet, sn.Publish | sn.Subscribe):
        fields.append(("DUP", yes_or_no(flags & sn.DUP)))
    if isinstance(packet, sn.Publish | sn.Subscribe | sn.Unsubscribe):
        fields.append(("Topic id type", _TOPIC_TYPES[flags & sn.TOPIC_TYPE]))
    return fields


def _fields(packet: sn.Packet, topic: str | None, carries: list[str]) -> list[Field]:
    fields = [("Type", _KINDS[type(packet)]), *([("Topic", shown(topic.encode()))] if topic else [])]
    for name, value in msgspec.structs.asdict(packet).items():
        title = name.replace("_", " ").capitalize()
        if name == "flags":
            fields += _flag_fields(packet, value)
        elif name == "flags_and_topic" and value:
            fields += [*_flag_fields(packet, value[0]), ("Will topic", shown(value[1:]))]
        elif name == "payload":
            fields += payload_fields(value, carries)
        elif name == "return_code":
            fields.append((title, f"{value} ({_code_name(value)})"))
        elif name == "duration" and value != b"":
            fields.append((title, f"{int.from_bytes(value) if isinstance(value, bytes) else value} s"))
        elif value != b"" and not (name == "topic" and topic):
            fields.append((title, shown(value) if isinstance(value, bytes) else str(value)))
    return fields


def _key(conversation: Conversation) -> tuple[object, ...]:
    return "MQTT-SN", frozenset((conversation.client, conversation.server))


def recognise(conversation: Conversation, opening: bytes) -> MqttsnDissector | None:
    if conversation.transport != "udp":
        return None
    try:
        packet = sn.decode(opening)
    except sn.MalformedError:
        return None
    is_plain = opening[0] not in _LENGTHS_LIKE_COAP or opening[1] not in _TYPES_LIKE_COAP
    is_connect = (
        isinstance(packet, sn.Connect) and packet.protocol_id == sn.PROTOCOL_ID and packet.client_id.isascii()
    )
    is_expected = any(role.startswith("mqttsn.") for role in conversation.roles)
    is_known = conversation.sessions.get(_key(conversation)) is not None
    return MqttsnDissector(conversation) if is_plain or is_connect or is_expected or is_known else None
