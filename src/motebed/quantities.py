"""Reads numbers with units, such as `20ms`, `1m30s`, `10%`, `250kbit` and `64B`."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache

from motebed.errors import did_you_mean
from motebed.hints import nearest

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
_QUANTITY = re.compile(rf"({NUMBER})\s*(.*)", re.DOTALL)
_PART = r"([0-9]+(?:\.[0-9]+)?)\s*(?![eE][0-9])([^\W\d_]+)"
COMPOUND_TIME = rf"{_PART}(?:\s*{_PART}){{1,5}}"
"""Matches a time in several units, such as `1m30s` or `1h 30min`."""
_CLOCK_TIME = re.compile(r"(?:([0-9]{1,9}):)?([0-9]{1,9}):([0-9]{2})")
_TRACE_NAME = re.compile(r"[\w./-]{1,100}\.(?:csv|tsv|log|json|txt)")
_BYTES_A_SECOND = re.compile(r"([kKMG]?)(?:B|[Bb]ytes?)/s(?:ec)?")


@dataclass(frozen=True, eq=False)
class Dimension:
    """Reads one kind of quantity. `parse` gives seconds, a ratio, bits a second or bytes."""

    noun: str
    example: str
    units: Mapping[str, str]
    likely_units: tuple[str, ...]
    bare_numbers: bool = False
    most: float = math.inf
    long_units: Mapping[str, str] = field(default_factory=dict)
    """More spellings, which are read but not listed in errors."""

    def parse(self, value: object) -> float:
        found = _QUANTITY.fullmatch(str(value).strip()) if isinstance(value, str | int | float) else None
        if found is None:
            if isinstance(value, str) and self is not SIZE and _TRACE_NAME.fullmatch(value):
                raise ValueError(
                    f"{value!r} is not a {self.noun}. A link follows a file with {{trace: {value}}}"
                )
            given = "a list" if isinstance(value, list) else "a mapping" if isinstance(value, dict) else None
            raise ValueError(f"{given or repr(value)} is not a {self.noun}; write one like {self.example}")
        digits, unit = found.groups()
        # Decimal keeps 20ms equal to 0.02s to the last bit.
        if "min" in self.units and re.fullmatch(rf"[-+]?{COMPOUND_TIME}", found[0]):
            amount = float(self._sum_of_parts(found[0]))
        else:
            amount = float(Decimal(digits) * self._scale(digits, unit))
        if amount < 0:
            raise ValueError(f"a {self.noun} cannot be negative, and {value!r} is")
        if amount > self.most or math.isinf(amount):
            raise ValueError(f"{value!r} is too large for a {self.noun}")
        return amount

    def _sum_of_parts(self, text: str) -> Decimal:
        """Adds up a time in several units. Beside another unit, `m` can only mean minutes."""
        parts = re.findall(_PART, text)
        scales = [self._scale(digits, "min" if unit in ("m", "M") else unit) for digits, unit in parts]
        if scales != sorted(set(scales), reverse=True):
            raise ValueError(f"in {text!r}, each unit must be smaller than the one before, as in 1h30m15s")
        total = sum(
            (Decimal(digits) * scale for (digits, _), scale in zip(parts, scales, strict=True)), Decimal()
        )
        return -total if text.startswith("-") else total

    def _scale(self, digits: str, unit: str) -> Decimal:
        if not unit:
            if self.bare_numbers or Decimal(digits) == 0:
                return Decimal(1)
            if Decimal(digits) < 0:
                raise ValueError(f"a {self.noun} cannot be negative, and {digits!r} is")
            raise ValueError(f"{digits} needs a unit. Did you mean {self._likely_spellings(digits)}?")
        if unit.endswith("Bps"):
            raise ValueError(f"{unit!r} may mean bits or bytes; write a {self.noun} like {self.example}")
        if (scale := self._scale_of(unit)) is None:
            raise ValueError(self._misspelling(digits, unit) or self._unknown_unit(digits, unit))
        return scale

    def _scale_of(self, unit: str) -> Decimal | None:
        for spellings in (self.units, self.long_units):
            for known, scale in spellings.items():
                if known.casefold() == unit.casefold():
                    return Decimal(scale)
        return None

    def _misspelling(self, digits: str, rest: str) -> str | None:
        """Says what is wrong where the text after the first number is more than a unit."""
        if re.match(r",[0-9]{3}(?![0-9])|_[0-9]", rest):
            return f"{digits}{rest} holds a separator; write thousands without one, and decimals with a point"
        if rest.startswith(","):
            return f"{digits}{rest} holds a comma; write decimals with a point"
        if rest[0].isdigit():
            return f"'{digits} {rest}' holds a space; write the number without"
        if "min" in self.units and (clock := _CLOCK_TIME.fullmatch(digits + rest)):
            hours, first, second = clock.groups()
            meant = f"{hours}h{first}m{second}s" if hours else f"{first}m{second}s or {first}h{second}m"
            return f"a time is written with units. Did you mean {meant}?"
        if "min" in self.units and re.fullmatch(rf"(?:{_PART}\s*){{1,5}}[0-9.]+", digits + rest):
            return f"the last number of '{digits}{rest}' needs a unit too, as in 1m30s or 1h30m"
        if re.search(r"[0-9]", rest):
            return f"'{digits}{rest}' is not one {self.noun}; write one like {self.example}"
        return None

    def _unknown_unit(self, digits: str, unit: str) -> str:
        """Returns the error for a unit. It offers no unit that would silently change the amount."""
        cause, number, folded = f"{unit!r} is not a unit of {self.noun}", Decimal(digits), unit.casefold()
        if "min" in self.units and folded == "m":
            return f"{cause}. Did you mean {digits}min or {digits}ms?"
        if "min" in self.units and folded in ("hz", "/s") and number > 0:
            return f"{cause}. For {digits} a second, write {float(1000 / number):g}ms"
        if "bit" in self.units and (in_bytes := _BYTES_A_SECOND.fullmatch(unit)):
            return f"{cause}, which counts bits. Did you mean {number * 8}{in_bytes[1].replace('K', 'k')}bit?"
        if "bit" in self.units and (in_bits := re.fullmatch(r"([kKMG])(?:b|b/s)?", unit)):
            return f"{cause}. Did you mean {digits}{in_bits[1].replace('K', 'k')}bit?"
        if "kB" in self.units and folded in ("k", "m", "g"):
            return f"{cause}. Did you mean {digits}{unit.upper().replace('K', 'k')}B?"
        if other := next((each for each in (TIME, SHARE, RATE, SIZE) if each._scale_of(unit)), None):
            return f"{cause}, but of {other.noun}; write a {self.noun} like {self.example}"
        guesses = nearest(unit, [*self.units, *self.long_units]) if len(unit) > 2 else []
        # A slip keeps the first letter. Another prefix is another unit.
        if len(set(map(self._scale_of, guesses))) == 1 and guesses[0][0].casefold() == folded[0]:
            return f"{cause}. Did you mean {guesses[0]!r}?"
        return f"{cause}. {did_you_mean('', self.units)}"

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
    long_units=_spelled(
        {
            "usec usecs microsecond microseconds": "1e-6",
            "msec msecs millisecond milliseconds": "1e-3",
            "secs second seconds": "1",
            "mins minute minutes": "60",
            "hr hrs hour hours": "3600",
            "day days": "86400",
        }
    ),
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
