"""Reduces a stream of points or events to what a chart can draw, in memory that does not grow with it."""

import math
from collections import Counter

from motebed.experiments.viewer.page_data import Series

Point = tuple[float, float]


class Extremes:
    """Keeps every point of a short series. Of a long one it keeps the lowest and highest of each stretch."""

    def __init__(self, most: int) -> None:
        self.is_thinned = False
        self.highest = -math.inf
        self._most = most
        self._width = 1e-6
        self._stretches: dict[float, list[Point]] = {}

    def add(self, time: float, value: float) -> None:
        self.highest = value if value > self.highest else self.highest
        if (ends := self._stretches.get(key := time // self._width)) is None:
            self._stretches[key] = [(time, value), (time, value)]
            if len(self._stretches) > self._most:
                self._thin()
        elif value < ends[0][1]:
            ends[0] = time, value
        elif value > ends[1][1]:
            ends[1] = time, value

    def series(self, name: str) -> Series:
        points = sorted({point for ends in self._stretches.values() for point in ends})
        return Series(name, [time for time, _ in points], [round(value, 6) for _, value in points])

    def _thin(self) -> None:
        points = [point for ends in self._stretches.values() for point in ends]
        span = max(points)[0] - min(points)[0]
        self.is_thinned, self._stretches = True, {}
        self._width = max(2 * self._width, 2 * span / self._most)
        for point in points:
            self.add(*point)


class Rates:
    """Counts events of several kinds by stretches of time, which widen as a long run goes on."""

    _MOST_STRETCHES = 600

    def __init__(self, width: float, *names: str) -> None:
        self.width = width
        self._counts: dict[str, Counter[int]] = {name: Counter() for name in names}

    def add(self, name: str, time: float) -> None:
        if time >= 0:
            self._counts[name][int(time / self.width)] += 1
            while time > self.width * self._MOST_STRETCHES:
                self._widen()

    def series(self, end: float) -> list[Series]:
        """Returns the events a second of each kind that has any, up to that time."""
        stretches = range(min(int(end / self.width), self._MOST_STRETCHES) + 1)
        times = [round(number * self.width, 6) for number in stretches]
        # The run ends within the last one. A very short piece would make a spike of one event.
        widths = [min(self.width, max(end - time, self.width / 4)) for time in times]
        return [
            Series(name, times, [float(f"{counts[number] / widths[number]:.6g}") for number in stretches])
            for name, counts in self._counts.items()
            if counts
        ]

    def _widen(self) -> None:
        self.width *= 2
        for name, counts in self._counts.items():
            self._counts[name] = wider = Counter[int]()
            for number, count in counts.items():
                wider[number // 2] += count
