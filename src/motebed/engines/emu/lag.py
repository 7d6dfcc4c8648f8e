"""Measures how late a process is, and judges whether the machine kept to the schedule."""

from dataclasses import asdict, dataclass
from typing import Any

_LATE = 0.020
_LATE_IN_SCENARIO_TIME = 0.100
_MOST_LATE_SHARE = 0.05
_MOST_LATE_ANYWAY = 5
STALL = 0.5


def late_after(speedup: float) -> float:
    """Returns the lateness, in real seconds, beyond which an event counts as late."""
    return min(_LATE, _LATE_IN_SCENARIO_TIME / speedup)


@dataclass(slots=True)
class Lag:
    """Adds up how late one process was for what it had to do at set times, in real seconds."""

    threshold: float
    events: int = 0
    late: int = 0
    worst: float = 0.0
    total: float = 0.0

    @property
    def mean(self) -> float:
        return self.total / self.events if self.events else 0.0

    def add(self, lateness: float) -> None:
        self.events += 1
        self.total += lateness
        if lateness > self.threshold:
            self.late += 1
        if lateness > self.worst:
            self.worst = lateness

    @property
    def steady(self) -> float:
        """Returns the mean without the worst event, so that one hiccup among few events is forgiven."""
        return (self.total - self.worst) / max(self.events - 1, 1)

    def as_facts(self) -> dict[str, Any]:
        return asdict(self)

    def complaint(self, who: str) -> str | None:
        """Returns why this lateness spoils the run, or None.

        Any shared machine hiccups, so only a long stall or steady lateness counts.
        """
        if self.worst > STALL:
            return f"the machine fell behind: {who} was up to {self.worst:.2f} s late"
        if self.late > max(_MOST_LATE_ANYWAY, _MOST_LATE_SHARE * self.events):
            how_often = f"over {self.threshold * 1000:g} ms late {self.late / self.events:.0%} of the time"
            return f"the machine fell behind: {who} was {how_often}"
        return None

    def complaint_on_path(self, who: str, links: int) -> str | None:
        """Complains of lateness that is harmless on one link, but adds up over so many in a row."""
        on_path = links * self.steady
        if links > 1 and on_path > self.threshold:
            how_late = f"{on_path * 1000:.3g} ms late on average, on a path over {links} links"
            return f"the machine fell behind: {who} was {how_late}"
        return None
