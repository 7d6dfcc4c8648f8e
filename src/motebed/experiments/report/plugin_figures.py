"""Draws the figures that plug-ins add to a run's report."""

import csv
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from motebed.experiments.report import drawing
from motebed.experiments.report.drawing import Picture
from motebed.nodes.node import Peer
from motebed.nodes.plugin import resolved
from motebed.results.files import file_name, original_text
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan


class _RunView:
    """Implements `RunView` on a run's folder, and collects the figures that a plug-in draws."""

    def __init__(self, plan: Plan, run: RunFolder, taken: set[str]) -> None:
        self._taken = taken
        self.nodes: Mapping[str, Peer] = plan.peers()
        self.drawn: list[tuple[Figure, str, str, str]] = []
        self._run = run

    def records(self, event: str) -> Iterator[dict[str, Any]]:
        mark = f'"event":{json.dumps(event)}'
        with self._run.ledger.open(encoding="utf-8") as file:
            records = (json.loads(line) for line in file if mark in line and line.endswith("\n"))
            yield from (record for record in records if record["event"] == event)

    def table(self, name: str) -> list[dict[str, str]]:
        path = self._run.tables / f"{name}.csv"
        if not path.exists():
            return []
        with path.open(newline="", encoding="utf-8") as file:
            return [{key: original_text(cell) for key, cell in row.items()} for row in csv.DictReader(file)]

    def figure(self, name: str, title: str, caption: str = "") -> Axes:
        figure = drawing.new_figure()
        name = file_name(name, len(self.drawn))
        while name in self._taken:
            name += "-2"
        self._taken.add(name)
        self.drawn.append((figure, name, title, caption))
        return figure.subplots()


def plugin_pictures(
    plan: Plan,
    run: RunFolder,
    figures: Path,
    problems: list[str] | None = None,
    only: str | None = None,
    beside: Iterable[Picture] = (),
) -> Iterator[Picture]:
    """Yields the figures of the run's plug-ins, or `only` of one. Given `problems`, failures go there."""
    taken = {picture.name for picture in beside}
    for each in (each for each in plan.plugins() if only in (None, each.name)):
        for draw in each.plugin.figures:
            view = _RunView(plan, run, taken)
            try:
                resolved(draw)(view)
                yield from (drawing.save(figure, figures, *words) for figure, *words in view.drawn)
            except Exception as error:
                if problems is None or each.is_built_in or isinstance(error, OSError):
                    raise
                problems.append(f"a figure of the plug-in {each.name!r} failed, with {error!r}")
