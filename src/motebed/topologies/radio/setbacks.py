"""Remembers when a channel lost each node's packets or kept them waiting, in bounded memory.

A segment of TCP, or a datagram of an outside program, does not show which message it carries. These times let
the causes of loss be found all the same.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

_MOST_SPELLS = 128


class Setback(NamedTuple):
    """Says what befell some packets from a node, or to it."""

    node: str
    is_up: bool
    cause: str
    why: str
    is_loss: bool = True


@dataclass(slots=True)
class Spell:
    since: float
    until: float
    packets: int = 1


class Setbacks:
    def __init__(self) -> None:
        self.spells: defaultdict[Setback, list[Spell]] = defaultdict(list)

    def add(self, setback: Setback, since: float, until: float) -> None:
        spells = self.spells[setback]
        spells.append(Spell(since, until))
        if len(spells) > _MOST_SPELLS:
            spells[:] = _halved(spells)


def _halved(spells: list[Spell]) -> list[Spell]:
    """Joins the spells that lie closest together, so that the long calms between them stay known."""
    places = sorted(range(1, len(spells)), key=lambda n: spells[n].since - spells[n - 1].until)
    joined, kept = set(places[: len(spells) // 2]), list[Spell]()
    for place, spell in enumerate(spells):
        if place in joined:
            last = kept[-1]
            kept[-1] = Spell(min(last.since, spell.since), spell.until, last.packets + spell.packets)
        else:
            kept.append(spell)
    return kept
