"""Defines a TCP segment. Sequence numbers start at 0 and never wrap; a FIN takes one, a SYN none."""

from enum import Enum, auto

from motebed.engines.sim.net.packet import IP_HEADER, Address, Packet
from motebed.topologies.graph import MTU

_BARE_HEADERS = IP_HEADER + 20
HEADERS = _BARE_HEADERS + 12
"""The bytes of the IP and TCP headers, with the timestamp option."""
MSS = MTU - HEADERS


class Kind(Enum):
    SYN = auto()
    SYN_ACK = auto()
    RESET = auto()
    ORDINARY = auto()
    PROBE = auto()
    """An acknowledgement outside the window, which the peer must answer."""


_SIZES = {Kind.SYN: _BARE_HEADERS + 20, Kind.SYN_ACK: _BARE_HEADERS + 20, Kind.RESET: _BARE_HEADERS}


class Segment(Packet):
    __slots__ = (
        "ack",
        "data",
        "dsack",
        "duplicate",
        "echo",
        "fin",
        "kind",
        "sacks",
        "seq",
        "stamp",
        "window_end",
    )
    protocol = "tcp"

    dsack: tuple[int, int]
    """Where the segment that arrived twice began and ended. It is set only with `duplicate`."""

    def __init__(self, kind: Kind, local: Address, peer: Address, stamp: float) -> None:
        self.kind = kind
        self.source, self.source_port = local
        self.destination, self.destination_port = peer
        self.size = HEADERS if kind is Kind.ORDINARY else _SIZES.get(kind, HEADERS)
        self.stamp = stamp
        self.echo = 0.0
        self.seq = self.ack = self.window_end = 0
        self.data = b""
        self.fin = self.is_damaged = False
        self.duplicate = False
        """Whether it reports data that arrived twice (DSACK, RFC 2883)."""
        self.sacks: tuple[tuple[int, int], ...] = ()

    @property
    def end(self) -> int:
        """Returns the sequence number that follows this segment."""
        return self.seq + len(self.data) + (1 if self.fin else 0)
