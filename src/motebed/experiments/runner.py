"""Runs a study, or what is left of one, and keeps its result folder true at every moment."""

import errno
import os
import signal
import threading
import time
from bisect import insort
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from motebed import __version__
from motebed.engines.base import Engine
from motebed.errors import BadInput, CannotRun
from motebed.experiments.executors import Executor
from motebed.experiments.single_run import Display, Job
from motebed.results.folder import ResultFolder
from motebed.results.run_result import RunResult
from motebed.results.summary import Summary
from motebed.scenario.loader import Study

# Writing the summary after each of many short runs would cost more than the runs.
_RUN_TIME_PER_WRITE_TIME = 50


class Interrupted(KeyboardInterrupt):
    """Signals that Ctrl-C ended a study. What had been found by then is in the summary, and on disk."""


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Holds Ctrl-C back until the block ends, so that the files of a summary agree with each other."""
    in_main = threading.current_thread() is threading.main_thread()
    numbers = [
        n for n in signal.valid_signals() if in_main and signal.getsignal(n) is signal.default_int_handler
    ]
    caught: list[int] = []
    for number in numbers:
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
    if caught:
        raise KeyboardInterrupt


@contextmanager
def _explaining_a_full_disk(folder: ResultFolder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise CannotRun(
            f"cannot write {error.filename or f'in {folder.path}'}: {error.strerror}. "
            "Finished runs are kept: make room, then go on with --resume."
        ) from None


def open_folder(
    study: Study, engine: Engine, path: Path, *, overwrite: bool, resume: bool
) -> tuple[ResultFolder, Summary]:
    """Claims a result folder, or reopens one to resume its study, and returns it with its summary.

    With `resume`, a folder that holds no results yet simply begins the study.
    """
    plots = [plot.model_dump() for plot in study.plots]
    identity = f"{study.digest} {engine.identity} {__version__}"
    packages = {each.distribution for plan in study.plans for each in plan.plugins() if not each.is_built_in}
    identity += "".join(f" {name}=={metadata.version(name)}" for name in sorted(packages))
    summary = Summary(study.name, engine.name, len(study.plans), identity, plots=plots)
    folder = ResultFolder(path)
    if resume and folder.summary.exists():
        return folder, _resumed(summary, study, folder)
    folder = ResultFolder.claim(path, overwrite=overwrite)
    try:
        summary.write(folder)
    except OSError:
        # An empty summary would keep every later attempt out.
        if not folder.summary.stat().st_size:
            folder.summary.unlink()
        raise
    return folder, summary


def _resumed(summary: Summary, study: Study, folder: ResultFolder) -> Summary:
    """Returns the summary with every run that finished earlier. Raises BadInput if the study has changed.

    The runs are read from their own files, which may be ahead of summary.json.
    """
    earlier = Summary.read(folder)
    if earlier.study != summary.study:
        what = (
            "the engine, its flags, or the version of motebed or of a plug-in"
            if study.digest in earlier.study
            else "the scenario"
        )
        raise BadInput(
            f"cannot resume {folder.path}: {what} has changed since. Choose another --out, or --overwrite."
        )
    found = ((run.path.name, RunResult.read(run)) for run in folder.runs())
    # A user's copy of a run still names the original.
    summary.runs = [
        result for name, result in found if result and not result.partial and result.folder == name
    ]
    summary.planned_runs = len({*study.numbers, *(run.number for run in summary.runs)})
    return summary


def _make_way(jobs: list[Job], folder: ResultFolder, summary: Summary) -> None:
    """Removes what earlier attempts at these runs wrote, and what was made from the study without them."""
    for run in (job.folder for job in jobs):
        if os.path.lexists(run.path) and (run.is_users or not run.path.is_dir()):
            raise BadInput(
                f"{run.path} is not motebed's, and a run needs that name. Move it, then go on with --resume."
            )
    if jobs:
        folder.remove_derived()
    if jobs and summary.runs:
        # A finished study that gains runs must say that it is unfinished, should it be killed.
        with _interrupts_held():
            summary.write(folder)
    for job in jobs:
        job.folder.clear()


def run_study(
    study: Study, engine: Engine, folder: ResultFolder, summary: Summary, executor: Executor, display: Display
) -> None:
    """Adds the runs that `summary` lacks. One that cannot be made is inconclusive, and the rest go on."""
    done = {run.number for run in summary.runs}
    jobs = [
        Job(plan, engine, folder.run(n))
        for n, plan in zip(study.numbers, study.plans, strict=True)
        if n not in done
    ]
    next_write = 0.0

    def finished(result: RunResult) -> None:
        nonlocal next_write
        insort(summary.runs, result, key=lambda run: run.number)
        for notice in result.notices:
            display.notice(notice)
        display.count(len(summary.runs), summary.planned_runs)
        if summary.partial and (began := time.monotonic()) >= next_write:
            with _interrupts_held():
                summary.write(folder)
            next_write = began + _RUN_TIME_PER_WRITE_TIME * (time.monotonic() - began)

    with folder.locked(), _explaining_a_full_disk(folder):
        try:
            _make_way(jobs, folder, summary)
            display.count(len(done), summary.planned_runs)
            executor.run(jobs, display, finished)
        except KeyboardInterrupt:
            raise Interrupted from None
        finally:
            summary.write(folder)
