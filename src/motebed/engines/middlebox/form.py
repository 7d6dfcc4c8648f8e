"""Defines what the middleboxes need to know of a packet, and what they may do to one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from motebed.nodes.common.datagrams import Address as Address

P = TypeVar("P")


@dataclass(slots=True)
class Header:
    """Holds a packet's flow. For an ICMP error, that is the flow in which an answer would have come."""

    protocol: str
    """`tcp`, `udp` or `ping`. A later fragment, which shows no ports, has `fragment`."""
    source: Address
    destination: Address
    is_error: bool = False
    opens: bool = False
    """Whether it is a SYN with no acknowledgement."""
    finishes: bool = False
    resets: bool = False
    end: int = 0
    """The sequence number that follows it."""
    ack: int = 0


class PacketForm(Protocol[P]):
    """Reads and makes one engine's packets. No method changes the packet that it is given."""

    def size(self, packet: P) -> int: ...

    def header(self, packet: P) -> Header: ...

    def from_(self, packet: P, source: Address) -> P:
        """Returns the packet with another source."""

    def to(self, packet: P, destination: Address) -> P:
        """Returns the packet with another destination."""

    def copy(self, packet: P, *, is_damaged: bool) -> P: ...

    def fragments(self, packet: P, mtu: int) -> Iterable[P]:
        """Returns the packet in pieces, or none if its sender forbids that."""

    def too_large(self, packet: P, mtu: int) -> P:
        """Returns the ICMP message that tells the packet's sender of the MTU."""

    def reset(self, source: Address, destination: Address, seq: int, ack: int) -> P: ...


Way = Callable[[P], None]
