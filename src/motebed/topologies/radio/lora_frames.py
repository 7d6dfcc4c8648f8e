"""Holds the constants of LoRa at 125 kHz and of LoRaWAN's EU868 band, and gives a frame's time on air."""

import math

from motebed.topologies.radio.medium import Outline

SPREADING_FACTORS = range(7, 13)
LARGEST_PAYLOAD = {7: 222, 8: 222, 9: 115, 10: 51, 11: 51, 12: 51}
"""The bytes that an application may put into one frame (LoRaWAN Regional Parameters, EU863-870)."""
GAIN = {7: 0.0, 8: 3.0, 9: 6.0, 10: 9.0, 11: 10.0, 12: 13.0}
"""By how many dB a receiver is more sensitive than at spreading factor 7 (SX1276 data sheet, band 1)."""
CAPTURE_MARGIN = 6.0
"""By how many dB a frame must exceed all that overlaps it, to survive (Bor et al., MSWiM 2016)."""
FIRST_WINDOW, SECOND_WINDOW = 1.0, 2.0
SECOND_WINDOW_FACTOR, SECOND_WINDOW_DUTY_CYCLE = 12, 0.1
PREAMBLE = 8
OVERHEAD = 13
"""LoRaWAN's headers, port and integrity code."""
_BANDWIDTH = 125_000
_CODING_RATE = 1
_IP_AND_UDP = 28


def symbol_time(factor: int) -> float:
    return float(2**factor / _BANDWIDTH)


def time_on_air(size: int, factor: int, *, has_crc: bool = True) -> float:
    """Returns the seconds of a frame of `size` bytes, at coding rate 4/5 (Semtech AN1200.13, section 4)."""
    is_slow = symbol_time(factor) > 0.016
    bits = 8 * size - 4 * factor + 28 + 16 * has_crc
    symbols = 8 + max(0, math.ceil(bits / (4 * (factor - 2 * is_slow))) * (_CODING_RATE + 4))
    return (PREAMBLE + 4.25 + symbols) * symbol_time(factor)


def payload_of(outline: Outline) -> int:
    """Returns the bytes that a packet needs. A rule of SCHC (RFC 9011) replaces IP's and UDP's headers."""
    return outline.size - (_IP_AND_UDP if outline.is_udp else 0)
