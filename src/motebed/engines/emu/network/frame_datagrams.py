"""Finds the UDP datagram that a frame belongs to, so that the userspace shaper can say what it has lost."""

import socket
from collections import OrderedDict

from motebed.engines.emu.network.frames import ETHERNET_HEADER

_UDP_HEADER = 8
_MOST_DATAGRAMS = 1000


def is_udp(frame: bytes) -> bool:
    return frame[23] == socket.IPPROTO_UDP


def is_later_fragment(frame: bytes) -> bool:
    return bool(frame[20] & 0x1F or frame[21])


def addresses_of(frame: bytes) -> tuple[str, str]:
    """Returns the source and the destination address of an Ethernet frame's IPv4 packet."""
    return socket.inet_ntoa(frame[26:30]), socket.inet_ntoa(frame[30:34])


class Datagrams:
    """Remembers the first fragments of recent UDP datagrams, since only those show a message's id."""

    def __init__(self) -> None:
        self._first: OrderedDict[bytes, bytes] = OrderedDict()

    def note(self, frame: bytes) -> None:
        is_first_of_several = frame[20:22] == b"\x20\x00"
        if is_first_of_several and is_udp(frame):
            self._first[_identity(frame)] = frame
            if len(self._first) > _MOST_DATAGRAMS:
                self._first.popitem(last=False)

    def datagram_in(self, frame: bytes) -> tuple[bytes, str] | None:
        """Returns the payload and the destination of a frame's datagram, or None if it is not UDP."""
        return (self._payload_of(frame), addresses_of(frame)[1]) if is_udp(frame) else None

    def _payload_of(self, frame: bytes) -> bytes:
        """Returns the start of the datagram that the frame belongs to, or nothing if that was not seen."""
        first = self._first.get(_identity(frame)) if is_later_fragment(frame) else frame
        if first is None:
            return b""
        ip_header = 4 * (first[ETHERNET_HEADER] & 0x0F)
        return first[ETHERNET_HEADER + ip_header + _UDP_HEADER :]


def _identity(frame: bytes) -> bytes:
    """Returns what all fragments of a datagram share on either side of a NAT: the IP id and the two hosts."""
    return frame[18:20] + frame[28:30] + frame[32:34]
