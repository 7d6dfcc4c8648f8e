"""What is added up from the ledger, and what a metric is."""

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


@dataclass(frozen=True, slots=True)
class Measure:
    """All values that were measured under one name."""

    count: int = 0
    total: float = 0
    least: float = math.inf
    most: float = -math.inf

    @classmethod
    def of(cls, value: float) -> "Measure":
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
    """Everything that is added up, for one node or for the whole run."""

    generated: int = 0
    sent: int = 0
    acked: int = 0
    expected: int = 0
    delivered: int = 0
    acked_lost: int = 0
    duplicates: int = 0
    untracked: int = 0
    retransmissions: int = 0
    packets: int = 0
    bytes: int = 0
    packets_in: int = 0
    bytes_in: int = 0
    failovers: int = 0
    false_alarms: int = 0
    failover_detect: float = -math.inf
    failover_time: float = -math.inf
    """Infinite if data never flowed again."""
    last_arrival: float = -math.inf
    latency_sum: float = 0.0
    rtt_sum: float = 0.0
    latencies: Counter[int] = field(default_factory=Counter)
    """Arrivals by `latency_bin`."""
    measures: dict[str, Measure] = field(default_factory=dict)
    misdelivered: int = 0
    under_way: int = 0
    idle_packets: int = 0
    """Those, out and in, that came in the drain after the last sign of any of its messages."""
    idle_bytes: int = 0
    recovery_time: float = -math.inf
    """Infinite if data never flowed again."""
    faults_faced: int = 0
    faults_survived: int = 0
    """How many faults had begun before the newest message that arrived."""

    @classmethod
    def sum(cls, parts: Iterable["Counts"]) -> "Counts":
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
        """Returns that time, or infinity if nothing at all flowed after the last fault."""
        return seconds if self.faults_survived >= self.faults_faced else math.inf

    def measure(self, name: str) -> Measure:
        return self.measures.get(name, _NOTHING)

    def add_measure(self, name: str, measure: Measure) -> None:
        self.measures[name] = self.measure(name) + measure

    def total_of(self, name: str) -> Value:
        """None where no node measures it."""
        return self.measures[name].total if name in self.measures else None

    def mean_of(self, name: str) -> Value:
        return per(self.measure(name).total, self.measure(name).count)

    def most_of(self, name: str) -> Value:
        return self.measure(name).most if self.measure(name).count else None

    def latency_percentile(self, percent: int) -> float | None:
        """By nearest rank."""
        rank = math.ceil(self.delivered * percent / 100)
        for microseconds in sorted(self.latencies):
            rank -= self.latencies[microseconds]
            if rank <= 0:
                return microseconds / 1e6
        return None


def latency_bin(seconds: float) -> int:
    """Microseconds to four significant digits, which bounds the memory that percentiles need."""
    microseconds = int(seconds * 1e6 + 0.5)
    step = 1
    while microseconds >= step * 10_000:
        step *= 10
    return (microseconds + step // 2) // step * step


def per(amount: Value, count: Value) -> float | None:
    return amount / count if amount is not None and count else None


@dataclass(frozen=True)
class Basis:
    """What must have happened before a count of 0 says anything."""

    of: Callable[[Counts], Value]
    lack: str


FOLLOWED = Basis(lambda counts: counts.expected, "no message was followed")
SENT = Basis(lambda counts: counts.sent, "no message was sent")
MADE = Basis(lambda counts: counts.generated, "no message was made")


@dataclass(frozen=True)
class Metric:
    """A number that is computed from the counts of a run, or of some of its nodes."""

    unit: Unit
    """One of `count`, `seconds`, `ratio` (0 to 1), `bytes` and `number`. Bounds and tables follow it."""
    meaning: str
    """A few words for the reference."""
    of: Callable[[Counts], Value]
    """Computes it, or returns None where it is undefined. An undefined metric meets no expectation."""
    basis: Basis | None = None
    """What must have happened before a value of 0 meets an expectation."""
    is_never: Callable[[Counts], bool] = lambda _: False
    """For a time until something happens, says that it never did. `of` then returns None."""
    per_node: Callable[[Counts], None] | None = None
    """Adds measures to each node's own counts, after the ledger has been read and before they are summed."""


def total(name: str) -> Callable[[Counts], Value]:
    return lambda counts: counts.total_of(name)
