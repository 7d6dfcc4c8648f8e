"""Reads from an Ethernet frame where its UDP datagram was going, and what it carried."""

import socket
from collections import OrderedDict

_UDP = 17
_MOST_DATAGRAMS = 1000


def is_udp(frame: bytes) -> bool:
    return frame[23] == _UDP


def addresses_of(frame: bytes) -> tuple[str, str]:
    """Returns the source and the destination."""
    return socket.inet_ntoa(frame[26:30]), socket.inet_ntoa(frame[30:34])


class Datagrams:
    """Remembers the first fragments of recent datagrams, since only those show a message's id."""

    def __init__(self) -> None:
        self._first: OrderedDict[bytes, bytes] = OrderedDict()

    def note(self, frame: bytes) -> None:
        is_first_of_several = frame[20:22] == b"\x20\x00"
        if is_first_of_several and is_udp(frame):
            self._first[_identity(frame)] = frame
            if len(self._first) > _MOST_DATAGRAMS:
                self._first.popitem(last=False)

    def payload_of(self, frame: bytes) -> bytes:
        """Returns the start of the datagram that the frame belongs to, or nothing if that was not seen."""
        if frame[20] & 0x1F or frame[21]:
            frame = self._first.get(_identity(frame), b"")
        return frame and frame[14 + 4 * (frame[14] & 0x0F) + 8 :]


def _identity(frame: bytes) -> bytes:
    return frame[18:20] + frame[26:34]
