"""Computes and formats means over repetitions, with their 95% Student-t intervals."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, stdev
from typing import Any

from motebed.results.metrics import format_value, metric_names, range_of
from motebed.results.run_result import RunResult
from motebed.results.student_t import two_sided_quantile

_NEEDS = {
    **dict.fromkeys(("delivered", "lost", "duplicates"), "expected"),
    **dict.fromkeys(("acked_lost", "retransmissions"), "acked"),
    **{name: name for name in ("acked", "untracked", "under_way", "misdelivered")},
    **dict.fromkeys(("failovers", "false_alarms"), "failover_detect"),
    "retransmissions_per_message": "retransmissions",
}
"""For a metric that every run has, the metric that must be above 0 before its own 0 is shown."""


@dataclass(frozen=True)
class Estimate:
    """Holds one metric's mean over the repetitions of a point, with its 95% interval."""

    n: int
    """The number of runs in which the metric is defined."""
    mean: float | None
    ci95: float | None
    """Half the interval's width, or None with fewer than two runs."""
    never: int = 0
    """The number of runs in which what it waits for never happened. They are worse than any of the `n`."""
    ci95_low: float | None = None
    """The interval's lower end. Both ends are clipped to what the metric can be."""
    ci95_high: float | None = None


@dataclass(frozen=True)
class PointResult:
    """Holds the estimate of each metric at one point of a sweep."""

    params: dict[str, Any]
    runs: int
    metrics: dict[str, Estimate]
    inconclusive: int = 0
    """How many further runs were inconclusive, and are left out."""

    @property
    def runs_text(self) -> str:
        return f"{self.runs} of {self.runs + self.inconclusive}" if self.inconclusive else str(self.runs)

    def of(self, metric: str) -> Estimate:
        """Returns a metric's estimate. It is empty where the point lacks it, as it may a scenario's own."""
        return self.metrics.get(metric) or estimate([])


def estimate(values: Sequence[float]) -> Estimate:
    count = len(values)
    if count < 2:
        return Estimate(count, values[0] if values else None, None)
    half_width = two_sided_quantile(0.95, count - 1) * stdev(values) / math.sqrt(count)
    return Estimate(count, fmean(values), half_width)


def by_point(runs: Iterable[RunResult]) -> list[PointResult]:
    """Groups runs by their parameters, and estimates each metric. Inconclusive runs are left out."""
    points: dict[str, list[RunResult]] = {}
    for run in runs:
        points.setdefault(json.dumps(run.params, sort_keys=True), []).append(run)
    results = []
    for made in points.values():
        if sound := [run for run in made if run.is_conclusive]:
            metrics = {
                name: _estimate_over(sound, name) for name in metric_names(run.metrics for run in sound)
            }
            results.append(PointResult(sound[0].params, len(sound), metrics, len(made) - len(sound)))
    return results


def _estimate_over(runs: list[RunResult], metric: str) -> Estimate:
    values = (run.metrics.get(metric) for run in runs)
    found = estimate([value for value in values if value is not None])
    found = replace(found, never=sum(metric in run.never for run in runs))
    if found.mean is None or found.ci95 is None:
        return found
    least, most = range_of(metric)
    low, high = max(least, found.mean - found.ci95), min(most, found.mean + found.ci95)
    return replace(found, ci95_low=low, ci95_high=high)


def losses_by_cause(runs: Iterable[RunResult]) -> dict[str, int]:
    """Sums the conclusive runs' losses, the commonest cause first."""
    counts: Counter[str] = Counter()
    for run in runs:
        counts.update(run.losses if run.is_conclusive else {})
    return dict(counts.most_common())


def applies(metric: str, points: Sequence[PointResult]) -> bool:
    """Says whether a metric has anything to tell of these runs, and so earns a place in a table."""
    found = [point.of(metric) for point in points]
    if any(each.never or each.mean for each in found):
        return True
    # A count of 0 is news only where something could have been counted.
    needs = _NEEDS.get(metric)
    return any(each.n for each in found) and (not needs or any(point.of(needs).mean for point in points))


def with_recovery(metrics: Iterable[str], points: Sequence[PointResult]) -> list[str]:
    """Returns those of a table's metrics that have a value, led by `recovery_time` if there were faults."""
    names = dict.fromkeys(["recovery_time", *metrics])
    return [name for name in names if any(point.of(name).n or point.of(name).never for point in points)]


def varied_params(runs: Sequence[RunResult]) -> list[str]:
    """Returns the names of the parameters that differ between these runs."""
    first = runs[0].params if runs else {}
    return [name for name in first if any(run.params.get(name) != first[name] for run in runs)]


def format_estimate(metric: str, found: Estimate, runs: int | None = None) -> str:
    """Writes the mean with its interval. Given the point's `runs`, it shows n wherever that is less."""

    def rounded(value: float | None, digits: int) -> str:
        return format_value(metric, None if value is None else float(f"{value:.{digits}g}"))

    runs = runs or found.n + found.never
    text = rounded(found.mean, 4)
    if found.ci95 and found.mean is not None:
        ends = found.ci95_low, found.ci95_high
        is_whole = ends in ((None, None), (found.mean - found.ci95, found.mean + found.ci95))
        text += (
            f" ± {rounded(found.ci95, 2)}"
            if is_whole
            else f" ({rounded(ends[0], 4)} to {rounded(ends[1], 4)})"
        )
    if found.never:
        never = "never" if runs == 1 else f"never in {found.never:,} of {runs:,}"
        return f"{never}; else {text}, n = {found.n:,}" if found.n else never
    return f"{text}, n = {found.n:,}" if 0 < found.n < runs else text
