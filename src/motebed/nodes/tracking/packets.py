"""Defines a packet as a tracked node's tap sees it, and reads one from an Ethernet frame."""

import struct
from enum import IntFlag
from typing import Literal

import msgspec

from motebed.checksum import checksum
from motebed.nodes.dissection import ip

Kind = Literal["tcp", "udp", "unreachable"]

_ETHERNET = 14
_IPV4 = b"\x08\x00"
_PORT_UNREACHABLE = b"\x03\x03"


class Flags(IntFlag):
    FIN = ip.FIN
    SYN = ip.SYN
    RST = ip.RST
    ACK = ip.ACK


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
    if protocol == ip.ICMP or (protocol == ip.UDP and body[6:8] == bytes(2)):
        return False
    return checksum(addresses + struct.pack("!HH", protocol, len(body) % 2**16) + body) != 0


class FrameReader:
    """Reads the frames of one interface. It keeps the fragments of a datagram until that is whole."""

    def __init__(self) -> None:
        self._fragments = ip.Fragments()

    def read(self, frame: bytes, *, is_outgoing: bool) -> Packet | None:
        """Returns the frame's packet, or None if it holds nothing that a program would be given."""
        header = ip.read(frame[_ETHERNET:]) if frame[12:_ETHERNET] == _IPV4 else None
        if header is None:
            return None
        protocol, addresses, number, fragment, body = header
        peer = addresses[4:] if is_outgoing else addresses[:4]
        if fragment:
            body = self._fragments.add((peer, is_outgoing, number), fragment, body)
        if not is_outgoing and _is_damaged(protocol, addresses, body):
            return None
        address = ip.dotted(peer)
        if protocol == ip.ICMP and is_outgoing and body[:2] == _PORT_UNREACHABLE and len(body) >= 32:
            return Packet("unreachable", True, address, *ip.PORTS.unpack_from(body, 28))
        if protocol == ip.UDP and len(body) >= 8:
            ports = ip.PORTS.unpack_from(body)
            theirs, ours = ports[::-1] if is_outgoing else ports
            return Packet("udp", is_outgoing, address, theirs, ours, body[8:])
        if protocol == ip.TCP and len(body) >= 20:
            *ends, seq, _, offset, flags, _ = ip.TCP_HEADER.unpack_from(body)
            theirs, ours = ends[::-1] if is_outgoing else ends
            return Packet("tcp", is_outgoing, address, theirs, ours, body[4 * (offset >> 4) :], seq, flags)
        return None
