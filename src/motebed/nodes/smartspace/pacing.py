"""Decides how long a client waits until its next check. All times are seconds."""

from dataclasses import dataclass

_GAIN = 1 / 8
_LONGEST_GAP = 60.0


@dataclass
class Pace:
    """Keeps the interval between checks fixed. A subclass adapts it in `checked`."""

    interval: float
    alpha: float
    delta: float

    def checked(self, updates: int, losses: int) -> None:
        """Adapts the interval to a check that found `updates` since the last, `losses` of them unseen."""


class Aimd(Pace):
    """Divides the interval by alpha after a loss, and otherwise adds delta.

    This is equation 4 of Vdovenko, Bogoiavlenskaia and Korzun.
    """

    def checked(self, updates: int, losses: int) -> None:
        self.interval = self.interval / self.alpha if losses else self.interval + self.delta


class Hybrid(Aimd):
    """Applies AIMD beside a subscription, where whatever a check finds is something that was lost."""

    def checked(self, updates: int, losses: int) -> None:
        super().checked(updates, updates)


@dataclass
class _Estimating(Pace):
    """Estimates the gap between updates, from moving averages of the interval and of the updates found."""

    def __post_init__(self) -> None:
        self._mean_interval, self._mean_updates = self.interval, 1.0

    def _gap_after(self, updates: int) -> float:
        self._mean_interval += _GAIN * (self.interval - self._mean_interval)
        self._mean_updates += _GAIN * (updates - self._mean_updates)
        return self._mean_interval / max(self._mean_updates, self._mean_interval / _LONGEST_GAP)


class SelfTuning(_Estimating, Aimd):
    """Applies AIMD with a step that is a third of the estimated gap between updates."""

    def checked(self, updates: int, losses: int) -> None:
        self.delta = self._gap_after(updates) / 3
        super().checked(updates, losses)


class Direct(_Estimating):
    """Checks once in each estimated gap between updates."""

    def checked(self, updates: int, losses: int) -> None:
        self.interval = self._gap_after(updates)


PACES = {"fixed": Pace, "aimd": Aimd, "self-tuning": SelfTuning, "direct": Direct, "hybrid": Hybrid}
