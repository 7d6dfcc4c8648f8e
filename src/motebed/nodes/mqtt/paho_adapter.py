"""Runs paho on an asyncio loop, real or virtual.

The loop's transport is its socket, and the loop its clock.
"""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, Literal, cast

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from motebed.nodes.common.peer_names import node_called
from motebed.nodes.node import Node, NodeError, user_node
from motebed.results.causes.cause import Cause
from motebed.results.ledger import session_facts

try:
    from paho.mqtt import _packet
except ImportError:
    raise NodeError("`PahoClient` needs paho-mqtt 2.2, and the node's `venv` has another version") from None


def _loop_time() -> float:
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        # Someone else in this process uses paho without asyncio.
        return time.monotonic()


paho.time_func = _loop_time


def lasting_session() -> Properties:
    """Returns the CONNECT properties of a session that never expires.

    Without them, a session of MQTT 5 ends with its connection.
    """
    properties = Properties(PacketTypes.CONNECT)
    properties.SessionExpiryInterval = 0xFFFFFFFF
    return properties


class Connection(asyncio.Protocol):
    """Wraps one TCP connection in the few methods of a non-blocking socket that paho calls."""

    def __init__(self, client: "Client") -> None:
        self.closed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._client = client
        self._unread = bytearray()
        self._ended = False
        self.tls_error: ssl.SSLError | None = None
        """What TLS ended it with, such as the server's refusal of our certificate."""

    async def open(self) -> None:
        """Does what must come before MQTT's first byte, which over plain TCP or TLS is nothing."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        # asyncio turns Nagle off; paho on its own socket leaves it on.
        if (plug := transport.get_extra_info("socket")) is not None:
            plug.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, int(self._client.nodelay))

    def data_received(self, data: bytes) -> None:
        self._unread += data
        while self._unread and self.is_in_use:
            self._client.loop_read()

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended = True
        if isinstance(exc, ssl.SSLError):
            self.tls_error = exc
        if self.is_in_use:
            self._client.loop_read()

    @property
    def is_in_use(self) -> bool:
        """Says whether paho has taken it as its socket, and has not closed it."""
        return cast(object, self._client.socket()) is self and not self.closed.done()

    def catch_up(self) -> None:
        """Tells paho of what came before it took the connection."""
        Connection.data_received(self, b"")
        if self._ended and self.is_in_use:
            self._client.loop_read()

    def recv(self, size: int) -> bytes:
        if not self._unread and not self._ended:
            raise BlockingIOError
        data = bytes(self._unread[:size])
        del self._unread[:size]
        return data

    def send(self, data: bytes) -> int:
        if not self._ended:
            self._transport.write(bytes(data))
        return len(data)

    def close(self) -> None:
        if not self.closed.done():
            self.closed.set_result(None)
            self._transport.close()

    def setblocking(self, flag: bool) -> None:
        """Does nothing, since the connection never blocks."""


class ConnectionRecorder:
    """Records a paho client's connections, so that a loss in a user's own code can be explained too."""

    def __init__(self, node: Node, host: str, client_id: str) -> None:
        self._ledger, self._note = node.ledger, node.ledger.note
        self._facts = {"broker": node_called(host, node.peers) or host, "client": client_id}
        self._is_connected = False

    def connected(self, *, resumed: bool, lasting: bool, expiry: int | None = None) -> None:
        self._is_connected = True
        self._note("connected", **self._facts, **session_facts(resumed, lasting, expiry))

    def subscribed(self, qos: int) -> None:
        self._note("subscribed", **self._facts, qos=qos)

    def refused(self, payload: bytes | bytearray, reason: object) -> None:
        self._ledger.dropped_payload(payload, f"refused by the broker: {reason}", Cause.REFUSED)

    def disconnected(self) -> None:
        if self._is_connected:
            self._is_connected = False
            self._note("disconnected", **self._facts, why="")


class Client(paho.Client):
    """Runs paho's client on the running asyncio loop, in place of paho's own loop or thread.

    Call `connect_async`, then `await serve_connection()` for each attempt. `tls_set` and
    `transport="websockets"` work as they do in paho.
    """

    nodelay = False
    """Whether to turn Nagle's algorithm off. It is on by default, as on paho's own socket."""
    server_name: str | None = None
    """The name that the broker must prove over TLS, if that is not the host which is dialled."""
    on_resend: Callable[[int], None] | None = None
    """A callback that is told the packet id of each PUBLISH that goes out again."""
    on_refusal: Callable[[int, ReasonCode], None] | None = None
    """A callback that is told the packet id and reason of each message that a PUBREC refuses.

    Without it, paho would report a success.
    """
    _recorder: ConnectionRecorder | None = None

    async def serve_connection(self, connect_timeout: float | None = None) -> None:
        """Connects, and returns when the connection has ended. Raises OSError if it cannot connect."""
        loop = asyncio.get_running_loop()
        kind = self._kind_of_connection()
        tls: dict[str, Any] = {}
        if self._ssl:
            tls = {"ssl": self._ssl_context, "server_hostname": self.server_name or self.host}
        # As in paho itself, the look-up does not count against the timeout.
        address = self.host
        if not address.replace(".", "").isdecimal():
            found = await loop.getaddrinfo(address, None, family=socket.AF_INET, type=socket.SOCK_STREAM)
            address = str(found[0][4][0])
        async with asyncio.timeout(connect_timeout):
            _, self._connection = await loop.create_connection(lambda: kind(self), address, self.port, **tls)
            await self._connection.open()
        if node := user_node.get():
            self._recorder = ConnectionRecorder(node, self.host, self._client_id.decode(errors="replace"))
        self.reconnect()
        self._connection.catch_up()
        while not self._connection.closed.done():
            await asyncio.wait([self._connection.closed], timeout=self._until_keepalive_is_due())
            self.loop_misc()
        if self._recorder:
            self._recorder.disconnected()

    @property
    def tls_error(self) -> ssl.SSLError | None:
        """Returns the error with which TLS ended the last connection, if it did."""
        return self._connection.tls_error

    def _kind_of_connection(self) -> type[Connection]:
        if self._transport == "unix" or self._proxy:
            raise NodeError("this client connects only by TCP or WebSocket, and through no proxy")
        if self._transport == "websockets":
            return cast(type[Connection], resolve_name(f"{__package__}.paho_websocket:WebsocketConnection"))
        return Connection

    def _until_keepalive_is_due(self) -> float | None:
        """Returns the seconds until paho must check the keepalive, or None if there is none.

        paho's own loop looks every second, which 10,000 simulated clients cannot afford.
        """
        if not self._keepalive:
            return None
        quiet_since = min(self._last_msg_out, self._last_bytes_received, self._ping_t or float("inf"))
        # The extra millisecond keeps rounding from waking us just before the time.
        return max(0.0, quiet_since + self._keepalive - _loop_time()) + 0.001

    def _create_socket(self) -> Any:
        if not hasattr(self, "_connection"):
            raise NodeError("with this client, call `connect_async` and then await `serve_connection`")
        return self._connection

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """Reads what has arrived, and then writes what the callbacks have queued."""
        status = super().loop_read(max_packets)
        # paho leaves that for the caller's loop to write.
        if self.want_write():
            self.loop_write()
        return status

    def _decoded(self, decode: Callable[..., Any]) -> Any:
        return decode(self._in_packet["command"], self._in_packet["packet"], self._protocol)

    def _handle_connack(self) -> MQTTErrorCode:
        if self._recorder and not (answer := self._decoded(_packet.decode_connack)).reason.is_failure:
            expiry = getattr(self._connect_properties, "SessionExpiryInterval", None)
            is_lasting = bool(expiry) if self._protocol == paho.MQTTv5 else not self._clean_session
            self._recorder.connected(resumed=bool(answer.flags & 1), lasting=is_lasting, expiry=expiry)
        return super()._handle_connack()

    def _handle_suback(self) -> None:
        if self._recorder:
            reasons = self._decoded(_packet.decode_suback).reason_codes
            if granted := [reason.value for reason in reasons if not reason.is_failure]:
                self._recorder.subscribed(max(granted))
        super()._handle_suback()

    def _handle_pubrec(self) -> MQTTErrorCode:
        self._notice_refusal(_packet.decode_pubrec)
        return super()._handle_pubrec()

    def _handle_pubackcomp(self, cmd: Literal["PUBACK", "PUBCOMP"]) -> MQTTErrorCode:
        if self._recorder and cmd == "PUBACK":
            self._notice_refusal(_packet.decode_puback)
        return super()._handle_pubackcomp(cmd)

    def _notice_refusal(self, decode: Callable[..., Any]) -> None:
        # Only an answer that is longer than a packet id has a reason code.
        if len(self._in_packet["packet"]) <= 2:
            return
        answer = self._decoded(decode)
        if not answer.reason.is_failure:
            return
        if self._recorder and (message := self._out_messages.get(answer.mid)):
            self._recorder.refused(message.payload, answer.reason)
        if self.on_refusal:
            self.on_refusal(answer.mid, answer.reason)

    def _send_publish(
        self,
        mid: int,
        topic: bytes,
        payload: bytes | bytearray = b"",
        qos: int = 0,
        retain: bool = False,
        dup: bool = False,
        info: paho.MQTTMessageInfo | None = None,
        properties: Any = None,
    ) -> MQTTErrorCode:
        if dup and self.on_resend:
            self.on_resend(mid)
        return super()._send_publish(mid, topic, payload, qos, retain, dup, info, properties)
