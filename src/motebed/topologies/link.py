"""Defines the one link model. The simulator and both shapers take a packet's fate from here."""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from operator import itemgetter
from random import Random

from motebed.topologies.curves import CHANCE_BYTES, Chances, Constant, Curve

ZERO = Constant(0.0)
UNLIMITED = Constant(math.inf)
MTU = 1500


@dataclass(frozen=True)
class BurstyLoss:
    """Describes Gilbert-Elliott loss.

    It has two states with a loss each, and a chance to change state after each packet.
    """

    enter: float
    leave: float
    bad: float = 1.0
    good: float = 0.0


@dataclass(frozen=True)
class Profile:
    """Says what one direction of a link is asked to do."""

    delay: Curve = ZERO
    jitter: Curve = ZERO
    loss: Curve | BurstyLoss = ZERO
    rate: Curve = UNLIMITED
    queue: int | None = None
    later: tuple[tuple[float, "Profile"], ...] = ()
    """The profiles that take over, and when. Faults put them here."""
    duplicate: float = 0.0
    corrupt: float = 0.0
    mtu: int = MTU
    icmp: bool = True
    """Whether the link tells the sender of a packet that is too large, or fragments one that allows it."""

    def at(self, time: float) -> "Profile":
        """Returns the profile that is in force at that time."""
        position = bisect_right(self.later, time, key=itemgetter(0))
        return self.later[position - 1][1] if position else self

    @property
    def phases(self) -> tuple["Profile", ...]:
        return self, *(phase for _, phase in self.later)

    @property
    def ever_has_rate(self) -> bool:
        return any(phase.rate != UNLIMITED for phase in self.phases)

    @property
    def is_impaired(self) -> bool:
        """Says whether it ever does more to a packet than to delay or to lose it."""
        return any(phase.duplicate or phase.corrupt or phase.mtu < MTU for phase in self.phases)

    @property
    def is_ideal(self) -> bool:
        is_prompt = self.delay == self.jitter == self.loss == ZERO and self.rate == UNLIMITED
        return is_prompt and not self.later and not self.is_impaired

    @property
    def setup_delay(self) -> float:
        """Returns the delay before the clock starts.

        Until then a link only delays, so that connections always open, and with a true round trip.
        """
        return self.delay.at(0.0)


class Pipe:
    """Decides the fate of each packet in one direction of a link. It owns the loss state, queue and counts.

    A packet meets loss, then the queue, then the transmitter, then the delay. Every value is the one in force
    when the packet entered, so a falling delay reorders.
    """

    def __init__(self, profile: Profile, random: Random) -> None:
        self.offered = self.lost = self.overflowed = 0
        self._chance = random.random
        self._setup_delay = profile.setup_delay
        self._in_burst = False
        self._free_at = 0.0
        self._departures: deque[float] = deque()
        self._phases = deque(profile.later)
        self._counts_queue = any(phase.queue is not None for phase in profile.phases)
        self._apply(profile)

    def reshape(self, profile: Profile) -> None:
        """Switches to another profile at once, and keeps the queue and the counts."""
        self._counts_queue |= profile.queue is not None
        self._apply(profile)

    def _apply(self, profile: Profile) -> None:
        """Puts a profile in force.

        For the sake of `transit`'s speed, a constant is kept as a number and an ideal value as None.
        """
        loss = profile.loss
        self._delay = None if isinstance(profile.delay, Constant) else profile.delay.at
        self._fixed_delay = profile.delay.at(0.0)
        self._jitter = None if profile.jitter == ZERO else profile.jitter.at
        self._rate = None if isinstance(profile.rate, Constant) else profile.rate.at
        self._fixed_rate = profile.rate.at(0.0)
        self._chances = profile.rate if isinstance(profile.rate, Chances) else None
        self._spent = 0
        """The bytes of all Mahimahi's chances so far that have been used or forfeited."""
        self._has_transmitter = profile.rate != UNLIMITED
        self._loss = None if isinstance(loss, BurstyLoss) or loss == ZERO else loss.at
        self._bursts = loss if isinstance(loss, BurstyLoss) else None
        self._queue = math.inf if profile.queue is None else profile.queue
        self._phase_ends = self._phases[0][0] if self._phases else math.inf

    def transit(self, now: float, size: int) -> float | None:
        """Returns the seconds until an IP packet of `size` bytes comes out, or None if it never does.

        `now` is scenario time, and negative before the clock starts.
        """
        self.offered += 1
        if now < 0.0:
            return self._setup_delay
        while now >= self._phase_ends:
            self._apply(self._phases.popleft()[1])
        if (self._loss and self._chance() < self._loss(now)) or (self._bursts and self._burst(self._bursts)):
            self.lost += 1
            return None
        delay = self._delay(now) if self._delay else self._fixed_delay
        if self._jitter:
            delay = max(0.0, delay + self._jitter(now) * (2.0 * self._chance() - 1.0))
        if not self._has_transmitter:
            return delay
        if self._counts_queue:
            departures = self._departures
            while departures and departures[0] <= now:
                departures.popleft()
            # The packet on the transmitter takes no place in the queue.
            if len(departures) > self._queue:
                self.overflowed += 1
                return None
        start = self._free_at if self._free_at > now else now
        if self._chances:
            self._spent = max(self._spent, self._chances.first_from(now) * CHANCE_BYTES) + size
            departure = max(start, self._chances.time_of((self._spent - 1) // CHANCE_BYTES))
        else:
            departure = start + size * 8.0 / (self._rate(now) if self._rate else self._fixed_rate)
        if self._counts_queue:
            self._departures.append(departure)
        self._free_at = departure
        return departure - now + delay

    def _burst(self, bursts: BurstyLoss) -> bool:
        """Tells whether bursty loss takes this packet, and moves on to the next state."""
        lost = self._chance() < (bursts.bad if self._in_burst else bursts.good)
        if self._chance() < (bursts.leave if self._in_burst else bursts.enter):
            self._in_burst = not self._in_burst
        return lost
