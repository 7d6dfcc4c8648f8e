"""Follows faults and the controller's answers to them, and measures how long each receiver had no data.

Detection. Each fault is a period of time on some nodes. A fault on a watched broker is undetected until the
controller declares that broker dead, or until it ends too soon to be noticed. A declared death is matched
with the latest fault that can explain it, which gives `failover_detect`. With no such fault it is a false
alarm.

Data. The faults between the warm-up and the duration are numbered by their onsets. For each receiver and
broker, two numbers are kept: how many faults had begun when a message was last sent to it (owed), and how
many had taken hold before the newest message that arrived was made (recovered). When the second rises, the
time since the first fault that it passes counts for `failover_time`. A receiver that is still owed data at
the end never recovered. `recovery.py` does the like for each pair of sender and receiver.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from motebed.fault_kinds import FAULT_KINDS
from motebed.results.counts import Counts
from motebed.results.ledger_reader import Record

_MOST_EVENTS = 200


@dataclass(frozen=True)
class TimelineEvent:
    """Describes a fault, the end of one, or a decision of the controller, for a run's timeline."""

    t: float
    what: str
    detail: str
    is_fault: bool


@dataclass
class _FaultPeriod:
    is_reshaping: bool
    """Whether the fault only changes links' values, and so need not stop anything."""
    start: float
    nodes: frozenset[str]
    is_in_network: bool
    end: float = math.inf
    detected_after: dict[str, float] = field(default_factory=dict)
    """By broker, how long after its start the controller first declared that broker dead."""


