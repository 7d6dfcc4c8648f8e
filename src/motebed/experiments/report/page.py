"""Puts the page together, from nothing but a result folder."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2

from motebed.errors import BadInput
from motebed.experiments.report import tables
from motebed.experiments.report.drawing import Picture, house_style
from motebed.experiments.report.plugin_figures import plugin_pictures
from motebed.experiments.report.run_figures import run_pictures
from motebed.experiments.report.run_pages import listed_runs, write_pages
from motebed.experiments.report.sequence_chart import sequence_picture
from motebed.experiments.report.story import Story
from motebed.experiments.report.sweep_figures import sweep_pictures
from motebed.experiments.viewer.stored_run import stored_plan
from motebed.results.files import write_text
from motebed.results.folder import ResultFolder
from motebed.results.metrics import format_value
from motebed.results.run_result import Checked, RunResult
from motebed.results.statistics import applies, by_point, varied_params, with_recovery
from motebed.results.summary import Summary, params_text

_HEADLINE = (
    "recovery_time",
    "sent",
    "delivery_ratio",
    "lost",
    "duplicates",
    "latency_p50",
    "latency_p99",
    "failover_time",
)
_MOST_PROBLEMS = 10


@dataclass(frozen=True)
class _Expected:
    text: str
    holds: bool
    found: str
    command: str


def _expectations(summary: Summary) -> Iterator[_Expected]:
    by_text: dict[str, list[tuple[RunResult, Checked]]] = {}
    for run in summary.runs:
        for checked in run.expectations if run.verdict != "inconclusive" else ():
            by_text.setdefault(checked.expect, []).append((run, checked))
    for text, cases in by_text.items():
        failed = [(run, checked) for run, checked in cases if not checked.holds]
        run, shown = (failed or cases)[0]
        found = shown.found
        if summary.planned_runs > 1:
            held = f"holds in {len(cases) - len(failed):,} of {len(cases):,} runs"
            found = f"{held}; {run.folder} {found}" if failed else held
        yield _Expected(text, not failed, found, run.next_command(shown, Path()) if failed else "")


def _headline(run: RunResult) -> dict[str, str]:
    points = by_point([replace(run, verdict="pass")])
    shown = [name for name in (*_HEADLINE, "misdelivered", *run.units) if applies(name, points)]
    return {name: format_value(name, run.metrics[name], run.never) for name in shown}


def _run_to_detail(summary: Summary) -> RunResult | None:
    """Returns the run to show in detail: the first that failed, or else the first that has any metrics."""
    runs = [run for run in summary.runs if run.metrics]
    return next((run for run in runs if run.verdict == "fail"), runs[0] if runs else None)


def _detail(
    run: RunResult, folder: ResultFolder, gaps: list[str]
) -> tuple[list[Picture], list[tables.Table]]:
    """Returns one run's figures and tables, and adds a sentence to `gaps` for any that cannot be made."""
    own = folder.run(run.number)

    def lacks(role: str) -> None:
        gaps.append(f"no plug-in here has the role {role!r}, so its figures are not drawn again")

    try:
        plan = stored_plan(own, lacks)
        story = Story(plan, own, int(run.metrics["expected"] or 0))
    except (BadInput, FileNotFoundError):
        # The run's own files were left behind when the results were copied.
        return [], [tables.events_table(run)]
    pictures = list(run_pictures(story, run.timeline, folder.figures))
    pictures += list(plugin_pictures(plan, own, folder.figures, gaps, beside=pictures))
    return pictures, [
        tables.events_table(run),
        tables.recovery_table(own, plan.tracked()),
        tables.losses_table(story),
        tables.nodes_table(own),
        tables.links_table(story),
        *tables.roles_tables(own),
    ]


def write_report(folder: ResultFolder, on_gap: Callable[[str], object] = lambda _: None) -> Path:
    """Writes report.html and its figures, and returns the page's path. `on_gap` hears of what it lacks."""
    summary = Summary.read(folder)
    points, run = by_point(summary.runs), _run_to_detail(summary)
    is_study = summary.planned_runs > 1
    gaps: list[str] = []
    with house_style():
        study_pictures = list(sweep_pictures(summary, points, folder)) if is_study else []
        pictures, run_tables = _detail(run, folder, gaps) if run else ([], [])
        runs = listed_runs(summary, folder)
        for each, data in write_pages(summary, folder, sorted(runs, key=lambda each: each is not run)):
            if each is run and (chart := sequence_picture(data, folder.figures)):
                pictures.append(chart)
    wanted = dict.fromkeys(
        [
            *(plot["y"] for plot in summary.plots),
            "delivery_ratio",
            "latency_p50",
            "latency_p99",
            *(run.units if run else ()),
        ]
    )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("page.html").render(
        summary=summary,
        is_study=is_study,
        expectations=list(_expectations(summary)),
        problems=[(each.folder, problem) for each in summary.runs for problem in each.problems][
            :_MOST_PROBLEMS
        ],
        notices=list(dict.fromkeys([*(notice for each in summary.runs for notice in each.notices), *gaps])),
        causes=tables.causes_table(summary.runs),
        study_pictures=study_pictures,
        points=tables.points_table(points, varied_params(summary.runs), with_recovery(wanted, points)[:6]),
        run=run,
        has_page=run in runs,
        runs=[(each, params_text(each.params)) for each in runs],
        params=params_text(run.params) if run else "",
        headline=_headline(run) if run else {},
        pictures=pictures,
        tables=run_tables,
    )
    write_text(folder.report, page)
    for gap in dict.fromkeys(gaps):
        on_gap(gap)
    if not gaps:
        folder.remove_stale_figures()
    return folder.report
