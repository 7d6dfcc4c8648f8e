"""motebed from Python. Rows are flat dicts, which `pandas.DataFrame` takes as they are."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from motebed.engines.sim.engine import Simulator
from motebed.errors import BadInput, CannotRun
from motebed.experiments.executors import LocalProcesses, usable_cores
from motebed.experiments.runner import open_folder, run_study
from motebed.experiments.single_run import Silent
from motebed.quantities import magnitude
from motebed.results.folder import ResultFolder, default_folder
from motebed.results.metrics import metric_names
from motebed.results.run_result import RunResult, Verdict, read_node_table
from motebed.results.statistics import by_point
from motebed.results.summary import Summary, param_columns, param_text
from motebed.scenario.loader import Overrides, Study, load_study

__all__ = ["BadInput", "CannotRun", "Results", "Study", "load", "read", "simulate"]

Row = dict[str, Any]


class Results:
    """A result folder. In rows a quantity is a number: seconds, bytes, bits a second or a ratio."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._folder = ResultFolder(self.path)
        self._summary = Summary.read(self._folder)

    @property
    def verdict(self) -> Verdict:
        return self._summary.verdict

    def runs(self) -> list[Row]:
        """A row a run."""
        names = metric_names(run.metrics for run in self._summary.runs)
        return [
            {**_about(run), "seed": run.seed, "verdict": run.verdict, "fingerprint": run.fingerprint}
            | {name: run.metrics.get(name) for name in names}
            | {"never": " ".join(run.never)}
            for run in self._summary.runs
        ]

    def points(self) -> list[Row]:
        """A row for each metric at each point of the sweep, with the columns of points.csv."""
        return [
            {**_columns(point.params), "metric": name, **vars(found)}
            for point in by_point(self._summary.runs)
            for name, found in point.metrics.items()
        ]

    def nodes(self) -> list[Row]:
        """A row for each node of each run."""
        return [
            _about(run) | row
            for run in self._summary.runs
            for row in read_node_table(self._folder.run(run.number))
        ]

    def ledger(self, run: int = 1) -> Iterator[Row]:
        with self._folder.run(run).ledger.open(encoding="utf-8") as file:
            yield from (json.loads(line) for line in file if line.endswith("\n"))

    def report(self) -> Path:
        """Writes report.html and the figures."""
        from motebed.experiments.report import write_report

        return write_report(self._folder)


def _columns(params: Mapping[str, Any]) -> Row:
    def cell(value: Any) -> Any:
        if isinstance(value, int | float):
            return value
        return param_text(value) if (number := magnitude(value)) is None else number

    return dict(zip(param_columns(params), map(cell, params.values()), strict=True))


def _about(run: RunResult) -> Row:
    return {"run": run.number, **_columns(run.params), "repetition": run.repetition}


def load(
    scenario: str | Path,
    params: Mapping[str, object] | None = None,
    *,
    seed: int | None = None,
    repeat: int | None = None,
    duration: str | None = None,
    only: str | None = None,
) -> Study:
    """A path or a bundled name. In `params` a list is swept, and anything else fixed. Raises BadInput."""
    swept = {
        name: value if isinstance(value, list | tuple | range) else [value]
        for name, value in (params or {}).items()
    }
    # Numbers go as text, which is all that a scenario holds.
    texts = {
        name: [v if isinstance(v, str | dict | list) else str(v).lower() for v in values]
        for name, values in swept.items()
    }
    assignments = [f"{name}={json.dumps(values, ensure_ascii=False)[1:-1]}" for name, values in texts.items()]
    return load_study(scenario, Overrides(assignments, seed, repeat, duration, only))


def simulate(
    study: Study | str | Path,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> Results:
    """The runs have processes of their own, so it also works where an event loop is running."""
    study, engine = study if isinstance(study, Study) else load(study), Simulator()
    engine.prepare(study.plans)
    path = Path(out or default_folder(study.name, engine.name))
    folder, summary = open_folder(study, engine, path, overwrite=overwrite, resume=resume)
    run_study(study, engine, folder, summary, LocalProcesses(jobs or usable_cores()), Silent())
    return Results(folder.path)


def read(path: str | Path) -> Results:
    """Raises BadInput if it is no result folder."""
    return Results(path)
