"""Defines `Counts`, which are added up from the ledger, and `Metric`, which is computed from them."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from typing import Literal

Value = float | int | None
Unit = Literal["count", "seconds", "ratio", "bytes", "number"]

_WORST_OF = (
    "failover_detect",
    "failover_time",
    "last_arrival",
    "recovery_time",
    "faults_faced",
    "faults_survived",
)
"""The fields of `Counts` that are combined by taking the largest, and not by adding."""


@dataclass(frozen=True, slots=True)
class Measure:
    """Summarises all the values that were measured under one name."""

    count: int = 0
    total: float = 0
    least: float = math.inf
    most: float = -math.inf

    @classmethod
    def of(cls, value: float) -> "Measure":
        """Returns the summary of a single value."""
        return cls(1, value, value, value)

    def __add__(self, other: "Measure") -> "Measure":
        return Measure(
            self.count + other.count,
            self.total + other.total,
            min(self.least, other.least),
            max(self.most, other.most),
        )


_NOTHING = Measure()


@dataclass(slots=True)
class Counts:
    """Holds everything that is added up from the ledger, for some nodes or for the whole run.

    A `Metric` is computed from it. A pair is one sent message and one of its intended receivers. It counts
    for the sender, the receiver and the nodes between them. Messages of the warm-up are left out. Times are
    in seconds, and a time is minus infinity where there was nothing to measure.
    """

    generated: int = 0
    """How many messages the application made."""
    sent: int = 0
    """How many messages were handed to the protocol."""
    acked: int = 0
    """How many messages were acknowledged to their sender."""
    expected: int = 0
    """How many pairs of a sent message and an intended receiver there were."""
    delivered: int = 0
    """How many of the expected pairs arrived at least once."""
    acked_lost: int = 0
    """How many pairs never arrived although the sender had an acknowledgement."""
    duplicates: int = 0
    """How many arrivals came after the first of their pair."""
    untracked: int = 0
    """How many payloads arrived that carried no id."""
    retransmissions: int = 0
    """How often the application protocol sent a message again."""
    packets: int = 0
    """How many IP packets the nodes put on their access links."""
    bytes: int = 0
    """The total size of the IP packets that the nodes sent."""
    packets_in: int = 0
    """How many IP packets the nodes received."""
    bytes_in: int = 0
    """The total size of the IP packets that the nodes received."""
    failovers: int = 0
    """How often the controller replaced a dead broker."""
    false_alarms: int = 0
    """How often the controller declared a broker dead with no fault to blame."""
    failover_detect: float = -math.inf
    """The longest time from a fault until its broker was declared dead. Infinite if one never was."""
    failover_time: float = -math.inf
    """The longest that a receiver waited after a fault for new data. Infinite if data never flowed again."""
    last_arrival: float = -math.inf
    """The scenario time at which the last pair was delivered."""
    latency_sum: float = 0.0
    """The sum, over delivered pairs, of the time from the first send to the first arrival."""
    rtt_sum: float = 0.0
    """The sum, over acknowledged messages, of the time from the first send to the acknowledgement."""
    latencies: Counter[int] = field(default_factory=Counter)
    """How many pairs were delivered with each latency, in microseconds to four significant digits."""
    measures: dict[str, Measure] = field(default_factory=dict)
    """By name, a summary of the values that nodes recorded with `NodeLedger.measured`."""
    misdelivered: int = 0
    """How many arrivals were at a node that the message was not meant for."""
    under_way: int = 0
    """How many of the lost pairs were still moving when the drain ended."""
    idle_packets: int = 0
    """How many packets a node sent or received in the drain, after the last sign of any of its messages."""
    idle_bytes: int = 0
    """The total size of the `idle_packets`."""
    recovery_time: float = -math.inf
    """The longest that a receiver waited after a fault for one sender's new data. Infinite if none came."""
    faults_faced: int = 0
    """How many faults began between the warm-up and the duration.

    It is 0 for a node that no flow concerns.
    """
    faults_survived: int = 0
    """How many faults had begun before the newest message that arrived."""

    @classmethod
    def sum(cls, parts: Iterable["Counts"]) -> "Counts":
        """Returns the counts of several parts together: totals are added, and of times the worst is kept."""
        whole = cls()
        numbers = [f.name for f in fields(cls) if f.name not in ("latencies", "measures", *_WORST_OF)]
        for part in parts:
            for name in numbers:
                setattr(whole, name, getattr(whole, name) + getattr(part, name))
            for name in _WORST_OF:
                setattr(whole, name, max(getattr(whole, name), getattr(part, name)))
            whole.latencies.update(part.latencies)
            for name, measure in part.measures.items():
                whole.add_measure(name, measure)
        return whole

    def after_faults(self, seconds: float) -> float:
        """Returns `seconds`, or infinity if nothing at all flowed after the last fault."""
        return seconds if self.faults_survived >= self.faults_faced else math.inf

    def measure(self, name: str) -> Measure:
        """Returns the `count`, `total`, `least` and `most` of the values measured under a name.

        The count is 0 if there were none.
        """
        return self.measures.get(name, _NOTHING)

    def add_measure(self, name: str, measure: Measure) -> None:
        """Merges a summary of further values into those of that name."""
        self.measures[name] = self.measure(name) + measure

    def total_of(self, name: str) -> Value:
        """Returns the sum of the values measured under a name, or None if no node measures it."""
        return self.measures[name].total if name in self.measures else None

    def mean_of(self, name: str) -> Value:
        """Returns the mean of the values measured under a name, or None if there were none."""
        return per(self.measure(name).total, self.measure(name).count)

    def most_of(self, name: str) -> Value:
        """Returns the largest of the values measured under a name, or None if there were none."""
        return self.measure(name).most if self.measure(name).count else None

    def latency_percentile(self, percent: int) -> float | None:
        """Returns a percentile of the latencies in seconds, by nearest rank, or None if nothing arrived."""
        rank = math.ceil(self.delivered * percent / 100)
        for microseconds in sorted(self.latencies):
            rank -= self.latencies[microseconds]
            if rank <= 0:
                return microseconds / 1e6
        return None


