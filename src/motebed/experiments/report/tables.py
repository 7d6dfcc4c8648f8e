"""Builds the report's tables, with every cell as text."""

import csv
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

from motebed.experiments.report.story import Story
from motebed.results.causes.cause import meaning_of
from motebed.results.files import original_text
from motebed.results.folder import RunFolder
from motebed.results.metrics import format_value
from motebed.results.run_result import RunResult, read_node_table
from motebed.results.statistics import PointResult, format_estimate, losses_by_cause
from motebed.results.summary import param_text
from motebed.topologies.link_words import values_of

_MOST_ROWS = 50
_WIDEST = 90
_NODE_COLUMNS = (
    "recovery_time",
    "sent",
    "delivered",
    "lost",
    "duplicates",
    "latency_p50",
    "latency_p99",
    "failover_time",
    "bytes",
)


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int
    """How many columns on the left hold words. The rest hold figures."""
    note: str = ""

    @cached_property
    def is_wide(self) -> bool:
        """Says whether it would be cut off at the right, unless its headings and intervals take two lines."""
        columns = zip(self.headings, *self.rows, strict=False)
        return sum(max(map(len, column)) + 3 for column in columns) > _WIDEST

    def pieces(self, text: str) -> list[str]:
        """Cuts a heading or a figure at the places where a line may break. A number stays with its unit."""
        return re.split(r"(?<=_)|(?<= )(?=[(±]|to |[a-z]{4})", text) if self.is_wide else [text]


def _table(title: str, headings: Sequence[str], rows: list[list[str]], words: int, whole: str) -> Table:
    """Returns a table cut to its first rows, with a note that the file `whole` has them all."""
    note = f"{_MOST_ROWS} of {len(rows):,} rows; {whole} has all." if len(rows) > _MOST_ROWS else ""
    return Table(title, headings, rows[:_MOST_ROWS], words, note)


def points_table(points: Sequence[PointResult], varied: list[str], metrics: Sequence[str]) -> Table:
    rows = [
        [*(param_text(point.params[name]) for name in varied), point.runs_text]
        + [format_estimate(metric, point.of(metric), point.runs) for metric in metrics]
        for point in points
    ]
    return _table("Means and 95% intervals", [*varied, "runs", *metrics], rows, len(varied), "points.csv")


def events_table(run: RunResult) -> Table:
    rows = [[f"{each.t:.3f} s", each.what, each.detail] for each in run.timeline]
    return _table("Faults and decisions", ["time", "event", ""], rows, 3, "the ledger")


def causes_table(runs: Sequence[RunResult]) -> Table:
    rows = [[cause, meaning_of(cause), f"{count:,}"] for cause, count in losses_by_cause(runs).items()]
    return _table(
        "Losses by cause",
        ["cause", "", "lost" if len(runs) == 1 else "lost in all runs"],
        rows,
        2,
        "lost.csv",
    )


def losses_table(story: Story) -> Table:
    rows = [[*key, f"{count:,}"] for key, count in story.losses.most_common()]
    return _table("Where messages were lost", ["from", "to", "cause", "why", "messages"], rows, 4, "lost.csv")


def nodes_table(folder: RunFolder) -> Table:
    nodes = sorted(read_node_table(folder), key=lambda row: -(row["lost"] or 0))

    def cell(row: dict[str, Any], name: str) -> str:
        # A folder of an earlier release lacks the newer columns.
        never = row.get("never", "").split()
        return format_value(name, row.get(name), never) if row.get(name) is not None or name in never else ""

    columns = [name for name in _NODE_COLUMNS if any(cell(row, name) for row in nodes)]
    rows = [[row["node"], row["role"], *(cell(row, name) for name in columns)] for row in nodes]
    return _table("Nodes", ["node", "role", *columns], rows, 2, "nodes.csv")


def recovery_table(folder: RunFolder, tracked: Collection[str]) -> Table:
    """Ranks the tracked programs by how soon their data flowed again after the faults."""

    def seconds(row: dict[str, Any]) -> float | None:
        return math.inf if "recovery_time" in row.get("never", "").split() else row.get("recovery_time")

    timed = [
        (time, row)
        for row in read_node_table(folder)
        if row["node"] in tracked and (time := seconds(row)) is not None
    ]
    columns = "recovery_time", "sent", "delivered", "lost", "duplicates"
    rows = [
        [str(rank), row["node"], *(format_value(name, row[name], row["never"].split()) for name in columns)]
        for rank, (_, row) in enumerate(sorted(timed, key=itemgetter(0)), 1)
    ]
    return _table(
        "Your programs, the quickest to recover first", ["rank", "node", *columns], rows, 2, "nodes.csv"
    )


def roles_tables(folder: RunFolder) -> Iterator[Table]:
    for path in sorted(folder.tables.glob("*.csv")):
        with path.open(newline="", encoding="utf-8") as file:
            headings, *rows = ([*map(original_text, row)] for row in csv.reader(file))
        title = path.stem.replace("_", " ").capitalize()
        yield _table(title, headings, rows, len(headings), f"tables/{path.name}")


def links_table(story: Story) -> Table:
    profiles = {(source, target): profile for source, target, profile in story.plan.network.directions()}
    rows = []
    for link in sorted(story.links, key=lambda link: -link["dropped"]):
        profile = profiles[link["source"], link["target"]]
        asked = values_of(profile)
        share = f"{link['dropped'] / link['packets']:.1%}" if link["packets"] else ""
        counts = (
            f"{link[key]:,}" if link[key] is not None else "" for key in ("packets", "dropped", "overflowed")
        )
        rows.append([link["source"], link["target"], *asked, share, *counts])
    headings = [
        "from",
        "to",
        "delay",
        "rate",
        "loss asked",
        "measured",
        "packets",
        "dropped",
        "by a full queue",
    ]
    return _table("Shaped links", headings, rows, 2, "the ledger")
