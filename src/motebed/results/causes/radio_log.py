"""Holds what the ledger says of the packets that shared radios lost or kept waiting, by node."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from motebed.results.causes.cause import Cause
from motebed.results.ledger_reader import Record


class Spell(NamedTuple):
    """Is a time in which some packets from a node, or to it, met one kind of trouble."""

    since: float
    until: float
    """Infinite if they were still waiting when the run ended."""
    packets: int
    cause: Cause
    why: str
    is_up: bool
    is_loss: bool


class RadioLog:
    def __init__(self) -> None:
        self.stranded: set[str] = set()
        """The nodes that had no way to a gateway when the run ended."""
        self.unheard: list[str] = []
        """The nodes that sent packets, of which none ever crossed the air."""
        self._records: defaultdict[str, list[Record]] = defaultdict(list)
        self._spells: dict[str, list[Spell]] = {}

    def __bool__(self) -> bool:
        return bool(self._records)

    def setback(self, record: Record) -> None:
        # A role's own event may have this name.
        if not record.node:
            self._records[record.of].append(record)

    def reach(self, record: Record) -> None:
        if not record.node:
            self.stranded.update(record.nodes)
            self.unheard += record.values

    def of(self, node: str) -> list[Spell]:
        if node in self._records and node not in self._spells:
            self._spells[node] = [
                Spell(since, math.inf if until is None else until, packets, *facts)
                for record in self._records[node]
                for facts in [(Cause(record.cause), record.why, record.how == "up", record.what == "lost")]
                for since, until, packets in record.values
            ]
        return self._spells.get(node, [])

    def along(
        self, stops: Sequence[str], since: float, until: float, *, both_ways: bool = True
    ) -> Iterator[Spell]:
        """Yields the spells between these times, on the way from each of these nodes to the next."""
        for hop in pairwise(stops):
            for node, is_up in zip(hop, (True, False), strict=True):
                for spell in self.of(node):
                    if spell.until >= since and spell.since <= until and (both_ways or spell.is_up == is_up):
                        yield spell
