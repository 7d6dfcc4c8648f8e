"""Compares two engines' results for one study, metric by metric."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from motebed.results.files import write_csv
from motebed.results.metrics import metric_names
from motebed.results.statistics import Estimate, by_point, estimate
from motebed.results.summary import Summary

_OF_AN_ESTIMATE = ("n", "never", "ci95_low", "ci95_high")


@dataclass(frozen=True)
class Difference:
    """Holds one metric's mean on each engine, at one point of the sweep."""

    metric: str
    emu: float | None
    sim: float | None
    emu_estimate: Estimate = field(default_factory=lambda: estimate([]))
    sim_estimate: Estimate = field(default_factory=lambda: estimate([]))

    @property
    def absolute(self) -> float | None:
        """The simulated mean less the emulated one.

        It is None if either is missing, or a wait never ended.
        """
        if self.emu is None or self.sim is None or self.emu_estimate.never or self.sim_estimate.never:
            return None
        return self.sim - self.emu

    @property
    def relative(self) -> float | None:
        """The gap as a share of the emulated mean, which is the reference."""
        return self.absolute / self.emu if self.emu and self.absolute is not None else None


@dataclass(frozen=True)
class Comparison:
    """Holds the differences at one point of the sweep, between means over its repetitions."""

    params: dict[str, Any]
    repetitions: int
    differences: list[Difference]
    left_out: int = 0


def compare(emulated: Summary, simulated: Summary) -> list[Comparison]:
    """Compares each point. A run that is inconclusive on either engine is left out on both."""
    pairs = list(zip(emulated.runs, simulated.runs, strict=True))
    emus = by_point(emu if sim.is_conclusive else sim for emu, sim in pairs)
    sims = by_point(sim if emu.is_conclusive else emu for emu, sim in pairs)
    comparisons = []
    for emu, sim in zip(emus, sims, strict=True):
        differences = [
            Difference(name, emu.of(name).mean, sim.of(name).mean, emu.of(name), sim.of(name))
            for name in metric_names([emu.metrics, sim.metrics])
        ]
        comparisons.append(Comparison(emu.params, emu.runs, differences, emu.inconclusive))
    return comparisons


def write_comparison(path: Path, comparisons: list[Comparison]) -> None:
    rows = (
        [
            json.dumps(point.params, ensure_ascii=False),
            *(each.metric, each.emu, each.sim, each.absolute, each.relative),
            *(
                getattr(found, name)
                for found in (each.emu_estimate, each.sim_estimate)
                for name in _OF_AN_ESTIMATE
            ),
        ]
        for point in comparisons
        for each in point.differences
    )
    more = (f"{engine}_{name}" for engine in ("emu", "sim") for name in _OF_AN_ESTIMATE)
    write_csv(path, ["params", "metric", "emu", "sim", "difference", "relative", *more], rows)
