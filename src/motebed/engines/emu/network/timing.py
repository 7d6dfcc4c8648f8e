"""Judges whether the userspace switch and shaper kept up, and says what to do if they did not."""

from collections.abc import Mapping
from dataclasses import dataclass

from motebed.engines.emu.lag import STALL, Lag

_SWITCH = "the userspace switch"
_SWITCH_ADVICE = (
    "Send less, use fewer switches or nodes, free the CPUs, or use a kernel with the openvswitch module."
)
_SHAPER = "the userspace shaper"
_SHAPER_ADVICE = "Send less, shape fewer links, free the CPUs, or use a kernel with netem."


@dataclass(frozen=True)
class SwitchTiming:
    """Sums up how the userspace switch delayed and dropped packets, in real seconds."""

    lags: Mapping[int, Lag]
    """The total wait of the packets that came through, by the number of switches that they crossed."""
    stuck_for: float = 0.0
    """The age of the oldest frame that the switch had not read when the run ended."""
    dropped: int = 0

    @property
    def worst(self) -> float:
        return max([self.stuck_for, *(lag.worst for lag in self.lags.values())])

    @property
    def mean(self) -> float:
        """Returns the mean wait on the length of path where that is greatest."""
        return max((lag.mean for lag in self.lags.values()), default=0.0)

    def doubt(self) -> str | None:
        """Returns the gravest reason to distrust the run, if there is one."""
        if self.dropped:
            return f"{_dropped(_SWITCH, self.dropped)}. {_SWITCH_ADVICE}"
        if self.stuck_for > STALL:
            how_late = f"{self.stuck_for:.2f} s late when the run ended"
            return f"the machine fell behind: {_SWITCH} was {how_late}. {_SWITCH_ADVICE}"
        for crossed in sorted(self.lags, reverse=True):
            if complaint := self.lags[crossed].complaint(_SWITCH):
                path = f", on a path over {crossed} switches" if crossed > 1 else ""
                return f"{complaint}{path}. {_SWITCH_ADVICE}"
        return None


@dataclass(frozen=True)
class ShaperTiming:
    """Sums up how late the userspace shaper was, in real seconds, and what it dropped."""

    lag: Lag
    """The shaper's lateness on a single link."""
    most_links: int
    """The most links that the shaper carries on any one path between hosts."""
    dropped: int = 0

    @property
    def worst(self) -> float:
        return self.lag.worst

    def doubt(self) -> str | None:
        """Returns the gravest reason to distrust the run, if there is one."""
        if self.dropped:
            return f"{_dropped(_SHAPER, self.dropped)}. {_SHAPER_ADVICE}"
        complaint = self.lag.complaint(_SHAPER) or self.lag.complaint_on_path(_SHAPER, self.most_links)
        return f"{complaint}. {_SHAPER_ADVICE}" if complaint else None


def _dropped(who: str, packets: int) -> str:
    return f"the machine fell behind: {who} dropped {packets} packets that no link lost"
