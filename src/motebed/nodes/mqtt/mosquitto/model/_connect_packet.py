"""Reads a CONNECT (MQTT 5, section 3.1)."""

from dataclasses import dataclass

from ._connection import Connection, Log
from ._message import Message, Will
from ._properties import IN_CONNECT, IN_WILL, Properties, Property, read_properties
from ._trees import is_topic
from ._wire import BadArgument, ProtocolError, Reader

_RESERVED, _CLEAN_START, _WILL, _WILL_QOS, _WILL_RETAIN, _PASSWORD, _USERNAME = 1, 2, 4, 24, 32, 64, 128
_V311, _V5 = 4, 5
BRIDGE_FLAG = 0x80
_UNACCEPTABLE_VERSION, _IDENTIFIER_REJECTED = 1, 2


@dataclass(frozen=True, slots=True)
class Connect:
    client_id: str
    clean_start: bool
    keepalive: int
    properties: dict[int, int]
    will: Will | None
    username: str | None
    password: bytes | None


def read_connect(connection: Connection, body: Reader, log: Log) -> Connect:
    """Reads a CONNECT, and sets the connection's protocol version.

    It also sends the refusals that precede authentication.
    """
    _read_version(connection, body, log)
    flags, keepalive = body.byte(), body.uint16()
    if flags & _RESERVED:
        raise ProtocolError
    if flags & _WILL_QOS == _WILL_QOS:
        raise ProtocolError(f"Invalid Will QoS in CONNECT from {connection.address}.")
    properties = read_properties(body, IN_CONNECT) if connection.v5 else Properties()
    client_id = body.text(ProtocolError)
    if not client_id and not connection.v5 and not flags & _CLEAN_START:
        connection.refuse(_IDENTIFIER_REJECTED)
        raise ProtocolError
    if not flags & _WILL and flags & (_WILL_QOS | _WILL_RETAIN):
        raise ProtocolError
    will = _read_will(body, flags, connection.v5) if flags & _WILL else None
    if flags & _PASSWORD and not flags & _USERNAME and not connection.v5:
        raise ProtocolError(
            f"Protocol error from {client_id}: password without username, closing connection."
        )
    username = body.text(ProtocolError) if flags & _USERNAME else None
    password = body.binary() if flags & _PASSWORD else None
    if body.remaining:
        raise ProtocolError
    return Connect(
        client_id, bool(flags & _CLEAN_START), keepalive, properties.values, will, username, password
    )


def _read_version(connection: Connection, body: Reader, log: Log) -> None:
    name, version = body.binary(), body.byte()
    if name not in (b"MQTT", b"MQIsdp"):
        raise ProtocolError
    if name == b"MQTT" and version == _V311 | BRIDGE_FLAG:
        connection.is_bridge, version = True, _V311
    if name != b"MQTT" or version not in (_V311, _V5):
        log(f"Invalid protocol version {version} in CONNECT from {connection.address}.")
        connection.refuse(_UNACCEPTABLE_VERSION)
        raise ProtocolError
    connection.v5 = version == _V5


def _read_will(body: Reader, flags: int, v5: bool) -> Will:
    properties = read_properties(body, IN_WILL) if v5 else Properties()
    topic = body.text()
    if not is_topic(topic):
        raise BadArgument if topic else ProtocolError
    qos, retain = (flags & _WILL_QOS) >> 3, bool(flags & _WILL_RETAIN)
    return Will(
        Message(topic, body.binary(), qos, retain, properties.forwarded),
        expiry_interval=properties.values.get(Property.MESSAGE_EXPIRY, 0),
        delay=properties.values.get(Property.WILL_DELAY, 0),
    )
