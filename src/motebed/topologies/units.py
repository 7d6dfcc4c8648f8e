"""Reads the units and amounts of measured data, which has more spellings than a scenario does."""

import re
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache

from motebed.quantities import NUMBER, RATE, SHARE, TIME

# A trace's times may be dates, in seconds since 1970.
DIMENSIONS = {"time": replace(TIME, most=1e11), "delay": TIME, "jitter": TIME, "loss": SHARE, "rate": RATE}
_OF_TIME = {
    "ns|nsecs?|nanos|nano ?seconds?": "1e-9",
    "[uµμ](s|secs?)|micros|micro ?seconds?": "1e-6",
    "ms|msecs?|millis|milli ?seconds?": "1e-3",
    "s|secs?|seconds?": "1",
    "mins?|minutes?": "60",
    "h|hrs?|hours?": "3600",
    "d|days?": "86400",
}
_OF_LOSS = {
    "%|pct|perc|per ?cent|percentage": "0.01",
    r"fraction|frac|ratio|probability|prob|0(-|\.\.)1": "1",
}
_PREFIXES = {"": "1", "k|kilo": "1e3", "m|mega": "1e6", "g|giga": "1e9"}
_A_SECOND = "(/| | per |p)(s|sec|second)"
_OF_RATE = {
    # `MBps` and `mb_s` are written for bits and for bytes alike, and so are neither.
    f"({prefix}) ?({words})": str(Decimal(scale) * bits)
    for prefix, scale in _PREFIXES.items()
    for words, bits in (
        (f"bits?({_A_SECOND})?|(?!(?-i:Bps))bps|(?-i:b)/s(ec)?", 1),
        (f"bytes?{_A_SECOND}|(?-i:B/s)(ec)?", 8),
    )
}
_SCALES = {"time": _OF_TIME, "delay": _OF_TIME, "jitter": _OF_TIME, "loss": _OF_LOSS, "rate": _OF_RATE}
_AMOUNT = re.compile(rf"({NUMBER})\s*(.*)")
_MISSING = {"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none"}


class NoUnit(ValueError):
    """Says that a number has no unit, neither beside it nor in its heading."""


@lru_cache(maxsize=256)
def scale_of(name: str, unit: str) -> Decimal | None:
    """Returns how many seconds, bits a second or wholes a unit is, or None if it is none of that value's."""
    unit = unit.replace("_", " ").strip()
    for words, scale in _SCALES[name].items():
        if re.fullmatch(words, unit, re.IGNORECASE):
            return Decimal(scale)
    # Rows may be counted in steps, as in `time (200ms)`.
    if name == "time" and unit[:1].isdigit():
        with suppress(ValueError):
            return Decimal(str(TIME.parse(unit))) or None
    return None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def amount(name: str, text: str, scale: Decimal | None) -> float:
    """Reads a value. `scale` is that of its heading, for a bare number. Raises ValueError."""
    dimension = DIMENSIONS[name]
    if found := _AMOUNT.fullmatch(text):
        number = Decimal(found[1])
        if found[2]:
            scale = None if found[2][0].isdigit() else scale_of(name, found[2])
        elif scale is None and number:
            raise NoUnit(f"{text[:40]} needs a unit")
        if scale is not None:
            # Decimal keeps 20ms equal to 0.02s to the last bit.
            value = float(number * scale)
            if value < 0:
                raise ValueError(f"a {dimension.noun} cannot be negative, and {text[:40]!r} is")
            if value > dimension.most:
                raise ValueError(f"{text[:40]!r} is too large for a {dimension.noun}")
            return value
    return dimension.parse(text[:80])
