"""Defines UDP datagrams, their fragments, and the ICMP errors that packets draw."""

from collections import OrderedDict
from collections.abc import Iterator
from copy import copy

from motebed.engines.sim.net.packet import IP_HEADER, Packet

HEADERS = IP_HEADER + 8
_LARGEST_ICMP = 576
_REASSEMBLY_TIME = 30.0


class Datagram(Packet):
    __slots__ = ("data", "offset", "whole")
    protocol = "udp"

    offset: int
    """Where a fragment begins within what follows the IP header of the `whole`."""

    def __init__(
        self, source: str, source_port: int, destination: str, destination_port: int, data: bytes
    ) -> None:
        self.source = source
        self.source_port = source_port
        self.destination = destination
        self.destination_port = destination_port
        self.data = data
        self.size = HEADERS + len(data)
        self.is_damaged = False
        self.whole: Datagram | None = None
        """The datagram that this is a fragment of, or None if it is no fragment."""

    def fragments(self, mtu: int) -> Iterator["Datagram"]:
        """Yields the pieces of a datagram, or of a fragment. One that fits is its own only piece."""
        length, start = self.size - IP_HEADER, self.offset if self.whole else 0
        step = length if self.size <= mtu else (mtu - IP_HEADER) // 8 * 8
        for offset in range(0, length, step):
            piece = copy(self)
            piece.whole, piece.offset = self.whole or self, start + offset
            piece.size = IP_HEADER + min(step, length - offset)
            yield piece


class IcmpError(Datagram):
    """Answers a packet. It has the addresses and ports that the receiver's own answer would have."""

    __slots__ = ("about", "mtu", "quoted")
    protocol = "icmp"

    def __init__(self, packet: Packet, mtu: int | None = None) -> None:
        """Says that the port is closed or, given an MTU, that the packet was too large."""
        super().__init__(packet.destination, packet.destination_port, packet.source, packet.source_port, b"")
        self.size = min(HEADERS + packet.size, _LARGEST_ICMP)
        self.about = packet.protocol
        self.mtu = mtu
        self.quoted = packet


class Reassembler:
    def __init__(self) -> None:
        self._partial: OrderedDict[Datagram, tuple[float, dict[int, int], list[bool]]] = OrderedDict()

    def completes(self, fragment: Datagram, now: float) -> bool:
        """Counts a fragment in, and says whether its datagram is now whole and sound."""
        whole = fragment.whole
        assert whole
        while self._partial and next(iter(self._partial.values()))[0] < now - _REASSEMBLY_TIME:
            self._partial.popitem(last=False)
        _, sizes, damage = self._partial.setdefault(whole, (now, {}, []))
        if fragment.offset not in sizes:
            sizes[fragment.offset] = fragment.size - IP_HEADER
            damage.append(fragment.is_damaged)
        if sum(sizes.values()) < whole.size - IP_HEADER:
            return False
        del self._partial[whole]
        return not any(damage)
