"""Reads, changes and builds Ethernet frames with IPv4, for the middleboxes in the userspace shaper.

A change adjusts checksums and never computes them anew (RFC 1624), so a damaged packet stays damaged.
"""

import struct
from collections.abc import Iterator
from socket import IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP, inet_aton, inet_ntoa

from motebed.checksum import checksum
from motebed.engines.middlebox.form import Address, Header
from motebed.topologies.graph import GATEWAY, mac_of, own_address

ETHERNET_HEADER = 14
_IP_HEADER = 20
_DONT_FRAGMENT, _MORE_FRAGMENTS, _OFFSET = 0x4000, 0x2000, 0x1FFF
_FIN, _SYN, _RST, _ACK = 0x01, 0x02, 0x04, 0x10
_ECHOES = 0, 8
_UNREACHABLE, _NEEDS_FRAGMENTING = 3, 4
_ICMP_HEADER, _LARGEST_ICMP = 8, 576
_CHECKSUM_AT = {IPPROTO_TCP: 16, IPPROTO_UDP: 6}

Bytes = bytes | bytearray


def _word(data: Bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2])


def _body_at(data: Bytes, ip: int) -> int:
    return ip + 4 * (data[ip] & 0x0F)


def _is_error(data: Bytes, ip: int) -> bool:
    body = _body_at(data, ip)
    is_icmp = data[ip + 9] == IPPROTO_ICMP and not _word(data, ip + 6) & _OFFSET
    return is_icmp and len(data) >= body + _ICMP_HEADER + _IP_HEADER + 8 and data[body] == _UNREACHABLE


def _read(data: Bytes, ip: int) -> Header:
    protocol, body = data[ip + 9], _body_at(data, ip)
    source, destination = inet_ntoa(data[ip + 12 : ip + 16]), inet_ntoa(data[ip + 16 : ip + 20])
    if _word(data, ip + 6) & _OFFSET or len(data) < body + 8:
        return Header("fragment", (source, 0), (destination, 0))
    if protocol == IPPROTO_ICMP and data[body] in _ECHOES:
        # The id stands for the port of whoever asks.
        number, is_request = _word(data, body + 4), data[body] != 0
        return Header("ping", (source, number * is_request), (destination, number * (not is_request)))
    if protocol not in _CHECKSUM_AT:
        return Header("fragment", (source, 0), (destination, 0))
    ends = (source, _word(data, body)), (destination, _word(data, body + 2))
    if protocol == IPPROTO_UDP or len(data) < body + 20:
        return Header("udp" if protocol == IPPROTO_UDP else "tcp", *ends)
    seq, ack, offset, flags = struct.unpack_from("!IIBB", data, body + 4)
    length = ip + _word(data, ip + 2) - body - 4 * (offset >> 4) + bool(flags & _SYN) + bool(flags & _FIN)
    opens, finishes, resets = flags & (_SYN | _ACK) == _SYN, bool(flags & _FIN), bool(flags & _RST)
    return Header("tcp", *ends, False, opens, finishes, resets, (seq + length) % 2**32, ack)


def _put(data: bytearray, at: int, new: bytes, checksums: list[int]) -> None:
    """Writes whole words, and adjusts the checksums at these places for that."""
    change = checksum(new) - checksum(bytes(data[at : at + len(new)]))
    data[at : at + len(new)] = new
    for place in checksums:
        # To UDP, 0 means that there is no checksum. Its other spelling is as good for all.
        data[place : place + 2] = ((_word(data, place) + change) % 0xFFFF or 0xFFFF).to_bytes(2)


def _move(data: bytearray, ip: int, end: Address, *, is_source: bool) -> None:
    """Gives the packet at `ip` another source or destination."""
    body, kind, protocol = _body_at(data, ip), _read(data, ip).protocol, data[ip + 9]
    place = body + _CHECKSUM_AT.get(protocol, 0)
    is_summed = kind in ("tcp", "udp") and len(data) >= place + 2 and (kind == "tcp" or _word(data, place))
    own = [place] if is_summed else []
    _put(data, ip + (12 if is_source else 16), inet_aton(end[0]), [ip + 10, *own])
    if kind == "ping" and is_source == (data[body] != 0):
        _put(data, body + 4, end[1].to_bytes(2), [body + 2])
    elif kind in ("tcp", "udp"):
        _put(data, body + (0 if is_source else 2), end[1].to_bytes(2), own)


