"""Applies a link's `mtu`, `duplicate` and `corrupt` to the packets that enter one direction of it."""

from collections import deque
from random import Random
from typing import Generic

from motebed.engines.middlebox.form import Address, P, PacketForm, Way
from motebed.engines.middlebox.witness import Witness
from motebed.results.causes.cause import Cause
from motebed.topologies.link import Profile

_MOST_FLOWS = 10_000


class Impairments(Generic[P]):
    """Stands before the link's pipe. Like that, it lets everything through until the clock starts."""

    def __init__(
        self,
        hop: tuple[str, str],
        profile: Profile,
        random: Random,
        form: PacketForm[P],
        witness: Witness[P],
        onward: Way[P],
        back: Way[P],
    ) -> None:
        """Takes `onward`, which leads into the pipe, and `back`, which leads out of the link's near end."""
        self.duplicated = self.corrupted = self.too_large = 0
        self.profile = profile
        self._phases = deque(profile.later)
        self._link = "the link from {} to {}".format(*hop)
        self._chance = random.random
        self._form = form
        self._witness = witness
        self._onward = onward
        self._back = back
        self._stalled: dict[tuple[Address, Address], None] = {}

    def counts(self) -> dict[str, int]:
        """Returns the counts that are not 0, by their names in the ledger."""
        counts = {"duplicated": self.duplicated, "corrupted": self.corrupted, "too_large": self.too_large}
        return {name: count for name, count in counts.items() if count}

    def send(self, packet: P) -> None:
        now = self._witness.now()
        if now < 0.0:
            self._onward(packet)
            return
        while self._phases and self._phases[0][0] <= now:
            self.profile = self._phases.popleft()[1]
        profile = self.profile
        if self._form.size(packet) <= profile.mtu:
            self._carry(packet)
        elif profile.icmp and (pieces := list(self._form.fragments(packet, profile.mtu))):
            for piece in pieces:
                self._carry(piece)
        else:
            self._turn_away(packet, now)

    def _carry(self, packet: P) -> None:
        profile = self.profile
        if not (profile.duplicate or profile.corrupt):
            self._onward(packet)
            return
        is_twice = self._chance() < profile.duplicate
        self.duplicated += is_twice
        for _ in range(1 + is_twice):
            if is_damaged := self._chance() < profile.corrupt:
                self.corrupted += 1
                self._witness.lost(packet, Cause.CORRUPTED, f"{self._link} damaged it")
            self._onward(self._form.copy(packet, is_damaged=is_damaged))

    def _turn_away(self, packet: P, now: float) -> None:
        self.too_large += 1
        profile, header = self.profile, self._form.header(packet)
        why = f"{self._link} dropped a packet of more than its {profile.mtu} bytes"
        self._witness.lost(packet, Cause.TOO_LARGE, why)
        if profile.icmp:
            self._back(self._form.too_large(packet, profile.mtu))
        elif header.protocol == "tcp" and (flow := (header.source, header.destination)) not in self._stalled:
            self._stalled[flow] = None
            if len(self._stalled) > _MOST_FLOWS:
                del self._stalled[next(iter(self._stalled))]
            ends = header.source[0], header.destination[0]
            self._witness.note("flow_blocked", ends, cause=Cause.TOO_LARGE, why=why, since=round(now, 6))
