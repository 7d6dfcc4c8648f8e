"""Implements `motebed twice`, which checks that a scenario repeats."""

from pathlib import Path

from motebed.cli.exits import Status, print_notice
from motebed.cli.progress import ProgressDisplay
from motebed.cli.wording import counted
from motebed.engines.base import Engine
from motebed.experiments.disk_space import check_room
from motebed.experiments.divergence import Divergence, divergences
from motebed.experiments.executors import LocalProcesses, usable_cores
from motebed.experiments.runner import open_folder, run_study
from motebed.results.folder import ResultFolder, default_folder
from motebed.scenario.loader import Study


def run_twice(study: Study, engine: Engine, out: Path | None, *, overwrite: bool) -> Status:
    """Runs a study into two folders, and prints where the first pair of runs that differ parts."""
    engine.prepare(study.plans)
    out = out or default_folder(study.name, "twice")
    paths = out / "first", out / "second"
    for path in paths:
        ResultFolder(path).check_available(overwrite=overwrite)
    if warning := check_room(study.plans * 2, out, force=True, replaced=paths if overwrite else ()):
        print_notice(warning)
    (first, summary), (second, other) = opened = [
        open_folder(study, engine, path, overwrite=overwrite, resume=False) for path in paths
    ]
    for folder, results in opened:
        with ProgressDisplay() as display:
            # Each time has new processes, so that nothing carries over.
            run_study(study, engine, folder, results, LocalProcesses(usable_cores()), display)
    if cut_short := next((run for run in (*summary.runs, *other.runs) if run.partial), None):
        print(f"INCONCLUSIVE  a run did not finish: {cut_short.problems[0]}")
        return Status.INCONCLUSIVE
    for run in summary.runs:
        if found := divergences(first.run(run.number), second.run(run.number)):
            print(f"DIFFERENT  {run.folder} does not repeat. Results are in {out}")
            for each in found:
                _show(each)
            return Status.FAILED
    print(f"SAME  {study.name} gave the same ledger twice, in {counted(len(summary.runs), 'run')}.")
    return Status.PASSED


def _show(divergence: Divergence) -> None:
    print(f"{divergence.file} parts at line {divergence.number:,}:")
    lines = [("both", line) for line in divergence.before]
    for label, line in (*lines, ("first", divergence.first), ("second", divergence.second)):
        print(f"  {label:7}{'(the file has ended)' if line is None else line[:300]}")
