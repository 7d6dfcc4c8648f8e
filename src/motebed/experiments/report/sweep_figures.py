"""Draws a metric against a parameter: a line for each series, with 95% intervals."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from motebed.experiments.report import drawing
from motebed.experiments.report.drawing import Picture
from motebed.quantities import NUMBER, magnitude
from motebed.results.figure_style import COLOURS, shortened
from motebed.results.files import file_name
from motebed.results.folder import ResultFolder
from motebed.results.metrics import find_metric
from motebed.results.plot_settings import Plot
from motebed.results.run_result import RunResult, read_node_table
from motebed.results.statistics import Estimate, PointResult, by_point, varied_params, with_recovery
from motebed.results.summary import Summary, param_text

_MOST_DEFAULT_PLOTS = 4
_MOST_SERIES = 12
_MOST_LEVELS = 3


def sweep_pictures(
    summary: Summary, points: Sequence[PointResult], results: ResultFolder
) -> Iterator[Picture]:
    varied = varied_params(summary.runs)
    plots = [Plot.model_validate({k: v for k, v in plot.items() if v is not None}) for plot in summary.plots]
    for number, plot in enumerate(plots or _default_plots(summary, points, varied), 1):
        measured = by_point([_of_node(run, plot.of, results) for run in summary.runs]) if plot.of else points
        chosen = [point for point in measured if plot.shows(point.params)]
        if any(point.of(plot.y).n or point.of(plot.y).never for point in chosen):
            yield _draw(plot, chosen, [name for name in varied if name != plot.x], results.figures, number)


def _of_node(run: RunResult, node: str, results: ResultFolder) -> RunResult:
    row = next((row for row in read_node_table(results.run(run.number)) if row["node"] == node), {})
    return replace(
        run, metrics={name: row.get(name) for name in run.metrics}, never=row.get("never", "").split()
    )


def _default_plots(summary: Summary, points: Sequence[PointResult], varied: list[str]) -> list[Plot]:
    if not varied or not points:
        return []

    def merit(name: str) -> tuple[bool, int]:
        values = {param_text(point.params[name]) for point in points}
        return all(magnitude(value) is not None for value in values), len(values)

    expected = (checked.metric for checked in summary.runs[0].expectations)
    metrics = list(dict.fromkeys([*with_recovery(expected, points), "delivery_ratio", "latency_p50"]))[
        :_MOST_DEFAULT_PLOTS
    ]
    return [Plot(y=metric, x=max(varied, key=merit)) for metric in metrics]


class _XAxis:
    """Places a parameter's values along the horizontal axis.

    Numbers lie on a scale, in the unit that the last was written in. Anything else gets a tick each, and so
    do a few whole numbers in a row, such as the levels of QoS, which have nothing between them.
    """

    def __init__(self, texts: list[str]) -> None:
        self.categories = (
            None if all(magnitude(text) is not None for text in texts) else list(dict.fromkeys(texts))
        )
        self.is_whole = all(re.fullmatch(r"[0-9]+", text) for text in texts)
        numbers = sorted({*texts}, key=int) if self.is_whole else []
        if numbers and int(numbers[-1]) - int(numbers[0]) < len(numbers) <= _MOST_LEVELS:
            self.categories = numbers
        self.unit = "" if self.categories else re.sub(rf"^{NUMBER}\s*", "", texts[-1])

    def place(self, text: str) -> float:
        if self.categories:
            return self.categories.index(text)
        return (magnitude(text) or 0.0) / (magnitude("1" + self.unit) or 1.0)


def _draw(plot: Plot, points: Sequence[PointResult], others: list[str], folder: Path, number: int) -> Picture:
    def x_of(point: PointResult) -> str:
        return param_text(point.params[plot.x])

    defined = [point for point in points if point.of(plot.y).n or point.of(plot.y).never]
    x_axis = _XAxis([*(x for each in plot.published for x, _ in each.points), *map(x_of, points)])
    # A parameter that is stepped together with x makes no series.
    others = [
        n
        for n in others
        if len({(x_of(p), param_text(p.params[n])) for p in points}) > len({*map(x_of, points)})
    ]
    # Nor does one that is stepped together with an earlier one.
    others = [
        n
        for at, n in enumerate(others)
        if _combinations(points, others[: at + 1]) > _combinations(points, others[:at])
    ]
    series: dict[str, list[PointResult]] = {}
    for point in defined:
        series.setdefault(", ".join(_label(n, point.params[n]) for n in others), []).append(point)
    factor, unit = _scale(plot.y, max(point.of(plot.y).mean or 0 for point in defined))

    figure = drawing.new_figure()
    axes = figure.subplots()
    handles: list[Any] = []
    labels = []
    styles = zip(cycle(COLOURS), cycle("os^Dv"), strict=False)
    for (label, members), (colour, marker) in zip(list(series.items())[:_MOST_SERIES], styles, strict=False):
        members.sort(key=lambda point: x_axis.place(x_of(point)))
        found = [point.of(plot.y) for point in members]
        for point in members:
            _mark_never(
                axes, x_axis.place(x_of(point)), point.of(plot.y).never, point.runs, colour, len(handles)
            )
        handles.append(
            axes.errorbar(
                [x_axis.place(x_of(point)) for point in members],
                [math.nan if each.mean is None else each.mean * factor for each in found],
                list(zip(*(_whiskers(each, factor) for each in found), strict=True)),
                color=colour,
                marker=marker if len(members) <= 50 else "",
                ms=4,
                capsize=2.5,
                ls="" if x_axis.categories else "-" if len(handles) < len(COLOURS) else "--",
            )
        )
        labels.append(label or "measured")
    for published, marker in zip(plot.published, cycle("x+*1"), strict=False):
        xs, ys = [x_axis.place(x) for x, _ in published.points], [y * factor for _, y in published.points]
        handles += axes.plot(xs, ys, marker, color="black", ms=7)
        labels.append(published.label)

    axes.set(xlabel=_with_unit(plot.x, x_axis.unit), ylabel=_with_unit(plot.y, unit))
    if x_axis.categories:
        axes.set_xticks(range(len(x_axis.categories)), [shortened(c, 16) for c in x_axis.categories])
        axes.margins(x=0.15)
    elif plot.log_x:
        axes.set_xscale("log")
        _plain_ticks(axes.xaxis)
    elif x_axis.is_whole:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if plot.log_y:
        axes.set_yscale("log")
        _plain_ticks(axes.yaxis)
    else:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9):,.9g}"))
    if len(labels) > 1:
        figure.legend(
            handles,
            list(map(shortened, labels)),
            loc="outside upper center",
            ncols=3 if len(others) < 2 else 2,
        )
    name = file_name(f"{plot.y}-by-{plot.x}-{number}", number)
    return drawing.save(
        figure, folder, name, plot.title or f"{plot.y} against {plot.x}", _caption(plot, points, len(series))
    )


def _whiskers(found: Estimate, factor: float) -> tuple[float, float]:
    if found.mean is None or found.ci95_low is None or found.ci95_high is None:
        return math.nan, math.nan
    return max(found.mean - found.ci95_low, 0) * factor, max(found.ci95_high - found.mean, 0) * factor


def _mark_never(axes: Axes, x: float, never: int, runs: int, colour: str, row: int) -> None:
    """Marks the top edge, since never is beyond any scale. Each series has a row of its own."""
    if never:
        axes.update_datalim([(x, 0)], updatey=False)
        axes.plot([x], [1], "^", color=colour, transform=axes.get_xaxis_transform(), clip_on=False)
        place = (x, 1), (0, -12 - 10 * row), ("data", "axes fraction"), "offset points"
        axes.annotate(f"never in {never} of {runs}", *place, color=colour, ha="center", size=8)


def _label(name: str, value: object) -> str:
    """Returns a parameter's value for the legend: a word alone, and a number with the parameter's name."""
    is_word = isinstance(value, str) and magnitude(value) is None
    return param_text(value) if is_word else f"{name} = {param_text(value)}"


def _combinations(points: Sequence[PointResult], names: Sequence[str]) -> int:
    return len({tuple(param_text(point.params[name]) for name in names) for point in points})


def _caption(plot: Plot, points: Sequence[PointResult], series: int) -> str:
    counts = sorted({point.of(plot.y).n for point in points})
    runs = str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    notes = [
        "One run a point; set `repeat` for intervals."
        if all(point.runs == 1 for point in points)
        else f"Means of {runs} runs, with 95% intervals."
    ]
    if any(point.of(plot.y).never for point in points):
        notes.append(
            "A triangle at the top marks runs in which it never happened; the mean is of the others."
        )
    if any(point.of(plot.y).n + point.of(plot.y).never < point.runs for point in points):
        notes.append("Runs in which it is undefined are left out.")
    if series > _MOST_SERIES:
        notes.append(f"{_MOST_SERIES} of {series} series are drawn; points.csv has all.")
    return " ".join(notes)


def _scale(metric: str, largest: float) -> tuple[float, str]:
    unit = find_metric(metric).unit
    return drawing.time_unit(largest) if unit == "seconds" else (100, "%") if unit == "ratio" else (1, "")


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _plain_ticks(axis: Axis) -> None:
    """Labels a logarithmic axis with plain numbers. The default labels need mathtext, which is off."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
