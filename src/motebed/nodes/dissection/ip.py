"""Reads the headers of IPv4, TCP and UDP, and joins fragments. Tracking and dissection both use it."""

import struct
from collections.abc import Hashable

ICMP, TCP, UDP = 1, 6, 17
FIN, SYN, RST, PSH, ACK = 0x01, 0x02, 0x04, 0x08, 0x10
MORE_FRAGMENTS, OFFSET = 0x2000, 0x1FFF
HEADER = struct.Struct("!BxHHHxBxx8s")
TCP_HEADER = struct.Struct("!HHIIBBH")
"""The ports, the sequence and acknowledgement numbers, the header's length, the flags and the window."""
PORTS = struct.Struct("!HH")

_MOST_FRAGMENTED = 64


def read(packet: bytes) -> tuple[int, bytes, int, int, bytes] | None:
    """Returns a packet's protocol, its two addresses, its id, its fragment field and its body.

    The fragment field is 0 for a whole packet. The result is None if the bytes are not IPv4.
    """
    if len(packet) < HEADER.size:
        return None
    first, length, number, fragment, protocol, addresses = HEADER.unpack_from(packet)
    if not 0x45 <= first <= 0x4F:
        return None
    # A segment that the kernel has yet to cut up may have no length.
    body = packet[4 * (first & 0x0F) : length or None]
    return protocol, addresses, number, fragment & (MORE_FRAGMENTS | OFFSET), body


def dotted(address: bytes) -> str:
    return "{}.{}.{}.{}".format(*address)


def ends_of(packet: bytes) -> bytes:
    """Returns the addresses and the ports of a segment or a datagram, which name its direction of a flow."""
    start = 4 * (packet[0] & 0x0F) if packet else 0
    return packet[12:20] + packet[start : start + 4]


def reverse(ends: bytes) -> bytes:
    """Returns what `ends_of` gives for an answer."""
    return ends[4:8] + ends[:4] + ends[10:] + ends[8:10]


class Fragments:
    """Keeps the fragments of each datagram until that is whole."""

    def __init__(self) -> None:
        self._parts: dict[Hashable, dict[int, tuple[bytes, bool]]] = {}

    def add(self, key: Hashable, fragment: int, part: bytes) -> bytes:
        """Adds a fragment, and returns the whole datagram, or nothing while some of it is missing."""
        parts = self._parts.setdefault(key, {})
        parts[8 * (fragment & OFFSET)] = part, bool(fragment & MORE_FRAGMENTS)
        whole, has_more = b"", True
        while has_more and len(whole) in parts and parts[len(whole)][0]:
            part, has_more = parts[len(whole)]
            whole += part
        if not has_more:
            del self._parts[key]
            return whole
        if len(self._parts) > _MOST_FRAGMENTED:
            del self._parts[next(iter(self._parts))]
        return b""
