"""Defines a scenario's own metrics: aggregates of what its code measures, and counts of log lines."""

import re
from collections.abc import Iterator

from motebed.results.counts import Counts, Metric, Value, total

_AGGREGATES = ("total", "mean", "min", "max")
_OF_A_MEASURE = re.compile(rf"({'|'.join(_AGGREGATES)})\((\w+)\)")
LINES = re.compile(r'lines\("(.+)"\)')
_PREFIX = "own "


def measure_of(name: str) -> str:
    """Returns the ledger's name for a user's measure.

    A prefix keeps it apart from those of built-in roles.
    """
    return _PREFIX + name


def lines_with(text: str) -> str:
    """Returns the name of the metric that counts the log lines with this text."""
    return f'lines("{text}")'


def counts_in_warmup(measure: str) -> bool:
    """Says whether a measure tells of a program's health, which a warm-up does not excuse."""
    return measure in ("exits", "exit_status") or measure.startswith('lines("')


def own_metric(name: str) -> Metric | None:
    """Returns the metric that a name such as `mean(x)` or `lines("x")` stands for, or else None."""
    if LINES.fullmatch(name):
        return Metric("count", "lines of logs that hold this text", total(name))
    if not (found := _OF_A_MEASURE.fullmatch(name)):
        return None

    def of(counts: Counts) -> Value:
        measure = counts.measure(measure_of(found[2]))
        if not measure.count:
            return None
        mean = measure.total / measure.count
        return {"total": measure.total, "mean": mean, "min": measure.least, "max": measure.most}[found[1]]

    return Metric("number", "an aggregate of the values that a `python` node measures", of)


def own_names(counts: Counts) -> Iterator[str]:
    """Yields the names of the scenario's own metrics that these counts have measures for."""
    for measure in sorted(counts.measures):
        if measure.startswith(_PREFIX):
            yield from (f"{kind}({measure.removeprefix(_PREFIX)})" for kind in _AGGREGATES)
        elif LINES.fullmatch(measure):
            yield measure
