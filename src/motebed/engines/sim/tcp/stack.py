"""Keeps a host's listening ports and TCP connections, and hands each segment to the right one."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from motebed.engines.sim.net.host import ANY_ADDRESS, VirtualHost
from motebed.engines.sim.net.packet import Address
from motebed.engines.sim.tcp.connection import Connection, Owner
from motebed.engines.sim.tcp.segment import Kind, Segment


class TcpStack:
    def __init__(self, host: VirtualHost) -> None:
        self.host = host
        self.listeners: dict[int, tuple[str, Callable[[], Owner]]] = {}
        """For each listening port, the address it is bound to and what makes a new connection's owner."""
        self.connections: dict[tuple[int, Address], Connection] = {}
        self._ports: Counter[int] = Counter()
        host.protocols["tcp"] = self._receive

    def __contains__(self, port: object) -> bool:
        return port in self.listeners or port in self._ports

    def add(self, local: Address, peer: Address, owner: Owner) -> Connection:
        key = local[1], peer

        def forget() -> None:
            del self.connections[key]
            self._ports[local[1]] -= 1
            if not self._ports[local[1]]:
                del self._ports[local[1]]

        self._ports[local[1]] += 1
        self.connections[key] = Connection(self.host, local, peer, owner, forget)
        return self.connections[key]

    def _receive(self, segment: Any) -> None:
        peer = segment.source, segment.source_port
        if connection := self.connections.get((segment.destination_port, peer)):
            connection.receive(segment)
            return
        local = segment.destination, segment.destination_port
        listener = self.listeners.get(segment.destination_port)
        if segment.kind is Kind.SYN and listener and listener[0] in (ANY_ADDRESS, segment.destination):
            self.add(local, peer, listener[1]()).accept(segment)
        elif segment.kind is not Kind.RESET:
            self.host.send(Segment(Kind.RESET, local, peer, self.host.scheduler.now))
