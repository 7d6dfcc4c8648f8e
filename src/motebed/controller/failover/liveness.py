"""Judges by the heartbeats whether a broker is alive. Nothing else tells the controller of a death."""

import math
from dataclasses import dataclass

from motebed.controller.policy import Policy

_TIME_TO_RECONNECT = 2.0


@dataclass
class Liveness:
    policy: Policy
    last_heard: float
    """When a heartbeat last came back, or, before the first, when the broker should have answered."""
    is_dead: bool = False
    alive_since: float = math.inf
    is_replaced: bool = False
    is_revived: bool = False
    excused_until: float = 0.0
    """Until this time its silence may be the network's fault."""

    @property
    def deadline(self) -> float:
        """Returns when the broker is to be declared dead, unless it is heard before."""
        return math.inf if self.is_dead else self.last_heard + self.policy.longest_silence

    def heard(self, now: float) -> None:
        if self.alive_since == math.inf:
            # One that answered during set-up has nothing to prove.
            self.alive_since = now if now else -math.inf
        self.last_heard, self.is_dead, self.is_replaced, self.is_revived = now, False, False, False

    def out_of_sight(self, now: float) -> None:
        """Excuses the silence of a broker to which the switches know no way.

        Once there is a way, it needs time to be heard again.
        """
        self.excused_until = now + _TIME_TO_RECONNECT + 2 * self.policy.longest_silence

    def declare_dead(self) -> None:
        self.is_dead, self.alive_since = True, math.inf

    def doubt(self, now: float) -> str | None:
        """Returns why the broker should not be given clients just now, or None."""
        silence = self.policy.longest_silence
        if self.is_dead:
            return "it is dead"
        # When the controller itself was cut off, the first broker to answer must not get everyone.
        if now - self.alive_since < silence:
            return "it has only just come up"
        # It may have died together with the other, and be a moment from its own deadline.
        if now - self.last_heard > max(1.5 * self.policy.heartbeat, silence / 2):
            return "it is missing heartbeats"
        return None
