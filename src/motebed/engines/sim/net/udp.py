"""Models UDP, with broadcast, fragments and "port unreachable"."""

import asyncio
import errno
import socket
import sys
from contextvars import copy_context
from typing import Any
from zlib import crc32

from motebed.engines.sim.net.datagram import HEADERS, IcmpError, Reassembler
from motebed.engines.sim.net.datagram import Datagram as Datagram
from motebed.engines.sim.net.host import ANY_ADDRESS, VirtualHost, is_routable, os_error
from motebed.engines.sim.net.packet import Address
from motebed.engines.sim.net.socket_options import LARGEST_REQUEST, RECEIVE_SIZE, SocketOptions
from motebed.engines.sim.net.virtual_socket import VirtualSocket
from motebed.engines.sim.process import Process
from motebed.nodes.node import NodeError
from motebed.topologies.graph import BROADCAST_ADDRESSES, MTU

_LARGEST_PACKET = 65535
# Linux answers one address at most once a second, after a burst.
_ICMP_BURST = 6
_LOOK_UP_FIRST = (
    "it gave the name {!r} to `sendto`, whose look-up blocks and cannot be simulated. "
    "Await `loop.getaddrinfo` first, or use `motebed run --virtual-time`."
)
# Before that version, asyncio's own transport drops an empty datagram.
_SENDS_EMPTY = sys.version_info >= (3, 13)


def _memory_for(size: int) -> int:
    """Returns what Linux charges a receive buffer for a datagram: each fragment's block, and its header."""
    full, rest = divmod(size, MTU)
    return 2304 * full + (0 if not rest else 832 if rest <= 225 else 1280 if rest <= 673 else 2304)


class UdpStack:
    """Delivers one host's datagrams to its sockets."""

    def __init__(self, host: VirtualHost) -> None:
        self.host = host
        self.endpoints: dict[int, DatagramTransport] = {}
        self._reassembler: Reassembler | None = None
        self._icmp_spent_until: dict[str, float] = {}
        host.protocols |= {"udp": self._receive}
        host.error_handlers["udp"] = self._receive_error

    def send_large_or_broadcast(self, datagram: Datagram) -> None:
        datagram.came_from = self.host.name
        if datagram.destination in BROADCAST_ADDRESSES:
            # A host hears its own broadcasts.
            self.host.scheduler.at(self.host.scheduler.now, self._receive, datagram)
        for fragment in datagram.fragments(self.host.path_mtu(datagram.destination)):
            self.host.send(fragment)

    def _receive(self, datagram: Any) -> None:
        if datagram.whole:
            self._reassembler = self._reassembler or Reassembler()
            if not self._reassembler.completes(datagram, self.host.scheduler.now):
                return
            datagram.size = datagram.whole.size
        elif datagram.is_damaged:
            return
        endpoint = self.endpoints.get(datagram.destination_port)
        sender = datagram.source, datagram.source_port
        if endpoint and endpoint.sharers:
            self._share_out(datagram, sender, endpoint.sharers)
        elif (
            endpoint
            and endpoint.bound_to in (ANY_ADDRESS, datagram.destination)
            and endpoint.peer in (None, sender)
        ):
            process = endpoint.process
            if process.backlog is None and endpoint.waiting is None:
                process.invoke(endpoint.context, endpoint.protocol.datagram_received, (datagram.data, sender))
            else:
                endpoint.hold(datagram, sender)
        elif datagram.destination not in BROADCAST_ADDRESSES:
            self._refuse(datagram)

    def may_share(self, port: int) -> bool:
        """Says whether a socket with SO_REUSEPORT may bind a port that is taken."""
        return port in self.endpoints and bool(self.endpoints[port].sharers)

    def _share_out(self, datagram: Datagram, sender: Address, sharers: list["DatagramTransport"]) -> None:
        """Gives a broadcast to each socket on a shared port, and anything else to one, by its sender."""
        takers = [
            e
            for e in sharers
            if e.bound_to in (ANY_ADDRESS, datagram.destination) and e.peer in (None, sender)
        ]
        if datagram.destination not in BROADCAST_ADDRESSES:
            if not takers:
                return self._refuse(datagram)
            takers = [each for each in takers if each.peer] or takers
            takers = [takers[crc32(repr(sender).encode()) % len(takers)]]
        for each in takers:
            each.hold(datagram, sender)
        return None

    def _refuse(self, datagram: Datagram) -> None:
        """Answers "port unreachable", as often as Linux would."""
        now = self.host.scheduler.now
        spent_until = max(self._icmp_spent_until.get(datagram.source, -_ICMP_BURST), now - _ICMP_BURST) + 1
        if spent_until <= now:
            self._icmp_spent_until[datagram.source] = spent_until
            self.host.send(IcmpError(datagram))

    def _receive_error(self, answer: IcmpError) -> None:
        endpoint = self.endpoints.get(answer.destination_port)
        if endpoint and answer.mtu:
            self.host.learn_mtu(answer.source, answer.mtu)
        if endpoint and endpoint.peer == (answer.source, answer.source_port):
            error = os_error(errno.EMSGSIZE if answer.mtu else errno.ECONNREFUSED)
            endpoint.process.invoke(endpoint.context, endpoint.protocol.error_received, (error,))


