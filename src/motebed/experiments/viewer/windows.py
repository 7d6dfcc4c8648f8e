"""Chooses which packets of a long run the page holds."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class Windows(Generic[_Item]):
    """Keeps all of a run's items if they are few, and otherwise an equal share around each of some times."""

    def __init__(self, most: int, total: int, times: Sequence[float]) -> None:
        self.seen = 0
        self._times = deque(sorted(times) if total > most else [-math.inf])
        self._share = most // len(self._times)
        self._lead: deque[tuple[float, _Item]] = deque(maxlen=self._share // 4)
        """The latest items that are not kept. A window opens with them, to show what led up to it."""
        self._left = 0
        self._kept: list[_Item] = []
        self._spans: list[list[float]] = []
        self._is_gap = True

    def add(self, time: float, item: _Item) -> None:
        self.seen += 1
        while self._times and self._times[0] <= time:
            self._times.popleft()
            self._left += self._share - len(self._lead)
            while self._lead:
                self._keep(*self._lead.popleft())
        if self._left:
            self._left -= 1
            self._keep(time, item)
        else:
            self._is_gap |= len(self._lead) == self._lead.maxlen
            self._lead.append((time, item))

    def kept(self) -> list[_Item]:
        return self._kept

    def spans(self) -> list[tuple[float, float]]:
        """Returns the stretches of time that the kept items cover."""
        return [(start, end) for start, end in self._spans]

    def _keep(self, time: float, item: _Item) -> None:
        self._kept.append(item)
        if self._is_gap:
            self._spans.append([time, time])
            self._is_gap = False
        self._spans[-1][1] = max(self._spans[-1][1], time)


class Latest(Generic[_Item]):
    """Keeps the latest items of a run that is going on."""

    def __init__(self, most: int) -> None:
        self.seen = 0
        self._latest: deque[tuple[float, _Item]] = deque(maxlen=most)

    def add(self, time: float, item: _Item) -> None:
        self.seen += 1
        self._latest.append((time, item))

    def kept(self) -> list[_Item]:
        return [item for _, item in self._latest]

    def spans(self) -> list[tuple[float, float]]:
        return [(self._latest[0][0], self._latest[-1][0])] if self._latest else []