class Outages:
    """Takes the ledger's faults and decisions, and adds the failover metrics to each node's `counts`."""

    def __init__(self, counts: defaultdict[str, Counts]) -> None:
        self.events: list[TimelineEvent] = []
        self.warnings: dict[str, None] = {}
        self.warmup = 0.0
        self.duration = math.inf
        self.onsets: list[float] = []
        """When each fault between the warm-up and the duration began. After that, nothing is sent."""
        self.held: list[float] = []
        """When each of those faults had taken hold. On real packets a message can slip through until then."""
        self._periods: list[_FaultPeriod] = []
        self._counts = counts
        self._by_number: dict[int, _FaultPeriod] = {}
        self._recovered: dict[tuple[str, str | None], int] = {}
        """For each receiver and broker, how many of the onsets it has seen data flow after."""
        self._owed: dict[tuple[str, str | None], int] = {}
        """For each receiver and broker, how many faults had begun when a message was last sent to it."""
        self.watched: Collection[str] = ()
        self._controller = ""
        self._time_to_detect = 0.0
        self._believed_dead: set[str] = set()
        self._blackouts: list[Record] = []
        self._undetected: list[tuple[str, _FaultPeriod]] = []
        """Deaths of watched brokers, until the controller declares them or they prove too short for that."""

    @property
    def awaits_detection(self) -> bool:
        """Whether a watched broker is down and the controller has yet to declare it dead."""
        return any(period.end == math.inf for _, period in self._undetected)

    def watches(self, record: Record) -> None:
        """Notes which brokers the controller watches, and how long it may take to find one dead."""
        self._controller, self.watched, self._time_to_detect = record.of, record.nodes, record.duration

    def blackout(self, record: Record) -> None:
        self._blackouts.append(record)

    def fault(self, record: Record) -> None:
        period = _FaultPeriod(
            FAULT_KINDS[record.what].reshapes, record.t, frozenset(record.nodes), record.network
        )
        for broker in (b for b in self.watched if b in period.nodes and self._is_new_death(b)):
            deaths = self._silences(broker, period.start) if period.is_reshaping else [period]
            self._undetected += ((broker, death) for death in deaths)
        self._by_number[record.fault] = period
        self._periods.append(period)
        if self.warmup <= record.t < self.duration:
            self.onsets.append(record.t)
            self.held.append(record.held)
        self._remember(record, record.what, record.of)

    def fault_over(self, record: Record) -> None:
        period = self._by_number.pop(record.fault)
        period.end = record.t
        if period.end - period.start <= self._time_to_detect:
            self._undetected = [each for each in self._undetected if each[1] is not period]
        self._remember(record, f"{record.what} ends", record.of)

    def decision(self, record: Record) -> None:
        self._remember(record, record.what, f"{record.broker}: {record.why}" if record.broker else record.why)
        if record.what == "failover":
            self._counts[record.broker].failovers += 1
        elif record.what == "warning":
            self.warnings[f"the controller warns of a move to {record.broker}: {record.why}"] = None
        elif record.what == "alive":
            self._believed_dead.discard(record.broker)
        elif record.what == "dead":
            self._believed_dead.add(record.broker)
            self._undetected = [
                (broker, period)
                for broker, period in self._undetected
                if broker != record.broker or period.end < record.since or period.start > record.t
            ]
            counts = self._counts[record.broker]
            if cause := self._cause(record):
                # A controller that restarts finds the same death again.
                delay = cause.detected_after.setdefault(record.broker, record.t - cause.start)
                counts.failover_detect = max(counts.failover_detect, delay)
            else:
                counts.false_alarms += 1

    def wants(self, receiver: str, broker: str | None) -> None:
        """Starts to follow a receiver at a broker. Faults from before that do not count for it."""
        self._recovered.setdefault((receiver, broker), len(self.onsets))

    def sent(self, receivers: tuple[str, ...], broker: str | None) -> None:
        """Notes that these receivers are owed data from after every fault so far."""
        self._owed.update({(receiver, broker): len(self.onsets) for receiver in receivers})

    def is_owed(self, receiver: str, broker: str | None) -> None:
        """Notes that one receiver is owed data from after every fault so far."""
        self._owed[receiver, broker] = len(self.onsets)

    def arrived(self, receiver: str, broker: str | None, sent_at: float, now: float) -> None:
        """Ends the receiver's wait after each fault that had taken hold before this message was sent."""
        first, number = self._recovered.get((receiver, broker), 0), bisect_left(self.held, sent_at)
        if number > first:
            self._recovered[receiver, broker] = number
            counts = self._counts[receiver]
            counts.failover_time = max(counts.failover_time, now - self.onsets[first])

    def finish(self, members: Mapping[str, Collection[str]] | None = None) -> None:
        """Marks what never happened. A receiver that a fault has taken out for good waits for nothing.

        The `members` of each shared subscription have waited as long as it has.
        """
        for dead, _ in self._undetected:
            self._counts[dead].failover_detect = math.inf
        gone = self._faulted_nodes()
        for (receiver, broker), owed in self._owed.items():
            if self._recovered.get((receiver, broker), 0) < owed and receiver not in gone:
                self._counts[receiver].failover_time = math.inf
        for share, nodes in (members or {}).items():
            for counts in map(self._counts.__getitem__, nodes):
                counts.failover_time = max(counts.failover_time, self._counts[share].failover_time)

    def undetected(self) -> list[tuple[str, float]]:
        """Returns each broker whose death the controller missed, with the time of that fault."""
        return [(broker, period.start) for broker, period in self._undetected]

    def _silences(self, broker: str, now: float) -> Iterator[_FaultPeriod]:
        """Yields the coming times in which a broker's link loses everything for too long to go unnoticed."""
        for each in self._blackouts:
            start, end = max(now, each.since), each.until or math.inf
            if (
                broker in (each.source, each.target)
                and start < self.duration
                and end - start > self._time_to_detect
            ):
                yield _FaultPeriod(True, start, frozenset([broker]), is_in_network=False, end=end)

    def _faulted_nodes(self) -> set[str]:
        """Returns the nodes under a fault that is still in force, other than one that only reshapes links."""
        return {
            node for period in self._by_number.values() if not period.is_reshaping for node in period.nodes
        }

    def _is_new_death(self, broker: str) -> bool:
        """Says whether a death now is one that the controller has yet to find."""
        if broker not in self._believed_dead:
            return True
        # A controller that is away has not seen the broker come back.
        faulted = self._faulted_nodes()
        return broker not in faulted and self._controller in faulted

    def _cause(self, death: Record) -> _FaultPeriod | None:
        """Returns the latest fault in force since the last heartbeat: on the broker, or else on the way."""
        in_force = [period for period in reversed(self._periods) if period.end >= death.since]
        # An echo that was already on its way may come back after the fault, so look back twice as far.
        recent = [period for period in in_force if period.start >= 2 * death.since - death.t]
        standing = [period for period in in_force if not period.is_reshaping]
        direct = (period for period in (*standing, *recent) if death.broker in period.nodes)
        blamed = [period for period in standing if death.broker in period.detected_after]
        on_the_way = (each for each in (*recent, *blamed) if each.is_in_network or death.node in each.nodes)
        return next(direct, None) or next(on_the_way, None)

    def _remember(self, record: Record, what: str, detail: str) -> None:
        if len(self.events) < _MOST_EVENTS:
            self.events.append(TimelineEvent(record.t, what, detail, record.event != "decision"))
