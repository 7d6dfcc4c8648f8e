"""Looks metrics up by name, computes them from a set of counts, and writes their values as text."""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from itertools import chain
from numbers import Integral, Real

from motebed.errors import CannotRun, did_you_mean
from motebed.installed import LazyTable, plugin_problems, plugins
from motebed.results.counts import Counts, Metric, Unit, Value
from motebed.results.generic_metrics import GENERIC_METRICS
from motebed.results.own_metrics import own_metric, own_names


class BrokenMetric(CannotRun):
    """Another package's metric raised an error, or gave something that is not a number."""


def _guarded(name: str, metric: Metric, distribution: str) -> Metric:
    """Returns the metric with a check on its value, since NaN would meet any expectation with `!=`."""
    whose = f"the metric {name!r} of the package {distribution}"
    cure = "It must give a finite number for the run and for each node, or None where it is undefined"

    def of(counts: Counts) -> Value:
        try:
            value = metric.of(counts)
        except Exception as error:
            raise BrokenMetric(f"{whose} raised {error!r}. {cure}") from error
        if value is None:
            return None
        if not isinstance(value, Real) or not math.isfinite(value):
            raise BrokenMetric(f"{whose} gave {value!r}. {cure}")
        # NumPy's numbers cannot be stored as they are.
        return int(value) if isinstance(value, Integral) else float(value)

    return replace(metric, of=of)


def _of_plugins(*, built_in: bool) -> dict[str, Metric]:
    return {
        name: metric if built_in else _guarded(name, metric, each.distribution)
        for each in plugins()
        if each.is_built_in == built_in
        for name, metric in each.plugin.metrics.items()
    }


METRICS = LazyTable(lambda: GENERIC_METRICS | _of_plugins(built_in=True))
"""motebed's own metrics, which every run stores, so that its columns do not depend on what is installed."""
ADDED_METRICS = LazyTable(lambda: _of_plugins(built_in=False))
"""The metrics of other packages. A run stores those of the plug-ins that it uses."""

_OTHER_NAMES = {
    "dropped": "lost",
    "received": "delivered",
    "published": "sent",
    "latency_avg": "latency_mean",
    "latency_median": "latency_p50",
    "downtime": "recovery_time",
}
_stored_units: dict[str, Unit] = {}


def remember_units(units: Mapping[str, Unit]) -> None:
    """Notes the units that a result holds, so that it can be shown without the plug-in that made it."""
    _stored_units.update(units)


def find_metric(name: str) -> Metric:
    """Returns the metric of that name. Raises ValueError if there is none."""
    if name in _stored_units and name in ADDED_METRICS:
        # Another version of the plug-in may have made the result.
        return replace(ADDED_METRICS[name], unit=_stored_units[name])
    if metric := METRICS.get(name) or ADDED_METRICS.get(name) or own_metric(name):
        return metric
    if name in _stored_units:
        return Metric(_stored_units[name], "a metric of a plug-in that is not installed", lambda _: None)
    meant = _OTHER_NAMES.get(name)
    hint = f"Did you mean {meant!r}?" if meant else did_you_mean(name, [*METRICS, *ADDED_METRICS])
    hints = hint, *(f"Note: {each}" for each in plugin_problems())
    raise ValueError(f"unknown metric {name!r}. {' '.join(hints)}")


def conclude(own: Counts) -> None:
    """Lets each metric add to one node's own counts, once the ledger has been read."""
    for step in dict.fromkeys(metric.per_node for metric in chain(METRICS.values(), ADDED_METRICS.values())):
        if step:
            step(own)


def range_of(name: str) -> tuple[float, float]:
    """Returns the least and the most that a metric can be. A user's own measure can be anything."""
    unit = find_metric(name).unit
    least = -math.inf if unit == "number" and name not in METRICS else 0
    most = 1 if unit == "ratio" else math.inf
    return least, most


def canonical_name(name: str) -> str:
    """Returns a metric's name in lower case, but for any part in brackets. Raises ValueError if unknown."""
    kind, bracket, rest = name.strip().partition("(")
    name = kind.lower() + bracket + rest
    find_metric(name)
    return name


def metric_names(found: Iterable[Iterable[str]]) -> list[str]:
    """Returns the names of the built-in metrics, followed by any others among those `found`."""
    return list(dict.fromkeys(chain(METRICS, *found)))


def metrics_of(counts: Counts, names: Iterable[str] | None = None) -> dict[str, Value]:
    """Computes the named metrics, or by default the built-in ones and the scenario's own."""
    return {name: find_metric(name).of(counts) for name in names or (*METRICS, *own_names(counts))}


def never_in(counts: Counts) -> list[str]:
    """Returns the metrics that have no value because what they wait for never happened."""
    return [name for name, metric in chain(METRICS.items(), ADDED_METRICS.items()) if metric.is_never(counts)]


def format_value(name: str, value: Value, never: Container[str] = ()) -> str:
    """Writes a value in its metric's unit. None is "never" for a metric in `never`, or else "undefined"."""
    if value is None:
        return "never" if name in never else "undefined"
    match find_metric(name).unit:
        case "seconds":
            if abs(value) < 1:
                return f"{value * 1000:.4g} ms"
            return f"{value:.4g} s" if abs(value) < 9999.5 else f"{value:,.0f} s"
        case "ratio":
            return f"{value * 100:.6g}%"
        case "number":
            return f"{value:.4g}"
        case _:
            return f"{value:,.1f}".removesuffix(".0")
