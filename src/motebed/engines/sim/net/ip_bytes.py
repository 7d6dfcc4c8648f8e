"""Gives a simulated packet the bytes that Linux would have sent for it.

Each side of a connection begins at sequence number 0. The padding that stands for a longer TLS ticket is left
out, since a stream has no place for it.
"""

import struct
from copy import copy
from socket import IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP, inet_aton

from motebed.checksum import checksum
from motebed.engines.sim.net.datagram import Datagram, IcmpError
from motebed.engines.sim.net.packet import IP_HEADER, Packet
from motebed.engines.sim.tcp.segment import HEADERS, Kind, Segment
from motebed.nodes.dissection.ip import ACK, FIN, PSH, RST, SYN
from motebed.topologies.graph import GATEWAY, MTU

_IP = struct.Struct("!BxHHHBBH8s")
_TCP = struct.Struct("!HHIIBBHHH")
_TIMESTAMPS = struct.Struct("!BBII")
_TIME_TO_LIVE = 64
_DONT_FRAGMENT, _MORE_FRAGMENTS = 0x4000, 0x2000
_FLAGS = {Kind.SYN: SYN, Kind.SYN_ACK: SYN | ACK, Kind.RESET: RST | ACK}
_UNREACHABLE, _PORT_CLOSED, _NEEDS_FRAGMENTING = 3, 3, 4
_ICMP_HEADER = 8
_WINDOW_SCALE = 7
_NO_OPERATION = b"\x01"
_SACK, _SACK_PERMITTED = 5, b"\x04\x02"
_LARGEST_SEGMENT = struct.pack("!BBH", 2, 4, MTU - 2 * IP_HEADER)
_SCALING = bytes([3, 3, _WINDOW_SCALE])
_WRAP = 2**32


def ip_bytes(packet: Packet, number: int) -> bytes:
    """Returns the whole IP packet. `number` is its identification, which a datagram's fragments share."""
    addresses = inet_aton(packet.source) + inet_aton(packet.destination)
    flags = _DONT_FRAGMENT
    if isinstance(packet, Segment):
        protocol, body = IPPROTO_TCP, _summed(IPPROTO_TCP, addresses, _tcp(packet), 16)
    elif isinstance(packet, IcmpError):
        protocol, body, flags = IPPROTO_ICMP, _icmp(packet), 0
        addresses = inet_aton(GATEWAY) + addresses[4:] if packet.mtu else addresses
    else:
        assert isinstance(packet, Datagram)
        header = struct.pack("!HHH2x", packet.source_port, packet.destination_port, 8 + len(packet.data))
        protocol, body = IPPROTO_UDP, _summed(IPPROTO_UDP, addresses, header + packet.data, 6)
        if packet.whole and packet.size < packet.whole.size:
            end = packet.offset + packet.size - IP_HEADER
            flags = packet.offset // 8 | (_MORE_FRAGMENTS if end < len(body) else 0)
            body = body[packet.offset : end]
    if packet.is_damaged:
        body = body[:-1] + bytes([(body[-1] + 1) % 256])
    facts = 0x45, IP_HEADER + len(body), number % 2**16, flags, _TIME_TO_LIVE, protocol
    return _IP.pack(*facts, checksum(_IP.pack(*facts, 0, addresses)), addresses) + body


def _summed(protocol: int, addresses: bytes, body: bytes, at: int) -> bytes:
    """Fills in the checksum of a segment or a datagram. To UDP, 0 would mean that there is none."""
    total = checksum(addresses + struct.pack("!HH", protocol, len(body)) + body)
    total = 0xFFFF if protocol == IPPROTO_UDP and not total else total
    return body[:at] + total.to_bytes(2) + body[at + 2 :]


def _tcp(segment: Segment) -> bytes:
    kind, room = segment.kind, max(0, segment.window_end - segment.ack)
    flags = _FLAGS.get(kind, ACK) | (FIN if segment.fin else 0) | (PSH if segment.data else 0)
    # In the model a SYN takes no number. A probe has the one before the window.
    seq = 0 if flags & SYN else segment.seq + (kind is not Kind.PROBE)
    ack = 0 if kind is Kind.SYN else segment.ack + 1
    window = room if flags & SYN else 0 if kind is Kind.RESET else -(-room >> _WINDOW_SCALE)
    options = _options(segment)
    ports, length = (segment.source_port, segment.destination_port), (5 + len(options) // 4) << 4
    header = _TCP.pack(*ports, seq % _WRAP, ack % _WRAP, length, flags, min(window, 0xFFFF), 0, 0)
    return header + options + segment.data


def _options(segment: Segment) -> bytes:
    if segment.kind is Kind.RESET:
        return b""
    # An echo of 0 means that there is none, so the clock starts at 1.
    echo = 0 if segment.kind is Kind.SYN else int(segment.echo * 1000 + 1) % _WRAP
    stamps = _TIMESTAMPS.pack(8, _TIMESTAMPS.size, int(segment.stamp * 1000 + 1) % _WRAP, echo)
    if segment.kind in (Kind.SYN, Kind.SYN_ACK):
        return _LARGEST_SEGMENT + _SACK_PERMITTED + stamps + _NO_OPERATION + _SCALING
    options = 2 * _NO_OPERATION + stamps
    blocks = [segment.dsack, *segment.sacks] if segment.duplicate else segment.sacks
    # A full segment has no room for them.
    if blocks and HEADERS + len(segment.data) + 4 + 8 * len(blocks) <= segment.size:
        edges = b"".join(((edge + 1) % _WRAP).to_bytes(4) for block in blocks for edge in block)
        options += 2 * _NO_OPERATION + bytes([_SACK, 2 + len(edges)]) + edges
    return options


def _icmp(error: IcmpError) -> bytes:
    quoted = copy(error.quoted)
    # A NAT changes the quoted addresses along with the error's own.
    quoted.source, quoted.source_port = error.destination, error.destination_port
    quoted.destination, quoted.destination_port = error.source, error.source_port
    trail = getattr(quoted, "trail", None)
    data = ip_bytes(quoted, trail.journey.number if trail else 0)[: error.size - IP_HEADER - _ICMP_HEADER]
    code = _NEEDS_FRAGMENTING if error.mtu else _PORT_CLOSED
    message = struct.pack("!BB4xH", _UNREACHABLE, code, error.mtu or 0) + data
    return message[:2] + checksum(message).to_bytes(2) + message[4:]
