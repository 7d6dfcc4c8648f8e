"""Prints the tables and the verdict that close a study, on standard output."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from motebed.cli.tables import plain_table, show_table
from motebed.cli.wording import counted
from motebed.experiments.compare import Comparison, Difference
from motebed.results.causes.cause import meaning_of
from motebed.results.metrics import find_metric, format_value
from motebed.results.outages import TimelineEvent
from motebed.results.run_result import RunResult
from motebed.results.statistics import (
    PointResult,
    applies,
    by_point,
    format_estimate,
    losses_by_cause,
    varied_params,
    with_recovery,
)
from motebed.results.summary import Summary, param_text, params_text

_STYLES = {"pass": "bold green", "fail": "bold red", "inconclusive": "bold yellow"}
_SWEEP_COLUMNS = ("delivery_ratio", "latency_p50", "latency_p99")
_MOST_ROWS = 40
_MOST_EVENTS = 20


def _one_run(run: RunResult) -> Table:
    table = plain_table("metric", "value")
    # An inconclusive run is in no mean, but its own table is still shown.
    points = by_point([replace(run, verdict="pass")])
    for name, value in run.metrics.items():
        if applies(name, points):
            table.add_row(Text(name), format_value(name, value, run.never))
    return table


def _losses(runs: list[RunResult]) -> Table | None:
    counts = losses_by_cause(runs)
    table = plain_table("cause", "", "lost" if len(runs) == 1 else "lost in all runs", left=2)
    for cause, count in counts.items():
        table.add_row(cause, Text(meaning_of(cause)), f"{count:,}")
    return table if counts else None


def _timeline(events: list[TimelineEvent]) -> Table:
    table = plain_table("time", "event", "", left=3)
    for each in events[:_MOST_EVENTS]:
        table.add_row(f"{each.t:.3f} s", Text(each.what), Text(each.detail))
    if len(events) > _MOST_EVENTS:
        table.caption = "the ledger has the rest"
    return table


def _many_runs(runs: list[RunResult], plots: list[dict[str, Any]]) -> Table:
    """Returns a table with a row for each point of the sweep."""
    varied, points = varied_params(runs), by_point(runs)
    columns = list(dict.fromkeys(plot["y"] for plot in plots if not plot.get("of")))[:3] or _SWEEP_COLUMNS
    columns = with_recovery(
        [*columns, *([] if plots else dict.fromkeys(m for run in runs for m in run.units))], points
    )[:6]
    table = plain_table(*varied, "runs", *columns, left=len(varied))
    for point in points[:_MOST_ROWS]:
        params = (Text(param_text(point.params[name])) for name in varied)
        table.add_row(
            *params, point.runs_text, *(format_estimate(m, point.of(m), point.runs) for m in columns)
        )
    if len(points) > _MOST_ROWS:
        table.caption = f"points.csv has all {len(points):,}"
    return table


def _findings(summary: Summary, folder: Path) -> list[Text]:
    """Returns a line for each expectation of a single run, or for each that failed in a larger study."""
    is_single = summary.planned_runs == 1
    lines = []
    for run in summary.runs:
        prefix = "" if is_single else f"{run.folder}: "
        for checked in run.expectations if run.verdict != "inconclusive" else ():
            if is_single or not checked.holds:
                mark = ("ok      ", "green") if checked.holds else ("FAILED  ", "red")
                command = "" if checked.holds else f"\n        see: {run.next_command(checked, folder)}"
                lines.append(Text.assemble(mark, f"{prefix}{checked.expect}  ({checked.found}){command}"))
    more = [Text(f"and {len(lines) - _MOST_ROWS:,} more, in junit.xml")] if len(lines) > _MOST_ROWS else []
    return lines[:_MOST_ROWS] + more


def show_summary(summary: Summary, folder: Path) -> None:
    console = Console(highlight=False)
    if summary.planned_runs > 1 and summary.runs:
        show_table(console, _many_runs(summary.runs, summary.plots))
    elif summary.runs and (not summary.partial or summary.runs[0].metrics.get("generated")):
        if timeline := summary.runs[0].timeline:
            show_table(console, _timeline(timeline))
        show_table(console, _one_run(summary.runs[0]))
    if losses := _losses(summary.runs):
        show_table(console, losses)
    show_verdict(summary, folder)


def _gap(difference: Difference) -> str:
    if not difference.absolute:
        return ""
    if find_metric(difference.metric).unit == "ratio":
        return f"{difference.absolute * 100:+.2f} points"
    gap = ("+" if difference.absolute > 0 else "") + format_value(difference.metric, difference.absolute)
    return gap if difference.relative is None else f"{gap} ({difference.relative:+.1%})"


def show_comparison(comparisons: list[Comparison]) -> None:
    console = Console(highlight=False)
    if not comparisons:
        console.print("No run was conclusive on both engines, so there is nothing to compare.")
    for point in comparisons:
        means = f"means of {point.repetitions} repetitions" if point.repetitions > 1 else ""
        left_out = f"{point.left_out} inconclusive left out" if point.left_out else ""
        if heading := "; ".join(filter(None, [params_text(point.params), means, left_out])):
            console.print(Text(heading, "bold"))
        sides = [
            PointResult({}, 1, {each.metric: each.emu_estimate for each in point.differences}),
            PointResult({}, 1, {each.metric: each.sim_estimate for each in point.differences}),
        ]
        table = plain_table("metric", "emu", "sim", "sim - emu")
        for each in point.differences:
            estimates = each.emu_estimate, each.sim_estimate
            if applies(each.metric, sides):
                values = (format_estimate(each.metric, found, point.repetitions) for found in estimates)
                table.add_row(each.metric, *values, _gap(each))
        show_table(console, table)


def show_verdict(summary: Summary, folder: Path) -> None:
    console, errors = Console(highlight=False), Console(stderr=True, highlight=False, soft_wrap=True)
    for line in _findings(summary, folder):
        console.print(line, soft_wrap=True)
    problems = [(run, problem) for run in summary.runs for problem in run.problems]
    for run, problem in problems[:_MOST_ROWS]:
        errors.print(
            Text.assemble(("error: ", "red"), f"{run.folder}: " if summary.planned_runs > 1 else "", problem)
        )
    results = "Partial results" if summary.partial else "Results"
    runs = f" ({counted(len(summary.runs), 'run')})" if summary.planned_runs > 1 else ""
    verdict = summary.verdict.upper(), _STYLES[summary.verdict]
    unchecked = " Nothing was checked." if summary.has_checked_nothing else ""
    console.print(
        Text.assemble(verdict, f"  {summary.scenario}{runs}.{unchecked} {results} are in {folder}"),
        soft_wrap=True,
    )
