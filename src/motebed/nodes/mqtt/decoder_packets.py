"""Cuts an MQTT connection's bytes into packets, and takes a WebSocket's framing off first if it has one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from websockets.frames import DATA_OPCODES

from motebed.nodes.tracking.session import Unreadable
from motebed.nodes.web.websocket_wire import Frames

OPENING = re.compile(rb"\x10[\x80-\xff]{0,3}[\x00-\x7f]\x00(\x04MQTT|\x06MQIsdp)")
CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP, SUBSCRIBE, SUBACK, UNSUBSCRIBE = range(1, 11)
UNSUBACK, PINGREQ, PINGRESP, DISCONNECT, AUTH = range(11, 16)
DUP, RETAIN, CLEAN, NO_LOCAL, FAILURE = 0x08, 0x01, 0x02, 0x04, 0x80

_WILL, _PASSWORD, _USERNAME = 0x04, 0x40, 0x80
_END_OF_HEAD = b"\r\n\r\n"
_TOPIC_ALIAS, _SESSION_EXPIRY, _USER_PROPERTY, _SUBSCRIPTION_ID = 0x23, 0x11, 0x26, 0x0B
_MESSAGE_EXPIRY = 0x02
_SIZES = {
    **dict.fromkeys((0x01, 0x17, 0x19, 0x24, 0x25, 0x28, 0x29, 0x2A), 1),
    **dict.fromkeys((0x13, 0x21, 0x22, _TOPIC_ALIAS), 2),
    **dict.fromkeys((_MESSAGE_EXPIRY, _SESSION_EXPIRY, 0x18, 0x27), 4),
}
"""The size of each property that is a number (MQTT 5, section 2.2.2.2). The others have a length."""


class Body:
    """Reads the fields of one packet in turn."""

    __slots__ = ("_position", "data")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._position = 0

    def __bool__(self) -> bool:
        return self._position < len(self.data)

    def take(self, size: int) -> bytes:
        self._position += size
        if self._position > len(self.data):
            raise Unreadable("an MQTT packet is shorter than its fields")
        return self.data[self._position - size : self._position]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def variable_number(self) -> int:
        number = 0
        for shift in (0, 7, 14, 21):
            byte = self.number(1)
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
        raise Unreadable("an MQTT length has more than four bytes")

    def binary(self) -> bytes:
        return self.take(int.from_bytes(self.take(2)))

    def text(self) -> str:
        return self.binary().decode(errors="replace")

    def rest(self) -> bytes:
        return self.take(len(self.data) - self._position)

    def properties(self) -> "Properties":
        found, body = Properties(), Body(self.take(self.variable_number()))
        while body:
            name = body.variable_number()
            value: PropertyValue
            if name in _SIZES:
                value = found[name] = body.number(_SIZES[name])
            elif name == _SUBSCRIPTION_ID:
                value = body.variable_number()
            else:
                value = (body.text(), body.text()) if name == _USER_PROPERTY else body.binary()
            found.in_order += ((name, value),)
        return found


PropertyValue = int | bytes | tuple[str, str]


class Properties(dict[int, int]):
    """Holds the properties that are numbers."""

    in_order: tuple[tuple[int, PropertyValue], ...] = ()
    """Every property, with its identifier."""

    @property
    def topic_alias(self) -> int | None:
        return self.get(_TOPIC_ALIAS)

    @property
    def message_expiry(self) -> int | None:
        return self.get(_MESSAGE_EXPIRY)

    @property
    def session_expiry(self) -> int:
        return self.get(_SESSION_EXPIRY, 0)


NO_PROPERTIES = Properties()


class Will(NamedTuple):
    topic: str
    payload: bytes
    properties: Properties


class Connect(NamedTuple):
    protocol: str
    level: int
    """3, 4 or 5. A bridge sets the highest bit as well."""
    flags: int
    keepalive: int
    properties: Properties
    client_id: str
    will: Will | None
    username: str | None
    password: bytes | None

    @property
    def is_v5(self) -> bool:
        return self.level & 0x7F == 5

    @property
    def is_lasting(self) -> bool:
        """Says whether the session is to outlast the connection."""
        return bool(self.properties.session_expiry) if self.is_v5 else not self.flags & CLEAN


def read_properties(body: Body, is_v5: bool) -> Properties:
    return body.properties() if is_v5 and body else NO_PROPERTIES


def read_connect(body: Body) -> Connect:
    protocol, level, flags, keepalive = body.text(), body.number(1), body.number(1), body.number(2)
    is_v5, will = level & 0x7F == 5, None
    properties, client_id = read_properties(body, is_v5), body.text()
    if flags & _WILL:
        of_will = read_properties(body, is_v5)
        will = Will(body.text(), body.binary(), of_will)
    # MQTT 3.1 lets a packet end before the fields that its flags announce.
    username = body.text() if flags & _USERNAME and body else None
    password = body.binary() if flags & _PASSWORD and body else None
    return Connect(protocol, level, flags, keepalive, properties, client_id, will, username, password)


def read_publish(
    first: int, body: Body, is_v5: bool, aliases: dict[int, str]
) -> tuple[str, int, int, Properties, bytes]:
    """Returns the topic, the QoS, the packet id, the properties and the payload.

    `aliases` holds the topic aliases of that direction, and is kept up to date.
    """
    topic, qos = body.text(), first >> 1 & 3
    number = body.number(2) if qos else 0
    properties = read_properties(body, is_v5)
    if properties and (alias := properties.topic_alias):
        topic = aliases[alias] = topic or aliases.get(alias, "")
    if not topic or qos == 3:
        raise Unreadable("a PUBLISH has no topic, an unknown topic alias, or QoS 3")
    return topic, qos, number, properties, body.rest()


def read_filters(kind: int, body: Body, is_v5: bool) -> tuple[int, Properties, list[tuple[str, int]]]:
    """Returns the packet id, the properties, and each filter with its options, of a (UN)SUBSCRIBE."""
    number, properties, filters = body.number(2), read_properties(body, is_v5), []
    while body:
        filters.append((body.text(), body.number(1) if kind == SUBSCRIBE else 0))
    return number, properties, filters


class Packets:
    """Collects one direction's bytes, and gives out each packet once it is whole."""

    def __init__(self) -> None:
        self.unread = bytearray()

    def add(self, data: bytes) -> Iterator[tuple[int, Body]]:
        """Yields the first byte and the body of each packet that is now whole."""
        unread = self.unread
        unread += data
        while len(unread) > 1:
            start, end = (2, 2 + unread[1]) if unread[1] < 0x80 else self._long_extent()
            if not start or len(unread) < end:
                return
            first, body = unread[0], bytes(unread[start:end])
            del unread[:end]
            yield first, Body(body)

    def begun(self, most: int) -> Body:
        """Returns the first bytes of the body of the packet that is not yet whole."""
        start = self._long_extent()[0]
        return Body(bytes(self.unread[start : start + most]) if start else b"")

    def _long_extent(self) -> tuple[int, int]:
        """Returns where the first packet's body starts and ends, or zeros until its length is whole."""
        unread = self.unread
        start = next((n + 1 for n, byte in enumerate(unread[1:5], 1) if byte < 0x80), 0)
        if not start and len(unread) < 5:
            return 0, 0
        return start, start + Body(bytes(unread[1:5])).variable_number()


def is_websocket_for_mqtt(opening: bytes) -> bool:
    head, end, _ = opening.lower().partition(_END_OF_HEAD)
    offers = (line for line in head.split(b"\r\n") if line.startswith(b"sec-websocket-protocol:"))
    return bool(end) and head.startswith(b"get ") and any(b"mqtt" in line for line in offers)


class WebSocket:
    """Takes the handshake and the frames off one direction of a connection."""

    def __init__(self, *, is_masked: bool) -> None:
        self._head: bytes | None = b""
        self._is_refused = False
        self._frames = Frames(is_masked=is_masked)

    def add(self, data: bytes) -> bytes:
        """Returns what these bytes add to the content."""
        if self._head is not None:
            head, end, data = (self._head + data).partition(_END_OF_HEAD)
            self._head = None if end else head
            self._is_refused = head.startswith(b"HTTP/") and head[9:12] != b"101"
        if self._is_refused or self._head is not None:
            return b""
        try:
            return b"".join(part for _, frame, part in self._frames.add(data) if frame.opcode in DATA_OPCODES)
        except ValueError as error:
            raise Unreadable(f"a WebSocket frame is broken ({error})") from None
