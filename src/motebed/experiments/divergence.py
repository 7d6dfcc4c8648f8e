"""Finds where two runs of one scenario part: in their ledgers, and in what their nodes printed."""

import json
import math
import re
from collections import deque
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from motebed.results.folder import RunFolder

_LINES_BEFORE = 3


@dataclass(frozen=True)
class Divergence:
    """Describes the first line in which two files differ. A line is None where its file has ended."""

    file: str
    number: int
    before: tuple[str, ...]
    first: str | None
    second: str | None

    @property
    def time(self) -> float:
        """Returns the earlier of the two lines' scenario times."""
        return min(_time_in(line) for line in (self.first, self.second))


def _time_in(line: str | None) -> float:
    if line and line.startswith("{"):
        return float(json.loads(line)["t"])
    return float(found[1]) if line and (found := re.match(r" *(\d+\.\d+) ", line)) else math.inf


def _first_difference(name: str, one: Path, other: Path) -> Divergence | None:
    before: deque[str] = deque(maxlen=_LINES_BEFORE)
    with one.open(errors="replace") as first, other.open(errors="replace") as second:
        for number, lines in enumerate(zip_longest(first, second), 1):
            ours, theirs = (line and line.rstrip("\n") for line in lines)
            if ours != theirs:
                return Divergence(name, number, tuple(before), ours, theirs)
            before.append(ours)
    return None


def divergences(one: RunFolder, other: RunFolder) -> list[Divergence]:
    """Returns where the ledgers part, and then where a node's log does, if that is no later.

    It returns nothing if the ledgers are the same.
    """
    if not (in_ledger := _first_difference(one.ledger.name, one.ledger, other.ledger)):
        return []
    names = (path.relative_to(one.path) for path in sorted(one.path.glob("logs/nodes/*.log")))
    shared = (name for name in names if (other.path / name).exists())
    in_logs = filter(None, (_first_difference(str(n), one.path / n, other.path / n) for n in shared))
    earliest = min(in_logs, key=lambda each: each.time, default=None)
    return [in_ledger, earliest] if earliest and earliest.time <= in_ledger.time else [in_ledger]