def latency_bin(seconds: float) -> int:
    """Rounds a latency to microseconds with four significant digits, which bounds percentiles' memory."""
    microseconds = int(seconds * 1e6 + 0.5)
    step = 1
    while microseconds >= step * 10_000:
        step *= 10
    return (microseconds + step // 2) // step * step


def per(amount: Value, count: Value) -> float | None:
    """Returns `amount / count`, or None if either is undefined or the count is 0."""
    return amount / count if amount is not None and count else None


@dataclass(frozen=True)
class Basis:
    """Says what must have happened before a metric's value of 0 means anything.

    `lost == 0` proves nothing if no message was sent, so there the expectation fails and says why.
    """

    of: Callable[[Counts], Value]
    """Counts the chances that the metric had to be above 0. A result of 0 or None means that it had none."""
    lack: str
    """The words that tell the user what was missing, such as "no message was sent"."""


FOLLOWED = Basis(lambda counts: counts.expected, "no message was followed")
SENT = Basis(lambda counts: counts.sent, "no message was sent")
MADE = Basis(lambda counts: counts.generated, "no message was made")


@dataclass(frozen=True)
class Metric:
    """Defines a number that is computed from the counts of a run, or of some of its nodes.

    Name it in `Plugin.metrics`, and expectations, plots and result files can use it.
    """

    unit: Unit
    """One of `count`, `seconds`, `ratio` (0 to 1), `bytes` and `number`.

    It decides how a bound in an expectation is read, and how tables show the value.
    """
    meaning: str
    """What the metric measures, in a few words that the reference shows beside its name."""
    of: Callable[[Counts], Value]
    """Computes the value, or returns None where it is undefined. An undefined metric meets no expectation."""
    basis: Basis | None = None
    """What must have happened before a value of 0 meets an expectation. With None, 0 is taken as it is."""
    is_never: Callable[[Counts], bool] = lambda _: False
    """For a time until something happens, says that it never did. `of` then returns None."""
    per_node: Callable[[Counts], None] | None = None
    """Adds measures to each node's own counts, after the ledger has been read and before they are summed."""


def total(name: str) -> Callable[[Counts], Value]:
    """Returns a function for `Metric.of` that sums the values measured under a name."""
    return lambda counts: counts.total_of(name)
