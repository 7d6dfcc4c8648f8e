"""Works out which packets netem has dropped, and why, from those that never come out of it."""

import math
from collections import deque
from collections.abc import Callable

from motebed.engines.emu.network.netem import highest
from motebed.engines.emu.network.wiring import Lane
from motebed.engines.emu.recording.journeys import Fate, Journeys, Stay
from motebed.engines.links import why_lost
from motebed.results.causes.cause import Cause
from motebed.topologies.curves import Curve, Saw, Steps
from motebed.topologies.link import ZERO, Profile


def _lowest(curve: Curve) -> float:
    if isinstance(curve, Saw):
        return curve.low
    return min(curve.values) if isinstance(curve, Steps) else curve.typical


class NetemDrops:
    """Follows one lane through the stages of `netem.stages`: any queue with its rate, and then the delay."""

    def __init__(
        self, lane: Lane, journeys: Journeys, clock: Callable[[float], float], speedup: float, patience: float
    ) -> None:
        """Takes `clock`, which turns a time of the machine into scenario time."""
        self._hop = lane.source, lane.target
        self._profile = lane.profile
        self._has_queue = lane.profile.ever_has_rate
        self._journeys = journeys
        self._clock = clock
        self._speedup = speedup
        self._patience = patience
        rates = [phase.rate for phase in lane.profile.phases]
        self._seconds_a_byte = 8 / max(8, min(map(_lowest, rates)) * speedup)
        self._keeps_order = not any(math.isinf(highest(rate)) for rate in rates)
        self._waiting: deque[tuple[Stay, Fate]] = deque()
        self._served_at = -math.inf
        self._longest_turn = 0.0

    def enter(self, packet: bytes, now: float) -> None:
        if not (stay := self._journeys.find(self._hop, packet, newest=True)):
            return
        fate = self._if_dropped(stay)
        if self._has_queue:
            self._waiting.append((stay, fate))
            self._longest_turn = max(self._longest_turn, len(packet) * self._seconds_a_byte)
        else:
            self._journeys.expect(stay, self._due(now), fate)

    def leave_queue(self, packet: bytes, now: float) -> None:
        self._served_at = now
        place = next((n for n, (stay, _) in enumerate(self._waiting) if stay.packet == packet), None)
        if place is None:
            stay = self._journeys.find(self._hop, packet, newest=True)
        else:
            # Those that it has overtaken were dropped, unless the rate has just been lifted.
            backlog = 0.0 if self._keeps_order else place * self._longest_turn
            self._doubt_first(place, self._due(now + backlog))
            stay, _ = self._waiting.popleft()
        if stay:
            self._journeys.expect(stay, self._due(now), self._unexplained(stay))

    def advance(self, now: float) -> None:
        """Gives up the packets for which the transmitter has stood idle."""
        before = now - self._longest_turn - self._patience
        while self._waiting and max(self._served_at, self._waiting[0][0].since) < before:
            self._doubt_first(1, before)

    def _doubt_first(self, number: int, deadline: float) -> None:
        for _ in range(number):
            stay, fate = self._waiting.popleft()
            self._journeys.expect(stay, deadline, fate)

    def _phases_near(self, now: float) -> list[Profile]:
        """Returns the profiles that netem may have had, since a change takes a moment."""
        first, last = (self._clock(now + margin) for margin in (-self._patience, self._patience))
        later = (phase for start, phase in self._profile.later if first < start <= last)
        return [self._profile.at(first), *later]

    def _due(self, now: float) -> float:
        delay = max(highest(phase.delay) + highest(phase.jitter) for phase in self._phases_near(now))
        return now + delay / self._speedup + self._patience

    def _if_dropped(self, stay: Stay) -> Fate:
        phases = self._phases_near(stay.since)
        causes = [Cause.LINK_LOSS] if any(phase.loss != ZERO for phase in phases) else []
        # The queue holds no more packets than have yet to come out of it.
        if any(phase.queue is not None and len(self._waiting) > phase.queue for phase in phases):
            causes.append(Cause.LINK_OVERFLOW)
        if not causes:
            return self._unexplained(stay)
        why = ", or ".join(why_lost(cause, self._hop) for cause in causes)
        return Fate(causes[0] if len(causes) == 1 else Cause.UNKNOWN, why, stay.since)

    def _unexplained(self, stay: Stay) -> Fate:
        why = "it did not come out of the link from {} to {} in time".format(*self._hop)
        return Fate(Cause.UNKNOWN, why, stay.since)