def _moved(frame: bytes, end: Address, *, is_source: bool) -> bytes:
    data, ip = bytearray(frame), ETHERNET_HEADER
    if _is_error(data, ip):
        body = _body_at(data, ip)
        _move(data, body + _ICMP_HEADER, end, is_source=not is_source)
        _put(data, body + 2, bytes(2), [])
        before = checksum(frame[body:])
        _put(data, body + 2, ((checksum(bytes(data[body:])) - before) % 0xFFFF).to_bytes(2), [])
    _move(data, ip, end, is_source=is_source)
    return bytes(data)


def ip_packet(protocol: int, source: str, destination: str, body: bytes) -> bytes:
    addresses = inet_aton(source), inet_aton(destination)
    header = struct.pack(
        "!BxH2xHBB2x4s4s", 0x45, _IP_HEADER + len(body), _DONT_FRAGMENT, 64, protocol, *addresses
    )
    return header[:10] + checksum(header).to_bytes(2) + header[12:] + body


def tcp_packet(source: Address, destination: Address, seq: int, ack: int, data: bytes | None) -> bytes:
    """Returns an IP packet with a TCP segment that has this data or, given None, is a reset."""
    flags = _ACK | (_RST if data is None else 0)
    segment = struct.pack("!HHIIBB6x", source[1], destination[1], seq, ack, 5 << 4, flags) + (data or b"")
    pseudo = inet_aton(source[0]) + inet_aton(destination[0]) + struct.pack("!HH", IPPROTO_TCP, len(segment))
    segment = segment[:16] + checksum(pseudo + segment).to_bytes(2) + segment[18:]
    return ip_packet(IPPROTO_TCP, source[0], destination[0], segment)


def _framed(packet: bytes) -> bytes:
    macs = mac_of(own_address(inet_ntoa(packet[16:20]))), mac_of(GATEWAY)
    return bytes.fromhex("".join(macs).replace(":", "")) + b"\x08\x00" + packet


class FrameForm:
    """Implements `PacketForm`."""

    def size(self, packet: bytes) -> int:
        return len(packet) - ETHERNET_HEADER

    def header(self, packet: bytes) -> Header:
        if not _is_error(packet, ETHERNET_HEADER):
            return _read(packet, ETHERNET_HEADER)
        quoted = _read(packet, _body_at(packet, ETHERNET_HEADER) + _ICMP_HEADER)
        return Header(quoted.protocol, quoted.destination, quoted.source, is_error=True)

    def from_(self, packet: bytes, source: Address) -> bytes:
        return _moved(packet, source, is_source=True)

    def to(self, packet: bytes, destination: Address) -> bytes:
        return _moved(packet, destination, is_source=False)

    def copy(self, packet: bytes, *, is_damaged: bool) -> bytes:
        # Two flipped bits can cancel in a checksum, and additions to one byte do not.
        return packet[:-1] + bytes([(packet[-1] + 1) % 256]) if is_damaged else packet

    def fragments(self, packet: bytes, mtu: int) -> Iterator[bytes]:
        ip, body = ETHERNET_HEADER, _body_at(packet, ETHERNET_HEADER)
        flags, step = _word(packet, ip + 6), (mtu - (body - ip)) // 8 * 8
        for start in () if flags & _DONT_FRAGMENT else range(body, len(packet), step):
            piece = bytearray(packet[:body] + packet[start : start + step])
            more = _MORE_FRAGMENTS if start + step < len(packet) else 0
            _put(piece, ip + 2, (len(piece) - ip).to_bytes(2), [ip + 10])
            _put(piece, ip + 6, ((flags | more) + (start - body) // 8).to_bytes(2), [ip + 10])
            yield bytes(piece)

    def too_large(self, packet: bytes, mtu: int) -> bytes:
        quoted = packet[ETHERNET_HEADER:][: _LARGEST_ICMP - _IP_HEADER - _ICMP_HEADER]
        message = struct.pack("!BB4xH", _UNREACHABLE, _NEEDS_FRAGMENTING, mtu) + quoted
        message = message[:2] + checksum(message).to_bytes(2) + message[4:]
        return _framed(ip_packet(IPPROTO_ICMP, GATEWAY, inet_ntoa(quoted[12:16]), message))

    def reset(self, source: Address, destination: Address, seq: int, ack: int) -> bytes:
        return _framed(tcp_packet(source, destination, seq, ack, None))
