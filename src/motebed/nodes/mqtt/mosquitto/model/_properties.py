"""Reads MQTT 5 properties (section 2.2.2): which packet may carry which, and which travel with a message."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from ._wire import DuplicateProperty, MalformedPacket, Reader


class Property(IntEnum):
    PAYLOAD_FORMAT = 1
    MESSAGE_EXPIRY = 2
    CONTENT_TYPE = 3
    RESPONSE_TOPIC = 8
    CORRELATION_DATA = 9
    SUBSCRIPTION_ID = 11
    SESSION_EXPIRY = 17
    ASSIGNED_CLIENT_ID = 18
    SERVER_KEEPALIVE = 19
    AUTHENTICATION_METHOD = 21
    AUTHENTICATION_DATA = 22
    REQUEST_PROBLEM_INFORMATION = 23
    WILL_DELAY = 24
    REQUEST_RESPONSE_INFORMATION = 25
    RESPONSE_INFORMATION = 26
    SERVER_REFERENCE = 28
    REASON_STRING = 31
    RECEIVE_MAXIMUM = 33
    TOPIC_ALIAS_MAXIMUM = 34
    TOPIC_ALIAS = 35
    MAXIMUM_QOS = 36
    RETAIN_AVAILABLE = 37
    USER = 38
    MAXIMUM_PACKET_SIZE = 39
    WILDCARDS_AVAILABLE = 40
    SUBSCRIPTION_IDS_AVAILABLE = 41
    SHARED_SUBSCRIPTIONS_AVAILABLE = 42


_P = Property
_FORWARDED = (_P.PAYLOAD_FORMAT, _P.CONTENT_TYPE, _P.RESPONSE_TOPIC, _P.CORRELATION_DATA, _P.USER)
IN_PUBLISH = (*_FORWARDED, _P.MESSAGE_EXPIRY, _P.TOPIC_ALIAS, _P.SUBSCRIPTION_ID)
IN_WILL = (*_FORWARDED, _P.MESSAGE_EXPIRY, _P.WILL_DELAY)
IN_ACK = (_P.USER, _P.REASON_STRING)
IN_SUBSCRIBE = (_P.USER, _P.SUBSCRIPTION_ID)
IN_UNSUBSCRIBE = (_P.USER,)
IN_DISCONNECT = (_P.USER, _P.REASON_STRING, _P.SESSION_EXPIRY, _P.SERVER_REFERENCE)
IN_CONNECT = (
    _P.USER,
    _P.SESSION_EXPIRY,
    _P.AUTHENTICATION_METHOD,
    _P.AUTHENTICATION_DATA,
    _P.REQUEST_PROBLEM_INFORMATION,
    _P.REQUEST_RESPONSE_INFORMATION,
    _P.RECEIVE_MAXIMUM,
    _P.TOPIC_ALIAS_MAXIMUM,
    _P.MAXIMUM_PACKET_SIZE,
)

_SWITCHES = (
    _P.REQUEST_PROBLEM_INFORMATION,
    _P.REQUEST_RESPONSE_INFORMATION,
    _P.MAXIMUM_QOS,
    _P.RETAIN_AVAILABLE,
    _P.WILDCARDS_AVAILABLE,
    _P.SUBSCRIPTION_IDS_AVAILABLE,
    _P.SHARED_SUBSCRIPTIONS_AVAILABLE,
)
_NEVER_ZERO = (_P.RECEIVE_MAXIMUM, _P.TOPIC_ALIAS, _P.MAXIMUM_PACKET_SIZE)
_TEXTS = (
    _P.CONTENT_TYPE,
    _P.RESPONSE_TOPIC,
    _P.ASSIGNED_CLIENT_ID,
    _P.AUTHENTICATION_METHOD,
    _P.RESPONSE_INFORMATION,
    _P.SERVER_REFERENCE,
    _P.REASON_STRING,
)
_READERS: dict[int, Callable[[Reader], object]] = {
    **dict.fromkeys((*_SWITCHES, _P.PAYLOAD_FORMAT), Reader.byte),
    **dict.fromkeys(
        (_P.SERVER_KEEPALIVE, _P.RECEIVE_MAXIMUM, _P.TOPIC_ALIAS_MAXIMUM, _P.TOPIC_ALIAS), Reader.uint16
    ),
    **dict.fromkeys(
        (_P.MESSAGE_EXPIRY, _P.SESSION_EXPIRY, _P.WILL_DELAY, _P.MAXIMUM_PACKET_SIZE), Reader.uint32
    ),
    **dict.fromkeys(_TEXTS, Reader.text),
    **dict.fromkeys((_P.CORRELATION_DATA, _P.AUTHENTICATION_DATA), Reader.binary),
    _P.SUBSCRIPTION_ID: Reader.varint,
    _P.USER: lambda reader: (reader.text(), reader.text()),
}


@dataclass(slots=True)
class Properties:
    values: dict[int, int] = field(default_factory=dict)
    """The value of every property present. The broker acts on numbers only, so the others count as 0."""
    forwarded: bytes = b""
    """The properties that subscribers get, still encoded and in the publisher's order."""


def read_properties(reader: Reader, allowed: tuple[Property, ...]) -> Properties:
    length = reader.varint()
    end = reader.position + length
    found: list[tuple[int, int]] = []
    forwarded = bytearray()
    while reader.position < end:
        start = reader.position
        identifier = reader.varint()
        if identifier not in _READERS:
            raise MalformedPacket
        value = _READERS[identifier](reader)
        found.append((identifier, value if isinstance(value, int) else 0))
        if identifier in _FORWARDED:
            forwarded += reader.data[start : reader.position]
    if reader.position != end:
        raise reader.error
    # Like Mosquitto, it reads them all before it judges any, which decides the reason that a client is given.
    values: dict[int, int] = {}
    for identifier, number in found:
        if identifier not in allowed or not _in_range(identifier, number):
            raise reader.error
        if identifier in values and identifier != Property.USER:
            raise DuplicateProperty
        values[identifier] = number
    return Properties(values, bytes(forwarded))


def _in_range(identifier: int, value: int) -> bool:
    if identifier in _SWITCHES:
        return value <= 1
    return value > 0 or identifier not in _NEVER_ZERO
