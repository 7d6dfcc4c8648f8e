"""Defines the outcome of one run, which result.json stores, and reads its nodes.csv back."""

import csv
import json
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import msgspec

from motebed.results.counts import Unit, Value
from motebed.results.files import original_text, write_json
from motebed.results.folder import RunFolder
from motebed.results.metrics import format_value, remember_units
from motebed.results.outages import TimelineEvent

INTERRUPTED = "interrupted"
_TEXT_COLUMNS = ("node", "role", "address", "never")

Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True)
class Checked:
    """Records one expectation, the value that was found, and whether it holds."""

    expect: str
    metric: str
    value: Value
    holds: bool
    never: bool = False
    why: str = ""
    """Why there was no value to judge, or none that means anything. It is empty otherwise."""
    offender: str | None = None
    """The id of the first message that counts against it, if it does not hold."""
    offended: str | None = None
    """The receiver at which that message does so, where the run has several."""

    @property
    def found(self) -> str:
        value = format_value(self.metric, self.value, [self.metric] if self.never else [])
        return f"found {value}: {self.why}" if self.why else f"found {value}"


@dataclass
class RunResult:
    """Holds a run's verdict, metrics and problems. It is inconclusive and partial until it is judged."""

    folder: str
    params: dict[str, Any]
    repetition: int
    seed: int
    verdict: Verdict = "inconclusive"
    partial: bool = True
    problems: list[str] = field(default_factory=lambda: ["the run did not finish"])
    fingerprint: str | None = None
    environment: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    metrics: dict[str, Value] = field(default_factory=dict)
    expectations: list[Checked] = field(default_factory=list)
    timeline: list[TimelineEvent] = field(default_factory=list)
    never: list[str] = field(default_factory=list)
    """The metrics that are null because what they wait for never happened."""
    losses: dict[str, int] = field(default_factory=dict)
    """How many pairs were lost by each cause, the commonest first."""
    units: dict[str, Unit] = field(default_factory=dict)
    """The unit of each metric that another package's plug-in gave."""

    def __post_init__(self) -> None:
        remember_units(self.units)

    @property
    def number(self) -> int:
        return int(self.folder.removeprefix("run-"))

    @property
    def is_conclusive(self) -> bool:
        return self.verdict != "inconclusive"

    @property
    def was_interrupted(self) -> bool:
        return INTERRUPTED in self.problems

    def next_command(self, checked: Checked, results: Path) -> str:
        """Returns the command that shows why an expectation failed. `results` is the study's folder."""
        # A word that starts with a dash would be taken for a flag.
        where = f"./{results}" if str(results).startswith("-") else str(results)
        which = [] if self.number == 1 else ["--run", str(self.number)]
        if checked.offender is None:
            return shlex.join(["motebed", "view", where, *which])
        flags = [*([f"--to={checked.offended}"] if checked.offended else []), *which]
        words = (
            [*flags, "--", checked.offender]
            if checked.offender.startswith("-")
            else [checked.offender, *flags]
        )
        return shlex.join(["motebed", "explain", where, *words])

    def write(self, folder: RunFolder) -> None:
        write_json(folder.result, self)

    @classmethod
    def read(cls, folder: RunFolder) -> "RunResult | None":
        """Returns the result that a run's folder holds, or None if it is missing or damaged."""
        try:
            return msgspec.json.decode(folder.result.read_bytes(), type=cls)
        except (FileNotFoundError, msgspec.DecodeError):
            return None


def read_node_table(folder: RunFolder) -> list[dict[str, Any]]:
    """Returns the rows of a run's nodes.csv. There are none if the run's process died."""
    if not folder.nodes.exists():
        return []
    with folder.nodes.open(newline="", encoding="utf-8") as file:
        return [
            {
                key: original_text(cell) if key in _TEXT_COLUMNS else json.loads(cell or "null")
                for key, cell in row.items()
            }
            for row in csv.DictReader(file)
        ]
