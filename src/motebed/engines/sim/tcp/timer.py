"""Models the kernel's timers, which are coarser than the program's."""

import math
from collections.abc import Callable

from motebed.engines.sim.scheduler import Scheduler

# Debian's kernel ticks 250 times a second. Its timer wheel has 63 slots a level, each level 8 times coarser.
_TICK = 0.004
_SLOTS = 63
_COARSER = 8


def _on_the_wheel(deadline: float, now: float) -> float:
    """Returns when the kernel's timer wheel would fire for this deadline."""
    slot = _TICK
    while deadline - now >= _SLOTS * slot:
        slot *= _COARSER
    return (math.floor(max(deadline, now) / slot + 1e-6) + 1) * slot


class Timer:
    """Calls an action at a deadline.

    Moving the deadline later costs nothing, and TCP does so with nearly every segment.
    """

    __slots__ = ("_action", "_fires_at", "_scheduler", "_wakes_at")

    def __init__(self, scheduler: Scheduler, action: Callable[[], None]) -> None:
        self._scheduler = scheduler
        self._action = action
        self._fires_at = self._wakes_at = math.inf

    @property
    def is_set(self) -> bool:
        return self._fires_at != math.inf

    def set(self, deadline: float) -> None:
        self._fires_at = _on_the_wheel(deadline, self._scheduler.now)
        self._wake_in_time()

    def clear(self) -> None:
        self._fires_at = math.inf

    def _wake_in_time(self) -> None:
        if self._fires_at < self._wakes_at:
            self._wakes_at = self._fires_at
            self._scheduler.at(self._wakes_at, self._wake, self._wakes_at)

    def _wake(self, time: float) -> None:
        if time != self._wakes_at:
            return
        self._wakes_at = math.inf
        if self._fires_at > time:
            self._wake_in_time()
        else:
            self._fires_at = math.inf
            self._action()
