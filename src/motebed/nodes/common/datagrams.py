"""Provides a node's UDP socket, for a protocol that must survive whatever it is sent."""

import asyncio
from typing import Self, cast

from motebed.nodes.node import Node

Address = tuple[str, int]

_MOST_LOGGED = 20


class DatagramSocket(asyncio.DatagramProtocol):
    """Opens a node's UDP socket and counts malformed datagrams. A subclass adds `datagram_received`."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.loop = asyncio.get_running_loop()
        self._malformed = 0
        node.ledger.counts("malformed")

    async def open(self, port: int = 0, *, broadcasts: bool = False) -> Self:
        """Binds the socket, to any free port by default, and returns it. `broadcasts` lets it broadcast."""
        # Left unconnected: a connected socket would swallow a datagram to report an earlier ICMP error.
        await self.loop.create_datagram_endpoint(
            lambda: self, local_addr=("0.0.0.0", port), allow_broadcast=broadcasts
        )
        return self

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.DatagramTransport, transport)

    def count_malformed(self, peer: Address, why: object) -> None:
        """Counts a datagram that was dropped as malformed. Only the first few are also logged."""
        self.node.ledger.measured(malformed=1)
        self._malformed += 1
        if self._malformed <= _MOST_LOGGED:
            self.node.log(f"dropped a datagram from {peer[0]}:{peer[1]}: {why}")
