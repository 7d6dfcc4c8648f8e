"""Defines a packet as a tracked node's tap sees it, and reads one from an Ethernet frame."""

import struct
from enum import IntFlag
from typing import Literal

import msgspec

from motebed.checksum import checksum

Kind = Literal["tcp", "udp", "unreachable"]

_ETHERNET = 14
_IPV4 = b"\x08\x00"
_IP = struct.Struct("!BxHHHxBxx4s4s")
_TCP = struct.Struct("!HHI4xBB")
_PORTS = struct.Struct("!HH")
_ICMP_PROTOCOL, _TCP_PROTOCOL, _UDP_PROTOCOL = 1, 6, 17
_PORT_UNREACHABLE = b"\x03\x03"
_MORE_FRAGMENTS, _OFFSET = 0x2000, 0x1FFF
_MOST_FRAGMENTED = 64


class Flags(IntFlag):
    FIN = 0x01
    SYN = 0x02
    RST = 0x04
    ACK = 0x10


class Packet(msgspec.Struct, gc=False):
    """Holds a TCP segment, a whole datagram, or the node's word that a UDP port of its own is closed."""

    kind: Kind
    is_outgoing: bool
    peer: str
    """The address of the other end."""
    peer_port: int
    own_port: int
    data: bytes = b""
    seq: int = 0
    flags: int = 0


def _is_damaged(protocol: int, addresses: bytes, body: bytes) -> bool:
    """Says whether the kernel will discard a segment or a datagram for its checksum."""
    if protocol == _ICMP_PROTOCOL or (protocol == _UDP_PROTOCOL and body[6:8] == bytes(2)):
        return False
    return checksum(addresses + struct.pack("!HH", protocol, len(body) % 2**16) + body) != 0


class FrameReader:
    """Reads the frames of one interface. It keeps the fragments of a datagram until that is whole."""

    def __init__(self) -> None:
        self._fragments: dict[tuple[bytes, bool, int], dict[int, tuple[bytes, bool]]] = {}

    def read(self, frame: bytes, *, is_outgoing: bool) -> Packet | None:
        """Returns the frame's packet, or None if it holds nothing that a program would be given."""
        if frame[12:_ETHERNET] != _IPV4 or len(frame) < _ETHERNET + _IP.size:
            return None
        first, length, number, fragment, protocol, source, target = _IP.unpack_from(frame, _ETHERNET)
        # A segment that the kernel has yet to cut up may have no length.
        body = frame[_ETHERNET + 4 * (first & 0x0F) : _ETHERNET + length if length else None]
        peer = target if is_outgoing else source
        if fragment & (_MORE_FRAGMENTS | _OFFSET):
            body = self._reassembled((peer, is_outgoing, number), fragment, body)
        if not is_outgoing and _is_damaged(protocol, source + target, body):
            return None
        address = "{}.{}.{}.{}".format(*peer)
        if protocol == _ICMP_PROTOCOL and is_outgoing and body[:2] == _PORT_UNREACHABLE and len(body) >= 32:
            return Packet("unreachable", True, address, *_PORTS.unpack_from(body, 28))
        if protocol == _UDP_PROTOCOL and len(body) >= 8:
            ports = _PORTS.unpack_from(body)
            theirs, ours = ports[::-1] if is_outgoing else ports
            return Packet("udp", is_outgoing, address, theirs, ours, body[8:])
        if protocol == _TCP_PROTOCOL and len(body) >= 20:
            *ends, seq, offset, flags = _TCP.unpack_from(body)
            theirs, ours = ends[::-1] if is_outgoing else ends
            return Packet("tcp", is_outgoing, address, theirs, ours, body[4 * (offset >> 4) :], seq, flags)
        return None

    def _reassembled(self, key: tuple[bytes, bool, int], fragment: int, part: bytes) -> bytes:
        """Adds a fragment, and returns the whole datagram, or nothing while some of it is missing."""
        parts = self._fragments.setdefault(key, {})
        parts[8 * (fragment & _OFFSET)] = part, bool(fragment & _MORE_FRAGMENTS)
        whole, has_more = b"", True
        while has_more and len(whole) in parts and parts[len(whole)][0]:
            part, has_more = parts[len(whole)]
            whole += part
        if not has_more:
            del self._fragments[key]
            return whole
        if len(self._fragments) > _MOST_FRAGMENTED:
            del self._fragments[next(iter(self._fragments))]
        return b""


class Stream:
    """Puts one direction of a TCP connection in order. A byte that is sent twice comes out once."""

    def __init__(self, first_seq: int) -> None:
        self._first = first_seq
        self._given = 0
        self._early: dict[int, bytes] = {}
        self._end: int | None = None

    @property
    def is_finished(self) -> bool:
        """Says whether everything up to the FIN has come out."""
        return self._end is not None and self._given >= self._end

    def add(self, seq: int, data: bytes, *, is_last: bool = False) -> bytes:
        """Takes a segment, and returns the bytes that now follow on from the earlier ones."""
        # Sequence numbers wrap at 32 bits.
        start = self._given + (seq - self._first - self._given + 2**31) % 2**32 - 2**31
        if is_last:
            self._end = start + len(data)
        if start > self._given:
            if len(data) > len(self._early.get(start, b"")):
                self._early[start] = data
            return b""
        parts = [self._take(start, data)]
        for start in sorted(self._early) if self._early else ():
            if start > self._given:
                break
            parts.append(self._take(start, self._early.pop(start)))
        return b"".join(parts)

    def _take(self, start: int, data: bytes) -> bytes:
        new = data[self._given - start :]
        self._given += len(new)
        return new
