"""Translates the link model into netem's terms: what it can follow, and the settings for each moment."""

import heapq
import math
from collections.abc import Iterator, Mapping
from itertools import count, groupby, pairwise
from typing import TypeVar

from motebed.engines.emu.network.frames import ETHERNET_HEADER
from motebed.topologies.curves import Chances, Constant, Curve, Saw, Steps
from motebed.topologies.link import BurstyLoss, Profile

Key = TypeVar("Key")

# netem drops past its limit, and counts what it only delays.
_NO_LIMIT = 100_000_000
# A saw becomes a staircase whose steps are no higher than these.
_DELAY_STEP = 0.0005
_LOSS_STEP = 0.005
_RELATIVE_RATE_STEP = 0.01
_SHORTEST_HOLD = 0.005
_MOST_CHANGES_A_SECOND = 4000
# Older versions of tc keep a delay in 32 bits of 64 ns.
_LONGEST_DELAY = 250.0


def _curves(profile: Profile) -> Iterator[tuple[Curve, float]]:
    """Yields each curve of a profile, with the height of the steps in which netem follows it."""
    yield profile.delay, _DELAY_STEP
    yield profile.jitter, _DELAY_STEP
    if not isinstance(profile.loss, BurstyLoss):
        yield profile.loss, _LOSS_STEP
    yield profile.rate, profile.rate.at(0.0) * _RELATIVE_RATE_STEP


def _stair_length(saw: Saw, height: float) -> float:
    return saw.period / max(1, math.ceil((saw.high - saw.low) / height))


def _shortest_hold(curve: Curve, height: float) -> float:
    if isinstance(curve, Saw):
        return _stair_length(curve, height)
    times = curve.times if isinstance(curve, Steps) else ()
    return min((later - earlier for earlier, later in pairwise(times)), default=math.inf)


def highest(curve: Curve) -> float:
    if isinstance(curve, Saw):
        return curve.high
    return max(curve.values) if isinstance(curve, Steps) else curve.typical


def _obstacle(profile: Profile, speedup: float) -> str | None:
    phases = profile.phases
    if profile.is_impaired:
        return "it has `duplicate`, `corrupt` or `mtu`"
    if any(isinstance(phase.rate, Chances) for phase in phases):
        return "its rate is a Mahimahi trace"
    curves = [each for phase in phases for each in _curves(phase)]
    if min(_shortest_hold(*each) for each in curves) / speedup < _SHORTEST_HOLD:
        return "it changes too fast"
    if max(highest(phase.delay) + highest(phase.jitter) for phase in phases) / speedup > _LONGEST_DELAY:
        return "its delay is too long"
    is_delay_fixed = isinstance(profile.delay, Constant) and all(p.delay == profile.delay for p in phases)
    if profile.ever_has_rate and not is_delay_fixed:
        return "behind a rate, netem would take the delay in force when a packet leaves the queue"
    varies = not all(isinstance(curve, Constant) for curve, _ in curves)
    if varies and any(isinstance(phase.loss, BurstyLoss) for phase in phases):
        return "each change to netem would end a burst of loss"
    return None


def obstacles(profiles: Mapping[Key, Profile], speedup: float) -> dict[Key, str]:
    """Returns the reason why netem cannot follow a profile, for each that it cannot."""
    found = {key: why for key, profile in profiles.items() if (why := _obstacle(profile, speedup))}
    load = {
        key: sum(
            speedup / _stair_length(c, height)
            for phase in profile.phases
            for c, height in _curves(phase)
            if isinstance(c, Saw)
        )
        for key, profile in profiles.items()
        if key not in found
    }
    if sum(load.values()) > _MOST_CHANGES_A_SECOND:
        found |= {key: "too many links change at once" for key, changes in load.items() if changes}
    return found


def change_times(profile: Profile) -> Iterator[float]:
    """Yields, in order, the times after 0 at which netem's settings change. For a saw it never ends."""

    def of(curve: Curve, height: float) -> Iterator[float]:
        if isinstance(curve, Saw):
            length = _stair_length(curve, height)
            return (length * stairs for stairs in count(1))
        return iter(curve.times[1:] if isinstance(curve, Steps) else ())

    schedules = [of(*each) for phase in profile.phases for each in _curves(phase)]
    return (time for time, _ in groupby(heapq.merge((start for start, _ in profile.later), *schedules)))


def _held(curve: Curve, height: float, time: float) -> float:
    """Returns the value that netem holds at that time. For a saw, that is the middle of the stair."""
    if not isinstance(curve, Saw):
        return curve.at(time)
    length = _stair_length(curve, height)
    return curve.at((math.floor(time / length + 1e-6) + 0.5) * length)


def stages(profile: Profile, time: float | None, speedup: float) -> list[str]:
    """Returns the arguments of the netem qdiscs that a packet passes in turn, at a time or in set-up (None).

    A rate takes a qdisc of its own, so that only packets that wait for the transmitter fill the queue. Every
    setting is always given, since `tc qdisc change` keeps some of those that are left out.
    """
    has_rate = profile.ever_has_rate
    if time is None:
        delay = f"limit {_NO_LIMIT} delay {profile.setup_delay / speedup * 1e6:.0f}us"
        return [f"limit {_NO_LIMIT}", delay] if has_rate else [delay]

    profile = profile.at(time)
    held_delay, held_jitter, *rest, rate = (_held(curve, height, time) for curve, height in _curves(profile))
    delay = f"delay {held_delay / speedup * 1e6:.0f}us {held_jitter / speedup * 1e6:.0f}us"
    if isinstance(bursts := profile.loss, BurstyLoss):
        chances = (bursts.enter, bursts.leave, bursts.bad, bursts.good)
        loss = "loss gemodel " + " ".join(f"{chance:.7%}" for chance in chances)
    else:
        loss = f"loss random {rest[0]:.7%}"
    if not has_rate:
        return [f"limit {_NO_LIMIT} {loss} {delay}"]
    if math.isinf(rate):
        return [f"limit {_NO_LIMIT} {loss} rate 0bit", f"limit {_NO_LIMIT} {delay}"]
    limit = _NO_LIMIT if profile.queue is None else min(profile.queue + 1, _NO_LIMIT)
    transmitter = f"rate {max(8, rate * speedup):.0f}bit -{ETHERNET_HEADER}"
    return [f"limit {limit} {loss} {transmitter}", f"limit {_NO_LIMIT} {delay}"]
