"""Holds the constants of IEEE 802.15.4-2006 at 2.4 GHz, and cuts a packet into frames as 6LoWPAN would.

The packets of a run are IPv4. On the air each costs what its IPv6 twin would, with RFC 6282's compression.
"""

import math
from functools import lru_cache

from motebed.topologies.radio.medium import Outline

SYMBOL = 16e-6
BYTE = 2 * SYMBOL
BACKOFF_PERIOD = 20 * SYMBOL
"""aUnitBackoffPeriod."""
CCA = 8 * SYMBOL
TURNAROUND = 12 * SYMBOL
"""aTurnaroundTime."""
ACK_WAIT = 54 * SYMBOL
"""macAckWaitDuration."""
LEAST_EXPONENT, MOST_EXPONENT, MOST_BACKOFFS = 3, 5, 4
"""macMinBE, macMaxBE and macMaxCSMABackoffs."""
LARGEST_FRAME = 127
ACK_FRAME = 5
# The preamble, the delimiter and the length.
_PHY_HEADER = 6
# Frame control, sequence number, one PAN id, two short addresses, and the checksum.
_MAC_OVERHEAD = 11
_SHORT_SPACING, _LONG_SPACING, _LARGEST_SHORT_FRAME = 12 * SYMBOL, 40 * SYMBOL, 18
_IPV4_HEADER, _UDP_HEADER = 20, 8
# IPHC's two bytes, and the far end's interface id. A context gives the prefixes, and the frame the node's id.
_COMPRESSED_IP = 2 + 8
# UDP keeps a byte of NHC, both ports and its checksum. Another protocol needs its number.
_COMPRESSED_UDP, _NEXT_HEADER = 7, 1
_FIRST_FRAGMENT_HEADER, _LATER_FRAGMENT_HEADER = 4, 5


def airtime(frame: int) -> float:
    """Returns the seconds that a frame of so many bytes takes."""
    return (_PHY_HEADER + frame) * BYTE


def spacing_after(frame: int) -> float:
    """Returns the pause after a frame or its acknowledgement: SIFS or LIFS."""
    return _SHORT_SPACING if frame <= _LARGEST_SHORT_FRAME else _LONG_SPACING


def frames_of(outline: Outline) -> tuple[int, ...]:
    """Returns the size of each frame of a packet. Fragments hold multiples of 8 bytes (RFC 4944, 5.3)."""
    headers = _COMPRESSED_IP + (_COMPRESSED_UDP if outline.is_udp else _NEXT_HEADER)
    left, room = (
        outline.size - _IPV4_HEADER - (_UDP_HEADER if outline.is_udp else 0),
        LARGEST_FRAME - _MAC_OVERHEAD,
    )
    if headers + left <= room:
        return (_MAC_OVERHEAD + headers + left,)
    first = (room - _FIRST_FRAGMENT_HEADER - headers) // 8 * 8
    step = (room - _LATER_FRAGMENT_HEADER) // 8 * 8
    later = (
        _MAC_OVERHEAD + _LATER_FRAGMENT_HEADER + min(step, left - done) for done in range(first, left, step)
    )
    return _MAC_OVERHEAD + _FIRST_FRAGMENT_HEADER + headers + first, *later


@lru_cache(maxsize=4096)
def bit_error_rate(ratio: float) -> float:
    """Returns the chance that a bit is wrong at this ratio of signal to interference (annex E.4.1.8)."""
    terms = ((-1) ** k * math.comb(16, k) * math.exp(20 * ratio * (1 / k - 1)) for k in range(2, 17))
    return min(0.5, max(0.0, 8 / 15 / 16 * sum(terms)))
