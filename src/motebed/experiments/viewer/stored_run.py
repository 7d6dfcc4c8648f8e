"""Opens one run of a result folder, with its plan and its result."""

import csv
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec

from motebed.errors import BadInput, Place
from motebed.results.files import original_text
from motebed.results.folder import ResultFolder, RunFolder
from motebed.results.losses import Loss
from motebed.results.run_result import RunResult
from motebed.results.summary import Summary, params_text
from motebed.scenario.loader import Overrides, load_study
from motebed.scenario.plan import Plan
from motebed.topologies.traces import of_stored_run

REPLAY = "replay"
"""The folder, in that of a hunt, that holds the run of its finding."""


@dataclass(frozen=True)
class StoredRun:
    """Holds a run that has ended: its folder, its plan and its result."""

    folder: RunFolder
    plan: Plan
    result: RunResult
    scenario: str
    engine: str

    @property
    def is_repeatable(self) -> bool:
        return self.engine == "sim" or self.result.environment.get("clock") == "virtual"

    @property
    def about(self) -> str:
        """Says in a few words which run it is, and how it was made."""
        clock = "virtual" if self.is_repeatable else "real"
        how = "simulated" if self.engine == "sim" else f"real packets in {clock} time"
        facts = self.result.folder, how, f"seed {self.result.seed}", params_text(self.result.params)
        return ", ".join(filter(None, facts))

    def losses(self) -> Iterator[Loss]:
        """Yields the rows of lost.csv. A run whose process died has none."""
        path = self.folder.path / "lost.csv"
        if not path.exists():
            return
        with path.open(newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                cells = {key: original_text(cell or "") for key, cell in row.items() if key}
                try:
                    yield msgspec.convert(cells | {"acked": cells.get("acked") == "True"}, Loss, strict=False)
                except msgspec.ValidationError as error:
                    raise BadInput(f"{path} is damaged: {error}") from None


def stored_plan(folder: RunFolder, on_unknown_role: Callable[[str], object] = lambda role: None) -> Plan:
    """Returns the plan of a run's scenario.yaml, without its expectations."""
    overrides = Overrides(without=["expect"], on_unknown_role=on_unknown_role)
    with of_stored_run():
        return load_study(folder.scenario, overrides).plans[0]


def run_in(folder: ResultFolder, summary: Summary, result: RunResult) -> StoredRun:
    """Opens one of a summary's runs. Raises BadInput if its own files are not there."""
    own = folder.run(result.number)
    for path in (own.ledger, own.scenario):
        if not path.is_file():
            raise BadInput(f"{path} is missing, and the run cannot be shown without it")
    if own.packets.is_file() and own.packets.stat().st_size and not result.partial:
        with own.packets.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            if file.read() != b"\n":
                raise BadInput(f"{own.packets} is damaged: it ends in the middle of a line. Remove it.")
    return StoredRun(own, stored_plan(own), result, summary.scenario, summary.engine)


def open_run(path: Path, number: int | None) -> StoredRun:
    """Opens a run of the result folder or the hunt at `path`, by default the first. Raises BadInput.

    The path may also be a run's own folder.
    """
    if not ResultFolder(path).summary.exists():
        own = re.fullmatch(r"run-(\d+)", path.resolve().name)
        if own and ResultFolder(path.resolve().parent).summary.exists():
            path, number = (
                path.parent if path.name == own[0] else path.resolve().parent,
                int(own[1]) if number is None else number,
            )
        elif ResultFolder(path / REPLAY).summary.exists():
            path /= REPLAY
        elif all(ResultFolder(path / engine).summary.exists() for engine in ("sim", "emu")):
            raise BadInput(f"{path} holds a comparison. Name {path / 'sim'} or {path / 'emu'}.")
    folder = ResultFolder(path)
    summary = Summary.read(folder)
    if not summary.runs:
        raise BadInput(f"{path} holds no run that has ended")
    result = next((run for run in summary.runs if number in (None, run.number)), None)
    if result is None:
        first, last = summary.runs[0].number, summary.runs[-1].number
        held = f"only run {first}" if first == last else f"{len(summary.runs):,} runs, from {first} to {last}"
        raise BadInput(f"there is no run {number} in {path}, which holds {held}", Place("--run"))
    return run_in(folder, summary, result)
