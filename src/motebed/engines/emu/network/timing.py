"""Judges whether the userspace switch and shaper kept up, and says what to do if they did not."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from motebed.engines.emu.lag import STALL, Lag
from motebed.topologies.radio import lora_frames, wpan_frames
from motebed.topologies.radio.channel import Channel, Kind

_SWITCH = "the userspace switch"
_SWITCH_ADVICE = (
    "Send less, use fewer switches or nodes, free the CPUs, or use a kernel with the openvswitch module."
)
_SHAPER = "the userspace shaper"
_SHAPER_ADVICE = "Send less, shape fewer links, free the CPUs, or use a kernel with netem."
_FRAME_TIMES: dict[Kind, float] = {
    "802.15.4": wpan_frames.airtime(wpan_frames.LARGEST_FRAME),
    "lora": lora_frames.time_on_air(lora_frames.OVERHEAD, lora_frames.SPREADING_FACTORS[0]),
}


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


def doubt_on_air(channels: Iterable[Channel], lags: Mapping[str, Lag], speedup: float) -> str | None:
    """Complains of lateness that is harmless on a link, but not on a shared channel.

    A late process sends all that fell due meanwhile at once. Where that is longer than a frame, it makes
    packets contend that would not have met.
    """
    channel = min(channels, key=lambda each: _FRAME_TIMES[each.kind], default=None)
    who = max(lags, key=lambda each: lags[each].steady, default=None)
    if channel is None or who is None or (late := lags[who].steady * speedup) <= _FRAME_TIMES[channel.kind]:
        return None
    advice = "Lower --speedup" if speedup > 1 else "Free the CPUs"
    return (
        f"the machine fell behind: {who} was {late * 1000:.1f} ms of scenario time late on average, which "
        f"bunches the packets on {channel.name!r}. {advice}, or use --virtual-time."
    )


def _dropped(who: str, packets: int) -> str:
    return f"the machine fell behind: {who} dropped {packets} packets that no link lost"
