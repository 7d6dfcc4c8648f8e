"""Defines values that vary with scenario time.

Each gives its value at a time by `at`, and by `typical` one number that stands for the whole run.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

CHANCE_BYTES = 1500


@dataclass(frozen=True)
class Constant:
    value: float

    def at(self, time: float) -> float:
        return self.value

    @property
    def typical(self) -> float:
        return self.value


@dataclass(frozen=True)
class Saw:
    """Rises from `low` to `high` over each period, then falls at once."""

    low: float
    high: float
    period: float

    def at(self, time: float) -> float:
        return self.low + (self.high - self.low) * (time / self.period % 1.0)

    @property
    def typical(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class Steps:
    """Holds each value from its time until the next. The first time is 0."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, time: float) -> float:
        return self.values[bisect_right(self.times, time) - 1]

    @property
    def typical(self) -> float:
        return self.values[0]


@dataclass(frozen=True)
class Chances:
    """Gives a rate as Mahimahi does: as the times of chances to send 1,500 bytes, looping after the last."""

    times: tuple[float, ...]

    def at(self, time: float) -> float:
        return self.typical

    @property
    def typical(self) -> float:
        return len(self.times) * CHANCE_BYTES * 8 / self.times[-1]

    def time_of(self, number: int) -> float:
        """Returns the time of a chance, by its number from 0."""
        loops, place = divmod(number, len(self.times))
        return loops * self.times[-1] + self.times[place]

    def first_from(self, time: float) -> int:
        """Returns the number of the first chance that is not before this time."""
        loops = max(0, math.ceil(time / self.times[-1]) - 1)
        return loops * len(self.times) + bisect_left(self.times, time - loops * self.times[-1])


Curve = Constant | Saw | Steps | Chances
