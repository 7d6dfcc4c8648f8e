"""Runs studies from Python, and reads their results. `motebed.plugin` is for extending motebed.

`load` reads a scenario, `simulate` runs it, and `read` opens an earlier result folder. Rows are flat dicts,
which `pandas.DataFrame` takes as they are. Bad input raises `BadInput`, and a run that cannot be carried out
raises `CannotRun`.
"""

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
    """Reads a result folder. In its rows a quantity is a number: seconds, bytes, bits a second or a ratio."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._folder = ResultFolder(self.path)
        self._summary = Summary.read(self._folder)

    @property
    def verdict(self) -> Verdict:
        """Returns the verdict of the whole study: `pass`, `fail` or `inconclusive`."""
        return self._summary.verdict

    def runs(self) -> list[Row]:
        """Returns a row for each run, with its parameters, seed, verdict, fingerprint and metrics.

        An undefined metric is None. `never` names the metrics that waited for something that never happened.
        """
        names = metric_names(run.metrics for run in self._summary.runs)
        return [
            {**_about(run), "seed": run.seed, "verdict": run.verdict, "fingerprint": run.fingerprint}
            | {name: run.metrics.get(name) for name in names}
            | {"never": " ".join(run.never)}
            for run in self._summary.runs
        ]

    def points(self) -> list[Row]:
        """Returns a row for each metric at each point of the sweep, with the columns of points.csv."""
        return [
            {**_columns(point.params), "metric": name, **vars(found)}
            for point in by_point(self._summary.runs)
            for name, found in point.metrics.items()
        ]

    def nodes(self) -> list[Row]:
        """Returns a row for each node of each run, with that node's share of the metrics."""
        return [
            _about(run) | row
            for run in self._summary.runs
            for row in read_node_table(self._folder.run(run.number))
        ]

    def ledger(self, run: int = 1) -> Iterator[Row]:
        """Yields the records of one run's ledger, in order. Runs are numbered from 1."""
        with self._folder.run(run).ledger.open(encoding="utf-8") as file:
            yield from (json.loads(line) for line in file if line.endswith("\n"))

    def report(self) -> Path:
        """Writes report.html and its figures into the folder, and returns the path of the report."""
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
    """Reads and checks a scenario, given by its path or its bundled name. It runs nothing.

    In `params`, a list is swept and any other value is fixed, as with `--set`. `seed`, `repeat` and
    `duration` replace the scenario's own. `only` picks some of the runs, as `--only` does.
    """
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
    """Simulates every run of a study, or of a scenario that it loads, and returns the results.

    They are written to the folder `out`, or to a new one under `results/`. A folder that holds results is
    refused, unless `overwrite` replaces them or `resume` makes only the missing runs. `jobs` runs go side by
    side, by default one for each core. They have processes of their own, so this also works where an event
    loop is running. An expectation that fails raises nothing: look at `verdict`.
    """
    study, engine = study if isinstance(study, Study) else load(study), Simulator()
    engine.prepare(study.plans)
    path = Path(out or default_folder(study.name, engine.name))
    folder, summary = open_folder(study, engine, path, overwrite=overwrite, resume=resume)
    run_study(study, engine, folder, summary, LocalProcesses(jobs or usable_cores()), Silent())
    return Results(folder.path)


def read(path: str | Path) -> Results:
    """Opens the results that an earlier run left. Raises `BadInput` if the path is no result folder."""
    return Results(path)
