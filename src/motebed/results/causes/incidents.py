"""Defines incidents, which can stop messages for a while: faults, moves, and links that lose everything."""

from dataclasses import dataclass

from motebed.fault_kinds import FAULT_KINDS, Effect
from motebed.results.causes.cause import Cause

Hop = tuple[str, str]


def moment(time: float) -> str:
    """Says when an incident began, as the reasons in lost.csv do."""
    return f"at {time:.3g} s" if time < 100 else f"at {time:.0f} s"


@dataclass(eq=False)
class Incident:
    what: str
    """A kind of fault, or else `exit`, `move`, `blackout`, or `severed` for a flow that was cut off."""
    start: float
    end: float
    label: str
    node: str | None = None
    """The node whose program it affects, or None if it affects the network."""
    links: frozenset[Hop] = frozenset()
    switches: frozenset[str] = frozenset()
    origin: str | None = None
    """For a move, the broker that the client addresses. Its connections to others stay as they are."""
    is_damage: bool = False
    """For a blackout, whether the link damages every packet, and does not lose it."""
    cause: Cause | None = None
    """The cause of all that it loses, if that does not depend on where on the way it struck."""

    @property
    def effect(self) -> Effect | None:
        """The effect of its kind of fault, if it is a fault."""
        return FAULT_KINDS[self.what].effect if self.what in FAULT_KINDS else None

    @property
    def is_death(self) -> bool:
        """Says whether a program lost its memory and its connections."""
        return self.node is not None and self.what != "move" and self.effect is not Effect.FREEZE

    @property
    def ends_connections(self) -> bool:
        return self.is_death or self.what in ("move", "severed")

    def __str__(self) -> str:
        when = moment(self.start)
        if self.what == "move":
            return f"the controller moved {self.node} to {self.label} {when}"
        if self.what == "severed":
            return f"{self.label} {when}"
        if self.what == "blackout":
            return (
                f"the link {self.label} began to {'damage' if self.is_damage else 'lose'} every packet {when}"
            )
        happened = "{} exited" if self.what == "exit" else FAULT_KINDS[self.what].happened
        return f"{happened.format(self.node or self.label)} {when}"
