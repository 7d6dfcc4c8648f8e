"""Reads from a finished run what its nodes did, and when a fault would have caught one of them off guard."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from random import Random

from motebed.results.folder import RunFolder
from motebed.results.ledger_reader import LedgerReader, Record
from motebed.results.run_result import RunResult
from motebed.scenario.plan import Plan

_MOST_RECORDS = 200_000
_MOST_LOG_LINES = 20_000
_MOST_KINDS_OF_LINE = 100
_MOMENTS_OF_A_KIND = 16
_SHORTEST_ROUND_TRIP = 0.001
_VARYING = re.compile(r"\S*\d\S*")
# What these say is in the schedule itself, or comes in every run.
_DULL = frozenset(
    {"traffic", "generated", "measured", "counts", "table", "printed", "sighted", "packet_lost"}
)

Behaviour = tuple[object, ...]


@dataclass(frozen=True)
class Moment:
    """Is a short time in which some nodes were in the middle of something."""

    doing: str
    group: str
    start: float
    end: float
    nodes: tuple[str, ...]


class Observation:
    """Holds a run's behaviours, of which a hunt wants new ones, and a sample of its telling moments."""

    def __init__(self, plan: Plan, folder: RunFolder, result: RunResult) -> None:
        self.behaviours: set[Behaviour] = {("lost by", cause) for cause in result.losses}
        self.moments: defaultdict[tuple[str, str], list[Moment]] = defaultdict(list)
        """By what was being done, and by which group."""
        self._groups = {node.name: node.group for node in plan.nodes}
        self._round_trip = max(_SHORTEST_ROUND_TRIP, plan.network.longest_round_trip())
        self._seen: defaultdict[tuple[str, str], int] = defaultdict(int)
        self._random = Random(0)
        self._servers: dict[str, str] = {}
        self._latest: dict[str, Record] = {}
        self._sent_at: dict[str, float] = {}
        self._unconnected_since: dict[str, float] = {}
        self._last_fault = 0.0
        self.behaviours.add(("duplicates", int(result.metrics.get("duplicates") or 0).bit_length()))
        if folder.ledger.exists():
            for record in islice(LedgerReader(folder.ledger).new_records(), _MOST_RECORDS):
                self._take(record)
        for node in plan.nodes:
            if node.is_users_software:
                self._read_log(node.name, _timed_lines(folder, node.name, node.host.index))

    def _take(self, record: Record) -> None:
        if record.event == "fault":
            self._last_fault = record.t
        node = record.node
        if record.event in _DULL or not isinstance(node, str) or node not in self._groups:
            return
        if isinstance(server := record.broker or record.to, str) and server in self._groups:
            self._servers[node] = server
        before, self._latest[node] = self._latest.get(node), record
        detail = (_shape(record.why), str(record.what), record.resumed is True)
        self.behaviours.add((self._groups[node], before and before.event, record.event, *detail))
        self._note_moments(record, node)

    def _note_moments(self, record: Record, node: str) -> None:
        now, trip = record.t, self._round_trip
        match record.event:
            case "sent" | "retransmitted" if isinstance(record.id, str):
                self._sent_at[record.id] = now
            case "acknowledged" if isinstance(record.id, str) and record.id in self._sent_at:
                self._note("awaiting an acknowledgement", node, self._sent_at.pop(record.id), now)
            case "received":
                self._note("receiving", node, now - trip / 2, now + trip / 2)
            case "disconnected":
                self._unconnected_since.setdefault(node, now)
            case "connected":
                self._note("shaking hands", node, now - trip, now)
                self._note("just connected", node, now, now + trip)
                self._note("backing off", node, self._unconnected_since.pop(node, now), now)
            case "decision":
                self._note("failing over", node, now, now + 2 * trip, *self._groups)
                self._note("detecting a death", node, self._last_fault, now, *self._groups)

    def _read_log(self, node: str, lines: Iterator[tuple[float, str]]) -> None:
        """Takes each kind of line as a behaviour, and the first of a kind after time 0 as a moment."""
        kinds: set[tuple[bool, str]] = set()
        for time, line in lines:
            if (kind := (time > 0, _shape(line))) not in kinds and len(kinds) < _MOST_KINDS_OF_LINE:
                kinds.add(kind)
                self.behaviours.add((self._groups[node], *kind))
                self._note("printing something new", node, time - self._round_trip, time + self._round_trip)

    def _note(self, doing: str, node: str, start: float, end: float, *others: str) -> None:
        """Keeps an even sample of the moments of each kind."""
        if not 0 < start < end:
            return
        # Where no record names the other end, it may be any node.
        others = others or ((self._servers[node],) if node in self._servers else tuple(self._groups))
        key = doing, self._groups[node]
        self._seen[key] += 1
        moment, kept = Moment(*key, start, end, (node, *others)), self.moments[key]
        if len(kept) < _MOMENTS_OF_A_KIND:
            kept.append(moment)
        elif (place := self._random.randrange(self._seen[key])) < _MOMENTS_OF_A_KIND:
            kept[place] = moment


def _shape(text: object) -> str:
    """Returns a text without the words that hold a digit, such as ids, times and ports."""
    return _VARYING.sub("#", text[:200]) if isinstance(text, str) else ""


def _timed_lines(folder: RunFolder, node: str, index: int) -> Iterator[tuple[float, str]]:
    if not (path := folder.node_log(node, index)).exists():
        return
    with path.open(errors="replace") as log:
        for line in islice(log, _MOST_LOG_LINES):
            if timed := re.match(r" *(\d+\.\d+) (.*)", line):
                yield float(timed[1]), timed[2]
