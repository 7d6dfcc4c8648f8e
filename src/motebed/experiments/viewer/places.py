"""Describes a run's nodes, switches and links for the page, each node with its figures and its log."""

import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from motebed.experiments.viewer.history import Happening
from motebed.experiments.viewer.page_data import Field, Link, Place
from motebed.results.folder import RunFolder
from motebed.results.metrics import format_value
from motebed.results.run_result import read_node_table
from motebed.scenario.plan import Plan
from motebed.topologies.link_words import profile_text

Line = tuple[float | None, str]

_MOST_LINES, _LEAST_LINES_A_NODE = 20_000, 10
_LONGEST_LINE = 400
_STAMPED = re.compile(r" *(\d+\.\d{6}) (.*)", re.DOTALL)
_SHOWN = (
    "sent",
    "delivered",
    "lost",
    "duplicates",
    "latency_p50",
    "latency_p99",
    "retransmissions",
    "packets",
)


class NodeLog:
    """Keeps the first and the latest lines of a log that may still be growing."""

    def __init__(self, path: Path, most: int) -> None:
        self.count = 0
        self._path = path
        self._position = 0
        self._first: list[bytes] = []
        self._room = most // 2
        self._latest: deque[bytes] = deque(maxlen=most - self._room)

    def lines(self) -> list[Line]:
        if self._path.is_file() and self._path.stat().st_size > self._position:
            with self._path.open("rb") as file:
                file.seek(self._position)
                for line in file:
                    (self._first if self.count < self._room else self._latest).append(
                        line[: 4 * _LONGEST_LINE]
                    )
                    self.count += 1
                self._position = file.tell()
        return [
            _parsed(line.decode(errors="replace").rstrip("\r\n")) for line in (*self._first, *self._latest)
        ]


def _parsed(line: str) -> Line:
    stamped = _STAMPED.fullmatch(line)
    time, text = (float(stamped[1]), stamped[2]) if stamped else (None, line)
    return time, text if len(text) <= _LONGEST_LINE else f"{text[:_LONGEST_LINE]}…"


class Places:
    def __init__(self, plan: Plan, folder: RunFolder, numbers: Mapping[str, int]) -> None:
        self._plan = plan
        self._folder = folder
        self._numbers = numbers
        self._most = max(_LEAST_LINES_A_NODE, min(2000, _MOST_LINES // len(plan.nodes)))
        self._logs = {
            node.name: NodeLog(folder.path_of_log(node.name, node.host.index), self._most)
            for node in plan.nodes
        }

    def places(self, changes: Mapping[str, Sequence[Happening]]) -> list[Place]:
        """Returns the nodes and then the switches. `changes` are those of each node's connections."""
        table, places = {row["node"]: row for row in read_node_table(self._folder)}, []
        for node in self._plan.nodes:
            log, own = self._logs[node.name], changes.get(node.name, ())
            written = log.lines()
            lines = _merged(written, [(each.time, each.text) for each in islice(own, self._most)])
            facts = [("address", node.host.address), *_figures(table.get(node.name, {}))]
            switch, left_out = self._numbers[node.host.switch], log.count + len(own) - len(lines)
            places.append(
                Place(node.name, node.role_name, node.group, switch, node.role.serves, facts, lines, left_out)
            )
        for name, ports in self._plan.network.ports.items():
            places.append(Place(name, None, name, None, False, [("ports", f"{len(ports):,}")], [], 0))
        return places

    def links(self) -> list[Link]:
        links = []
        for link in self._plan.network.links:
            up, down = profile_text(link.up), profile_text(link.down)
            text = up if up == down else f"from {link.first}: {up or 'ideal'}; back: {down or 'ideal'}"
            links.append(Link((self._numbers[link.first], self._numbers[link.second]), text))
        return links


def _merged(written: list[Line], noted: list[Line]) -> list[Line]:
    """Puts the ledger's lines among the log's. A line with no time stays behind the one before it."""
    timed, time = [], 0.0
    for line in written:
        time = time if line[0] is None else line[0]
        timed.append((time, line))
    timed += [(line[0] or 0.0, line) for line in noted]
    return [line for _, line in sorted(timed, key=lambda each: each[0])]


def _figures(row: Mapping[str, Any]) -> Iterator[Field]:
    never = row.get("never", "").split()
    for name in (*_SHOWN, "recovery_time"):
        if row.get(name) or name in never:
            yield name, format_value(name, row[name], never)
