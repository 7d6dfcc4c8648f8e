"""Computes the energy of a notification in joules, by equations 13 and 14 of Lai, Wang and Lin."""

_CIRCUITS = 50e-9
_AMPLIFIER = 100e-12


def to_send(size: int, metres: float) -> float:
    return round((_CIRCUITS + _AMPLIFIER * metres**2) * 8 * size, 12)


def to_receive(size: int) -> float:
    return round(_CIRCUITS * 8 * size, 12)
