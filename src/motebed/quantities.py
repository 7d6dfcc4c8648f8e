"""Reads numbers with units, such as `20ms`, `10%`, `250kbit` and `64B`."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from motebed.errors import did_you_mean

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
_QUANTITY = re.compile(rf"({NUMBER})\s*(.*)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Dimension:
    """Reads one kind of quantity. `parse` gives seconds, a ratio, bits a second or bytes."""

    noun: str
    example: str
    units: Mapping[str, str]
    likely_units: tuple[str, ...]
    bare_numbers: bool = False
    most: float = math.inf

    def parse(self, value: object) -> float:
        found = _QUANTITY.fullmatch(str(value).strip()) if isinstance(value, str | int | float) else None
        if found is None:
            raise ValueError(f"{value!r} is not a {self.noun}; write one like {self.example}")
        digits, unit = found.groups()
        # Decimal keeps 20ms equal to 0.02s to the last bit.
        amount = float(Decimal(digits) * self._scale(digits, unit))
        if amount < 0:
            raise ValueError(f"a {self.noun} cannot be negative, and {value!r} is")
        if amount > self.most or math.isinf(amount):
            raise ValueError(f"{value!r} is too large for a {self.noun}")
        return amount

    def _scale(self, digits: str, unit: str) -> Decimal:
        if not unit:
            if self.bare_numbers or Decimal(digits) == 0:
                return Decimal(1)
            raise ValueError(f"{digits} needs a unit. Did you mean {self._likely_spellings(digits)}?")
        if unit.startswith(","):
            raise ValueError(f"{digits}{unit} holds a comma; write decimals with a point")
        if unit[0].isdigit():
            raise ValueError(f"'{digits} {unit}' holds a space; write the number without")
        if unit.endswith("Bps"):
            raise ValueError(f"{unit!r} may mean bits or bytes; write a {self.noun} like {self.example}")
        if unit == "m" and "min" in self.units:
            raise ValueError(f"'m' is not a unit of time. Did you mean {digits}min or {digits}ms?")
        for known, scale in self.units.items():
            if known.casefold() == unit.casefold():
                return Decimal(scale)
        raise ValueError(f"{unit!r} is not a unit of {self.noun}. {did_you_mean(unit, self.units)}")

    def _likely_spellings(self, digits: str) -> str:
        spellings = [digits + unit for unit in self.likely_units]
        if "%" in self.units and 0 < Decimal(digits) <= 1:
            spellings.append(f"{(Decimal(digits) * 100).normalize():f}%")
        return " or ".join(spellings)


def _spelled(scales: Mapping[str, str]) -> dict[str, str]:
    return {unit: scale for spellings, scale in scales.items() for unit in spellings.split()}


TIME = Dimension(
    "time",
    "20ms, 1.5s or 2min",
    _spelled({"us µs": "1e-6", "ms": "1e-3", "s sec": "1", "min": "60", "h": "3600", "d": "86400"}),
    likely_units=("ms", "s"),
    most=1e9,
)
SHARE = Dimension("percentage", "5%", {"%": "0.01"}, likely_units=("%",), most=1)
RATE = Dimension(
    "rate",
    "250kbit or 10Mbit",
    _spelled(
        {
            "bit bit/s bps": "1",
            "kbit kbit/s kbps": "1e3",
            "Mbit Mbit/s Mbps": "1e6",
            "Gbit Gbit/s Gbps": "1e9",
        }
    ),
    likely_units=("kbit", "Mbit"),
    most=1e13,
)
SIZE = Dimension(
    "size",
    "64B or 2kB",
    _spelled(
        {
            "B byte bytes": "1",
            "kB": "1e3",
            "MB": "1e6",
            "GB": "1e9",
            "KiB": str(2**10),
            "MiB": str(2**20),
            "GiB": str(2**30),
        }
    ),
    likely_units=("B",),
    bare_numbers=True,
)


def magnitude(value: object) -> float | None:
    """Returns the value of a bare number, or of any quantity in its base unit. Else it returns None."""
    return _magnitude(str(value).strip())


@lru_cache(maxsize=4096)
def _magnitude(text: str) -> float | None:
    if re.fullmatch(NUMBER, text):
        return float(text) if math.isfinite(float(text)) else None
    return dimension.parse(text) if (dimension := dimension_of(text)) else None


def dimension_of(text: str) -> Dimension | None:
    """Returns the kind of quantity that the text is, or None if it has no known unit."""
    for dimension in () if re.fullmatch(NUMBER, text.strip()) else (TIME, SHARE, RATE, SIZE):
        with suppress(ValueError):
            dimension.parse(text)
            return dimension
    return None
