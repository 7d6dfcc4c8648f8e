"""Keeps a host's listening ports and TCP connections, and hands each segment to the right one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from motebed.engines.sim.net.datagram import IcmpError
from motebed.engines.sim.net.host import ANY_ADDRESS, PATH_MTU_LASTS, VirtualHost
from motebed.engines.sim.net.packet import Address
from motebed.engines.sim.net.socket_options import SocketOptions
from motebed.engines.sim.tcp.connection import Connection, Owner, State
from motebed.engines.sim.tcp.segment import HEADERS, Kind, Segment

_SOMAXCONN = 4096


@dataclass
class Listener:
    """Holds a listening port, and the connections that its program has yet to accept."""

    address: str
    make_owner: Callable[[], Owner]
    options: SocketOptions
    backlog: int
    queue: list[Connection] = field(default_factory=list)

    def is_full(self) -> bool:
        """Returns whether handshakes are ignored for now. Linux queues one more than the backlog."""
        while self.queue and self.queue[0].is_accepted:
            del self.queue[0]
        return len(self.queue) > min(self.backlog, _SOMAXCONN)


class TcpStack:
    def __init__(self, host: VirtualHost) -> None:
        self.host = host
        self.listeners: dict[int, Listener] = {}
        self.connections: dict[tuple[int, Address], Connection] = {}
        self._ports: Counter[int] = Counter()
        host.protocols["tcp"] = self._receive
        host.error_handlers["tcp"] = self._receive_error

    def __contains__(self, port: object) -> bool:
        return port in self.listeners or port in self._ports

    def add(
        self, local: Address, peer: Address, owner: Owner, options: SocketOptions | None = None
    ) -> Connection:
        key = local[1], peer

        def forget() -> None:
            del self.connections[key]
            self._ports[local[1]] -= 1
            if not self._ports[local[1]]:
                del self._ports[local[1]]

        self._ports[local[1]] += 1
        self.connections[key] = Connection(self.host, local, peer, owner, forget, options)
        return self.connections[key]

    def lose_power(self) -> None:
        """Forgets every connection, with no word to anyone."""
        for connection in list(self.connections.values()):
            connection.vanish()

    def _receive_error(self, error: IcmpError) -> None:
        if error.mtu and (error.destination_port, (error.source, error.source_port)) in self.connections:
            self.host.learn_mtu(error.source, error.mtu)
            self._follow_mtu(error.source)
            self.host.scheduler.at(self.host.scheduler.now + PATH_MTU_LASTS, self._follow_mtu, error.source)

    def _follow_mtu(self, address: str) -> None:
        for connection in [each for each in self.connections.values() if each.peer[0] == address]:
            connection.sender.set_mss(self.host.path_mtu(address) - HEADERS)

    def _receive(self, segment: Any) -> None:
        if segment.is_damaged:
            return
        peer, port = (segment.source, segment.source_port), segment.destination_port
        connection = self.connections.get((port, peer))
        if connection and connection.state is not State.ACCEPTING:
            connection.receive(segment)
            return
        listener = self.listeners.get(port)
        if listener and listener.address not in (ANY_ADDRESS, segment.destination):
            listener = None
        if connection and (listener is None or segment.kind is Kind.RESET):
            connection.close()
        if segment.kind is Kind.RESET:
            return
        local = segment.destination, port
        if listener is None or not (connection or segment.kind is Kind.SYN):
            reset = Segment(Kind.RESET, local, peer, self.host.scheduler.now)
            reset.seq, reset.ack = -1 if segment.kind is Kind.SYN else segment.ack, segment.end
            self.host.send(reset)
        elif connection and segment.kind is Kind.SYN:
            connection.receive(segment)
        elif listener.is_full():
            return
        elif connection:
            listener.queue.append(connection)
            connection.receive(segment)
        else:
            self.add(local, peer, listener.make_owner(), listener.options.inherited()).accept(segment)
