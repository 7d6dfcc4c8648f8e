"""Runs studies from Python, and reads their results. `motebed.plugin` is for extending motebed.

`load` reads a scenario, `simulate` or `emulate` runs it, and `read` opens an earlier result folder. Rows are
flat dicts, which `pandas.DataFrame` takes as they are. Bad input raises `BadInput`, and a run that cannot be
carried out raises `CannotRun`.
"""

import csv
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from motebed.engines.base import Engine
from motebed.engines.sim.engine import Simulator
from motebed.engines.sim.recording import Recording
from motebed.errors import BadInput, CannotRun
from motebed.experiments.disk_space import check_room, runs_to_make
from motebed.experiments.executors import Executor, LocalProcesses, usable_cores
from motebed.experiments.runner import open_folder, run_study
from motebed.experiments.single_run import Silent
from motebed.quantities import magnitude
from motebed.results.causes.cause import meaning_of
from motebed.results.files import original_text
from motebed.results.folder import ResultFolder, default_folder
from motebed.results.metrics import metric_names
from motebed.results.run_result import RunResult, Verdict, read_node_table
from motebed.results.statistics import by_point
from motebed.results.summary import Summary, param_columns, param_text, params_text
from motebed.scenario.loader import Overrides, Study, load_study

__all__ = ["BadInput", "CannotRun", "Results", "Study", "emulate", "load", "read", "simulate"]

Row = dict[str, Any]
_MOST_RUNS_EXPLAINED = 5
_MOST_LOSSES_EXPLAINED = 10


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

    def lost(self, run: int | None = None) -> Iterator[dict[str, str]]:
        """Yields the rows of lost.csv, as text, of one run or of all. Each gains the column `run`."""
        for number in [each.number for each in self._summary.runs] if run is None else [run]:
            with (self._folder.run(number).path / "lost.csv").open(newline="", encoding="utf-8") as file:
                for row in csv.DictReader(file):
                    yield {"run": str(number)} | {key: original_text(cell) for key, cell in row.items()}

    def explain(self) -> str:
        """Returns the verdict in words, with each problem, unmet expectation and cause of loss."""
        summary = self._summary
        lines = [f"{self.verdict.upper()}  {summary.scenario} ({summary.engine}). Results are in {self.path}"]
        if len(summary.runs) < summary.planned_runs:
            lines.append(f"only {len(summary.runs):,} of {summary.planned_runs:,} runs were made")
        unpassed = [run for run in summary.runs if run.verdict != "pass"]
        # Those that prove nothing come first, or failures could crowd them out.
        for run in sorted(unpassed, key=lambda run: run.is_conclusive)[:_MOST_RUNS_EXPLAINED]:
            about = ", ".join(
                filter(None, [params_text(run.params), f"seed {run.seed}", f"repetition {run.repetition}"])
            )
            lines += [
                f"{run.folder} ({about}): {run.verdict}",
                *(f"  {line}" for line in self._findings(run)),
            ]
        if len(unpassed) > _MOST_RUNS_EXPLAINED:
            lines.append(f"and {len(unpassed) - _MOST_RUNS_EXPLAINED:,} more runs that did not pass")
        return "\n".join(lines)

    def _findings(self, run: RunResult) -> Iterator[str]:
        yield from (f"error: {problem}" for problem in run.problems)
        if run.is_conclusive:
            for each in (each for each in run.expectations if not each.holds):
                yield f"FAILED  {each.expect}  ({each.found})"
                yield f"  see: {run.next_command(each, self.path)}"
            yield from (
                f"{count:,} lost by {cause}: {meaning_of(cause)}" for cause, count in run.losses.items()
            )
            for row in islice(self.lost(run.number), _MOST_LOSSES_EXPLAINED) if run.losses else ():
                name = f" ({row['name']})" if row.get("name") else ""
                yield f"  {row['message']}{name} to {row['receiver']}: {row['why']}"
            if (more := sum(run.losses.values()) - _MOST_LOSSES_EXPLAINED) > 0:
                yield f"  and {more:,} more, in lost.csv"
        yield from (f"note: {notice}" for notice in run.notices)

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
    force: bool = False,
    pcap: str | Sequence[str] = (),
    record: bool = False,
) -> Results:
    """Simulates every run of a study, or of a scenario that it loads, and returns the results.

    They are written to the folder `out`, or to a new one under `results/`. A folder that holds results is
    refused, unless `overwrite` replaces them or `resume` makes only the missing runs. `jobs` runs go side by
    side, by default one for each core. They have processes of their own, so this also works where an event
    loop is running. An expectation that fails raises nothing: look at `verdict`. A study that would fill the
    disk raises `CannotRun` before it starts, unless `force` is set. `pcap` and `record` are the flags
    of `motebed sim`.
    """
    engine = Simulator(Recording(record, _captured(pcap)))
    return _carry_out(study, engine, _processes(jobs, usable_cores()), out, overwrite, resume, force)


def emulate(
    study: Study | str | Path,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    runtime: Literal["auto", "docker", "process"] = "auto",
    shaper: Literal["auto", "tc", "userspace"] = "auto",
    speedup: float = 1.0,
    pcap: str | Sequence[str] = (),
    pull: bool = False,
    virtual_time: bool = False,
    force: bool = False,
    record: bool = False,
) -> Results:
    """Emulates every run of a study on real packets, and returns the results. It needs root or virtual time.

    It takes what `simulate` takes, and the flags of `motebed run`. In real time, runs would disturb each
    other, so they go one by one unless `jobs` says otherwise. A run that fell behind raises nothing: its
    `verdict` is `inconclusive`.
    """
    from motebed.engines.emu.deployment import Options
    from motebed.engines.emu.engine import Emulator

    engine = Emulator(Options(runtime, shaper, speedup, _captured(pcap), pull, virtual_time, record))
    executor = _processes(jobs, usable_cores() if virtual_time else 1)
    return _carry_out(study, engine, executor, out, overwrite, resume, force)


def _captured(pcap: str | Sequence[str]) -> tuple[str, ...]:
    return (pcap,) if isinstance(pcap, str) else tuple(pcap)


def _processes(jobs: int | None, usual: int) -> Executor:
    if jobs is not None and jobs < 1:
        raise BadInput(f"jobs is 1 or more, not {jobs}")
    return LocalProcesses(jobs or usual)


def _carry_out(
    study: Study | str | Path,
    engine: Engine,
    executor: Executor,
    out: str | Path | None,
    overwrite: bool,
    resume: bool,
    force: bool,
) -> Results:
    study = study if isinstance(study, Study) else load(study)
    engine.prepare(study.plans)
    path = Path(out or default_folder(study.name, engine.name))
    plans, replaced = runs_to_make(study, path, resume=resume), [path] if overwrite else []
    if warning := check_room(plans, path, force=force, replaced=replaced):
        warnings.warn(warning, stacklevel=3)
    folder, summary = open_folder(study, engine, path, overwrite=overwrite, resume=resume)
    run_study(study, engine, folder, summary, executor, Silent())
    return Results(folder.path)


def read(path: str | Path) -> Results:
    """Opens the results that an earlier run left. Raises `BadInput` if the path is no result folder."""
    return Results(path)
