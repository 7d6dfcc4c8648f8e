"""What the heartbeats say of one broker. Nothing else tells the controller of a death."""

import math
from dataclasses import dataclass

from motebed.controller.policy import Policy

_TIME_TO_RECONNECT = 2.0


@dataclass
class Liveness:
    policy: Policy
    last_heard: float
    """For a broker not yet heard from: when it should first have answered."""
    is_dead: bool = False
    alive_since: float = math.inf
    is_replaced: bool = False
    is_revived: bool = False
    excused_until: float = 0.0

    @property
    def deadline(self) -> float:
        return math.inf if self.is_dead else self.last_heard + self.policy.longest_silence

    def heard(self, now: float) -> None:
        if self.alive_since == math.inf:
            # One that answered during set-up has nothing to prove.
            self.alive_since = now if now else -math.inf
        self.last_heard, self.is_dead, self.is_replaced, self.is_revived = now, False, False, False

    def out_of_sight(self, now: float) -> None:
        """The switches say that there is no way to it. Once there is, it needs time to be heard again."""
        self.excused_until = now + _TIME_TO_RECONNECT + 2 * self.policy.longest_silence

    def declare_dead(self) -> None:
        self.is_dead, self.alive_since = True, math.inf

    def doubt(self, now: float) -> str | None:
        """Why it should not be given clients just now."""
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
