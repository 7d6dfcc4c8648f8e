"""Encodes GaCoAP's two options, of two bytes each, which pass between a device and its gateway.

The numbers are from the experimental range, and say "elective" and "not to be forwarded".
"""

import math
from functools import lru_cache

from motebed.nodes.coap.message import Message

RTT_OPTION = 65002
"""A device's report: the retransmission flag, then 15 bits of time. It is empty while nothing is new."""
RTO_OPTION = 65006
"""The RTO that the gateway has computed, in 16 bits of time."""
BROADCAST_PORT = 61616

_TICK = 0.005
_FLAG = 0x8000


def _ticks(seconds: float, most: int) -> int:
    return min(max(math.ceil(seconds / _TICK), 1), most)


def encode_report(report: tuple[float, bool] | None) -> bytes:
    """Encodes a round-trip time and whether its message was retransmitted."""
    if report is None:
        return b""
    rtt, retransmitted = report
    flag = _FLAG if retransmitted else 0
    return (flag | _ticks(rtt, _FLAG - 1)).to_bytes(2)


def decode_report(value: bytes) -> tuple[float, bool] | None:
    """Returns the round-trip time and the retransmission flag, or None if the value holds no report."""
    number = int.from_bytes(value)
    return (number % _FLAG * _TICK, number >= _FLAG) if len(value) == 2 else None


def encode_rto(rto: float) -> bytes:
    return _ticks(rto, 0xFFFF).to_bytes(2)


def rto_in(message: Message) -> float | None:
    """Returns the RTO that a message carries, in seconds, or None."""
    return _rto_in(message.options)


@lru_cache(maxsize=4096)
def _rto_in(options: bytes) -> float | None:
    value = Message(0, options).option(RTO_OPTION)
    if value is None or len(value) != 2:
        return None
    ticks = int.from_bytes(value)
    return ticks * _TICK if ticks else None
