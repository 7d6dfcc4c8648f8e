"""Turns the tally of a finished run into its metrics and its verdict."""

import math
from collections import Counter

from motebed.experiments import reasons
from motebed.experiments.offenders import first_offender
from motebed.experiments.run_tables import write_run_tables
from motebed.results.expectations import Expectation
from motebed.results.folder import RunFolder
from motebed.results.metrics import (
    ADDED_METRICS,
    BrokenMetric,
    find_metric,
    metrics_of,
    never_in,
    remember_units,
)
from motebed.results.run_result import Checked, RunResult
from motebed.results.tally import Tally
from motebed.scenario.plan import Plan


def judge(
    plan: Plan, tally: Tally, folder: RunFolder, result: RunResult, problems: list[str], *, partial: bool
) -> None:
    """Fills in `result` and writes the run's tables. With any `problems`, the run stays inconclusive."""
    tally.finish()
    total = tally.total()
    result.metrics = metrics_of(total)
    result.never = never_in(total)
    result.timeline = tally.outages.events
    result.losses = dict(Counter(loss.cause for loss in tally.losses()).most_common())
    try:
        added = {name: find_metric(name).of(total) for name in _added_metrics(plan)}
        result.expectations = [
            _checked(expectation, plan, tally, folder) for expectation in plan.expectations
        ]
        write_run_tables(plan, tally, folder, [*result.metrics, *added])
    except BrokenMetric as error:
        added, problems = {}, [*problems, str(error)]
        write_run_tables(plan, tally, folder, list(result.metrics))
    result.metrics |= added
    result.units = {name: ADDED_METRICS[name].unit for name in added}
    remember_units(result.units)

    result.problems, result.partial = problems, partial
    if not problems:
        result.verdict = "pass" if all(checked.holds for checked in result.expectations) else "fail"


def _added_metrics(plan: Plan) -> list[str]:
    """Returns the metrics of the other packages whose plug-ins take part in the run."""
    return [name for each in plan.plugins() if not each.is_built_in for name in each.plugin.metrics]


def _checked(expectation: Expectation, plan: Plan, tally: Tally, folder: RunFolder) -> Checked:
    """Judges one expectation. If its value proves nothing, it does not hold, and says why."""
    if expectation.metric in ADDED_METRICS and expectation.metric not in _added_metrics(plan):
        return Checked(expectation.text, expectation.metric, None, False, False, reasons.PLUGIN_NOT_IN_USE)
    nodes = None if expectation.node is None else set(plan.members(expectation.node))
    counts = tally.total() if nodes is None else tally.of_nodes(nodes)
    metric = find_metric(expectation.metric)
    value, is_never = metric.of(counts), metric.is_never(counts)
    if is_never:
        why = reasons.never(expectation.metric, nodes, tally)
    elif metric.basis and not value and not metric.basis.of(counts):
        why = reasons.nothing_measured(metric.basis, expectation.node, plan, tally)
    elif value is None:
        why = reasons.undefined(expectation.metric, plan, tally)
    else:
        why = reasons.not_counted(expectation, nodes, plan, tally)
    holds, found = not why and expectation.holds(value), math.inf if is_never else value
    offence = (
        (None, None) if holds or found is None else first_offender(expectation, found, nodes, tally, folder)
    )
    return Checked(expectation.text, expectation.metric, value, holds, is_never, why, *offence)