class DatagramTransport(asyncio.DatagramTransport):
    """Implements asyncio's transport for one virtual UDP socket."""

    def __init__(
        self,
        process: Process,
        stack: UdpStack,
        protocol: Any,
        local: Address,
        peer: Address | None,
        options: SocketOptions | None = None,
    ) -> None:
        self.socket = VirtualSocket(socket.SOCK_DGRAM, local, peer, options=options)
        super().__init__(self.socket.extra_info())
        self.process = process
        self.protocol = protocol
        self.context = copy_context()
        self.bound_to, self._port = local
        self.peer = peer
        self._stack = stack
        self._host = stack.host
        self._is_closing = False
        self._checked: dict[str, tuple[str, str]] = {}
        """For each unicast name already looked up: the source and the destination address."""
        self._held = 0
        self.waiting: list[tuple[bytes, Address, int]] | None = None
        """What has arrived since the program paused its reading, or None while it reads."""
        earlier = stack.endpoints.get(self._port)
        self.sharers: list[DatagramTransport] = earlier.sharers if earlier else []
        """The sockets that have bound this port with SO_REUSEPORT, this one included."""
        stack.endpoints[self._port] = self

    def hold(self, datagram: Datagram, sender: Address) -> None:
        """Keeps a datagram for a frozen program, if the receive buffer has room."""
        cost = _memory_for(datagram.size)
        if not self._held or self._held + cost <= (self.socket.options[RECEIVE_SIZE] or LARGEST_REQUEST):
            self._held += cost
            self.process.invoke(self.context, self._hand_over, (datagram.data, sender, cost))

    def _hand_over(self, data: bytes, sender: Address, cost: int) -> None:
        if self.waiting is not None:
            self.waiting.append((data, sender, cost))
            return
        self._held -= cost
        if not self._is_closing:
            self.protocol.datagram_received(data, sender)

    def sendto(self, data: Any, addr: Any = None) -> None:
        if self.peer:
            if addr not in (None, self.peer):
                raise ValueError(f"Invalid address: must be None or {self.peer}")
            addr = self.peer
        if type(data) is not bytes:
            data = bytes(memoryview(data))
        if self._is_closing or not (data or _SENDS_EMPTY):
            return
        route = self._checked.get(addr[0])
        if route and len(data) <= MTU - HEADERS and not self._host.path_mtus:
            self._host.send(Datagram(route[0], self._port, route[1], addr[1], data))
            return
        try:
            self._send_with_checks(data, addr)
        except OSError as error:
            self.protocol.error_received(error)

    def _send_with_checks(self, data: bytes, addr: Address) -> None:
        if self._host.needs_dns(addr[0]):
            self.process.fail(NodeError(_LOOK_UP_FIRST.format(addr[0])))
        destination = self._host.resolve(addr[0])
        datagram = Datagram(self._host.source_for(destination), self._port, destination, addr[1], data)
        if not is_routable(destination):
            raise os_error(errno.ENETUNREACH)
        if datagram.size > _LARGEST_PACKET:
            raise os_error(errno.EMSGSIZE)
        if destination not in BROADCAST_ADDRESSES:
            self._checked[addr[0]] = datagram.source, destination
        elif not self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST):
            raise os_error(errno.EACCES)
        self._stack.send_large_or_broadcast(datagram)

    def close(self) -> None:
        if not self._is_closing:
            self._is_closing = True
            if self.sharers:
                self.sharers.remove(self)
            if self._stack.endpoints.get(self._port) is self:
                del self._stack.endpoints[self._port]
                if self.sharers:
                    self._stack.endpoints[self._port] = self.sharers[-1]
            self.process.call_soon(self.protocol.connection_lost, None)

    abort = close

    def is_closing(self) -> bool:
        return self._is_closing

    def get_protocol(self) -> Any:
        return self.protocol

    def set_protocol(self, protocol: Any) -> None:
        self.protocol = protocol

    def get_write_buffer_size(self) -> int:
        return 0

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        """Does nothing, since no datagram ever waits in this transport."""

    def is_reading(self) -> bool:
        return self.waiting is None and not self._is_closing

    def pause_reading(self) -> None:
        self.waiting = self.waiting or []

    def resume_reading(self) -> None:
        waiting, self.waiting = self.waiting or [], None
        for each in waiting:
            self.process.call_soon(self._hand_over, *each, context=self.context)
