"""Carries out a study for the command line, on one engine or on both."""

import os
import shlex
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from motebed.cli.exits import STATUS_OF_VERDICT, Status, print_notice
from motebed.cli.progress import ProgressDisplay
from motebed.cli.summary_tables import show_comparison, show_summary, show_verdict
from motebed.engines.base import Engine, is_in_real_time
from motebed.errors import BadInput, CannotRun, Place
from motebed.experiments.compare import compare, write_comparison
from motebed.experiments.disk_space import check_room, runs_to_make
from motebed.experiments.executors import Executor, InProcess, LocalProcesses, usable_cores
from motebed.experiments.runner import Interrupted, open_folder, run_study
from motebed.results.derived_files import is_comparison
from motebed.results.folder import ResultFolder, default_folder
from motebed.results.summary import Summary
from motebed.scenario.loader import Study


@dataclass(frozen=True)
class Handling:
    """Holds the flags that say where and how a study runs, and change nothing that it finds."""

    out: Path | None
    overwrite: bool
    resume: bool
    report: bool
    jobs: int | None
    scheduler: str | None = None
    force: bool = False
    captures: bool = False
    live: bool = False

    def __post_init__(self) -> None:
        if self.resume and (self.out is None or self.overwrite):
            raise BadInput("it needs --out with the study's folder, and no --overwrite", Place("--resume"))
        if self.scheduler and self.jobs:
            raise BadInput(
                "the cluster's workers decide how many runs go at once; drop --jobs", Place("--scheduler")
            )

    def prepare(self, study: Study, engine: Engine) -> None:
        """Raises before anything starts, if the study cannot run where it is to."""
        if self.scheduler and is_in_real_time(engine):
            raise BadInput("a cluster cannot run in real time. Add --virtual-time", Place("--scheduler"))
        # The guest kernel and the programs are the workers' to have.
        if not self.scheduler or engine.name != "emu":
            engine.prepare(study.plans)

    def check_room(self, study: Study, folders: list[Path]) -> None:
        """Refuses or warns of a study that would fill the disk, with its results in each of these folders."""
        plans = [plan for folder in folders for plan in runs_to_make(study, folder, resume=self.resume)]
        freed = folders if self.overwrite else ()
        if warning := check_room(plans, folders[0], force=self.force, replaced=freed, captures=self.captures):
            print_notice(warning)

    def executor(self, study: Study, engine: Engine) -> Executor:
        if self.scheduler:
            from motebed.experiments.cluster import Cluster

            return Cluster(self.scheduler)
        # Runs in real time would disturb each other's timing, so they go side by side only on request.
        if len(study.plans) == 1 or (is_in_real_time(engine) and (self.jobs or 1) == 1):
            return InProcess()
        return LocalProcesses(self.jobs or usable_cores())


def watching(
    study: Study, folder: ResultFolder, engine: Engine, *, live: bool
) -> AbstractContextManager[None]:
    """Returns what serves the run's page meanwhile, if `live` asks for that."""
    if not live:
        return nullcontext()
    from motebed.cli.live import serving

    return serving(study, folder, engine)


def _run(
    study: Study,
    engine: Engine,
    folder: ResultFolder,
    summary: Summary,
    executor: Executor,
    *,
    report: bool,
    live: bool = False,
) -> None:
    try:
        with watching(study, folder, engine, live=live), ProgressDisplay() as display:
            run_study(study, engine, folder, summary, executor, display)
    except Interrupted:
        show_summary(summary, folder.path)
        raise SystemExit(Status.INTERRUPTED) from None
    if report:
        from motebed.experiments.report import write_report

        try:
            write_report(folder, print_notice)
        except OSError as error:
            show_summary(summary, folder.path)
            raise CannotRun(
                f"cannot write the report: {error.strerror}. The results are whole, "
                f"and `motebed report {shlex.quote(str(folder.path))}` tries again."
            ) from None


def carry_out(study: Study, engine: Engine, handling: Handling) -> Status:
    """Runs a study on one engine, prints its summary, and returns the exit status."""
    handling.prepare(study, engine)
    executor = handling.executor(study, engine)
    out = handling.out or default_folder(study.name, engine.name)
    handling.check_room(study, [out])
    folder, summary = open_folder(study, engine, out, overwrite=handling.overwrite, resume=handling.resume)
    _run(study, engine, folder, summary, executor, report=handling.report, live=handling.live)
    show_summary(summary, folder.path)
    return STATUS_OF_VERDICT[summary.verdict]


def _check_available(folders: list[ResultFolder], table: Path, handling: Handling) -> None:
    """Refuses a comparison that would replace anything unasked, before either engine's folder is touched."""
    if os.path.lexists(table) and not is_comparison(table):
        raise BadInput(f"{table} is not motebed's, and is left as it is. Move it, or choose another --out.")
    if handling.resume:
        return
    # The engine that was cut short speaks first, since its message offers --resume.
    for folder in sorted(folders, key=lambda folder: not folder.is_unfinished):
        folder.check_available(overwrite=handling.overwrite)
    if table.exists() and not handling.overwrite:
        raise BadInput(f"{table.parent} already holds results. Choose another --out, or add --overwrite.")


def carry_out_on_both(study: Study, emulator: Engine, simulator: Engine, handling: Handling) -> Status:
    """Runs a study on both engines, writes and prints their comparison, and returns the exit status."""
    engines = simulator, emulator
    for engine in engines:
        handling.prepare(study, engine)
    out = handling.out or default_folder(study.name, "compare")
    table = out / "compare.csv"
    _check_available([ResultFolder(out / engine.name) for engine in engines], table, handling)
    handling.check_room(study, [out / engine.name for engine in engines])
    opened = [
        open_folder(study, e, out / e.name, overwrite=handling.overwrite, resume=handling.resume)
        for e in engines
    ]
    table.unlink(missing_ok=True)
    for engine, (folder, summary) in zip(engines, opened, strict=True):
        _run(study, engine, folder, summary, handling.executor(study, engine), report=handling.report)

    simulated, emulated = (summary for _, summary in opened)
    comparisons = compare(emulated, simulated)
    write_comparison(table, comparisons)
    show_comparison(comparisons)
    for summary in (emulated, simulated):
        show_verdict(summary, out / summary.engine)
    statuses = {STATUS_OF_VERDICT[summary.verdict] for summary in (emulated, simulated)}
    return Status.FAILED if Status.FAILED in statuses else max(statuses)
