"""Encodes and decodes MQTT-SN messages (section 5).

Fields stand in the order of the wire; one of type bytes takes the rest.
"""

import struct
from collections.abc import Mapping
from enum import IntEnum

import msgspec

LARGEST_PACKET = 1472
"""The bytes that one Ethernet frame has room for. MQTT-SN does not fragment."""
PROTOCOL_ID = 1

DUP, RETAIN, WILL, CLEAN_SESSION = 0x80, 0x10, 0x08, 0x04
NORMAL_TOPIC, PREDEFINED_TOPIC, SHORT_TOPIC = range(3)
TOPIC_TYPE = 0x03

_LONG_FORM = 1


class ReturnCode(IntEnum):
    ACCEPTED = 0
    CONGESTION = 1
    INVALID_TOPIC_ID = 2
    NOT_SUPPORTED = 3


class MalformedError(ValueError):
    """Says that the bytes are no MQTT-SN message."""


def qos_flags(qos: int) -> int:
    return (qos & 3) << 5


def qos_in(flags: int) -> int:
    return (0, 1, 2, -1)[flags >> 5 & 3]


def topic_name(
    flags: int, topic_id: int, registered: Mapping[int, str], predefined: Mapping[int, str]
) -> str | None:
    """Returns the topic that an id stands for, as an onlooker knows it."""
    if flags & TOPIC_TYPE == SHORT_TOPIC:
        return topic_id.to_bytes(2).decode(errors="replace")
    if flags & TOPIC_TYPE == PREDEFINED_TOPIC:
        # Every node that uses a gateway means the same topic by an id that is not known.
        return predefined.get(topic_id, f"predefined/{topic_id}")
    return registered.get(topic_id)


class Packet(msgspec.Struct, gc=False):
    def encode(self) -> bytes:
        code, layout, has_rest = _BY_KIND[type(self)]
        values = msgspec.structs.astuple(self)
        body: bytes = layout.pack(*values[:-1]) + values[-1] if has_rest else layout.pack(*values)
        if len(body) + 2 <= 0xFF:
            return bytes((len(body) + 2, code)) + body
        return struct.pack("!BHB", _LONG_FORM, len(body) + 4, code) + body


class Advertise(Packet):
    gateway_id: int
    duration: int


class SearchGw(Packet):
    radius: int


class GwInfo(Packet):
    gateway_id: int
    address: bytes = b""


class Connect(Packet):
    flags: int
    protocol_id: int
    duration: int
    client_id: bytes = b""


class Connack(Packet):
    return_code: int


class WillTopicReq(Packet):
    pass


class WillTopic(Packet):
    flags_and_topic: bytes = b""


class WillMsgReq(Packet):
    pass


class WillMsg(Packet):
    payload: bytes = b""


class Register(Packet):
    topic_id: int
    message_id: int
    topic: bytes = b""


class Regack(Packet):
    topic_id: int
    message_id: int
    return_code: int


class Publish(Packet):
    flags: int
    topic_id: int
    message_id: int
    payload: bytes = b""


class Puback(Packet):
    topic_id: int
    message_id: int
    return_code: int


class Pubcomp(Packet):
    message_id: int


class Pubrec(Packet):
    message_id: int


class Pubrel(Packet):
    message_id: int


class Subscribe(Packet):
    flags: int
    message_id: int
    topic: bytes = b""


class Suback(Packet):
    flags: int
    topic_id: int
    message_id: int
    return_code: int


class Unsubscribe(Packet):
    flags: int
    message_id: int
    topic: bytes = b""


class Unsuback(Packet):
    message_id: int


class PingReq(Packet):
    client_id: bytes = b""


class PingResp(Packet):
    pass


class Disconnect(Packet):
    duration: bytes = b""
    """The seconds for which the client goes to sleep, as two bytes. It is empty otherwise."""


class WillTopicUpd(Packet):
    flags_and_topic: bytes = b""


class WillTopicResp(Packet):
    return_code: int


class WillMsgUpd(Packet):
    payload: bytes = b""


class WillMsgResp(Packet):
    return_code: int


FORMATS: dict[type[Packet], tuple[int, str]] = {
    Advertise: (0x00, "BH"),
    SearchGw: (0x01, "B"),
    GwInfo: (0x02, "B*"),
    Connect: (0x04, "BBH*"),
    Connack: (0x05, "B"),
    WillTopicReq: (0x06, ""),
    WillTopic: (0x07, "*"),
    WillMsgReq: (0x08, ""),
    WillMsg: (0x09, "*"),
    Register: (0x0A, "HH*"),
    Regack: (0x0B, "HHB"),
    Publish: (0x0C, "BHH*"),
    Puback: (0x0D, "HHB"),
    Pubcomp: (0x0E, "H"),
    Pubrec: (0x0F, "H"),
    Pubrel: (0x10, "H"),
    Subscribe: (0x12, "BH*"),
    Suback: (0x13, "BHHB"),
    Unsubscribe: (0x14, "BH*"),
    Unsuback: (0x15, "H"),
    PingReq: (0x16, "*"),
    PingResp: (0x17, ""),
    Disconnect: (0x18, "*"),
    WillTopicUpd: (0x1A, "*"),
    WillTopicResp: (0x1B, "B"),
    WillMsgUpd: (0x1C, "*"),
    WillMsgResp: (0x1D, "B"),
}
"""Each message's MsgType, and its fields in the notation of `struct`, with * for the rest."""

_BY_KIND = {
    kind: (code, struct.Struct("!" + layout.rstrip("*")), layout.endswith("*"))
    for kind, (code, layout) in FORMATS.items()
}
_BY_CODE = {code: (kind, layout, has_rest) for kind, (code, layout, has_rest) in _BY_KIND.items()}


def decode(data: bytes) -> Packet:
    if len(data) > LARGEST_PACKET:
        raise MalformedError(f"{len(data)} bytes, and at most {LARGEST_PACKET} are taken")
    start = 4 if data[:1] == bytes([_LONG_FORM]) else 2
    if len(data) < start or len(data) != (int.from_bytes(data[1:3]) if start == 4 else data[0]):
        raise MalformedError("its length is not what it says")
    if data[start - 1] not in _BY_CODE:
        raise MalformedError(f"the unknown type {data[start - 1]:#04x}")
    kind, layout, has_rest = _BY_CODE[data[start - 1]]
    end = start + layout.size
    if len(data) < end or (len(data) > end and not has_rest):
        raise MalformedError(f"a {kind.__name__.upper()} of the wrong length")
    values = layout.unpack_from(data, start)
    packet = kind(*values, data[end:]) if has_rest else kind(*values)
    if not _is_sound(packet):
        raise MalformedError(f"a {kind.__name__.upper()} with a field that it cannot have")
    return packet


def _is_sound(packet: Packet) -> bool:
    match packet:
        case Publish(flags):
            return flags & TOPIC_TYPE <= SHORT_TOPIC
        case Subscribe(flags, _, topic) | Unsubscribe(flags, _, topic):
            return flags & TOPIC_TYPE == NORMAL_TOPIC or (
                flags & TOPIC_TYPE <= SHORT_TOPIC and len(topic) == 2
            )
        case Disconnect(duration):
            return len(duration) in (0, 2)
    return True
