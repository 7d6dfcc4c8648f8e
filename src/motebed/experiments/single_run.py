"""Carries out one run, from its plan to its folder."""

import os
from dataclasses import dataclass
from typing import Protocol

from motebed.engines.base import Engine, opening_record
from motebed.errors import CannotRun
from motebed.experiments.judge import judge
from motebed.experiments.notices import notices_of
from motebed.experiments.versions import versions_of
from motebed.results.files import make_folder, open_log, write_bytes, write_text
from motebed.results.folder import RunFolder
from motebed.results.ledger_reader import LedgerReader
from motebed.results.run_result import INTERRUPTED, RunResult
from motebed.results.tally import Tally
from motebed.scenario.expanded import expanded_scenario
from motebed.scenario.plan import Plan


class Display(Protocol):
    """Shows a study's progress to the user."""

    def count(self, done: int, planned: int) -> None:
        """Shows how many of the study's runs are done."""

    def begin(self, plan: Plan) -> None:
        """Shows that a run begins in this process."""

    def phase(self, doing: str) -> None:
        """Shows what the engine is doing."""

    def notice(self, text: str) -> None:
        """Shows a notice. Several runs may give the same one."""

    def progress(self, now: float, sent: int, delivered: int) -> None:
        """Shows the run's scenario time, and its counts so far."""


class Silent:
    """Shows nothing. It is the display of runs that nobody watches."""

    def _ignore(self, *arguments: object, **options: object) -> None:
        pass

    count = begin = phase = notice = progress = _ignore


@dataclass(frozen=True)
class Job:
    """Holds all that a process needs to carry out one run."""

    plan: Plan
    engine: Engine
    folder: RunFolder

    def blank_result(self) -> RunResult:
        seeds = self.plan.seeds
        return RunResult(self.folder.path.name, dict(self.plan.params), seeds.repetition, seeds.seed)


class _RunWatcher:
    """Follows one run's ledger as it grows."""

    def __init__(self, result: RunResult, folder: RunFolder, display: Display) -> None:
        self.doubts: list[str] = []
        self.phase = display.phase
        self._result = result
        self._folder = folder
        self._display = display
        self._rewind()

    def _rewind(self) -> None:
        self.tally = Tally()
        self.reader = LedgerReader(self._folder.ledger)
        self._is_torn = False

    def catch_up(self) -> None:
        if self._is_torn:
            # Ctrl-C came in the middle of a record.
            self.tally.close()
            self._rewind()
        self._is_torn = True
        self.tally.add(self.reader.new_records())
        self._is_torn = False

    def notice(self, text: str) -> None:
        self._result.notices.append(text)
        self._display.notice(text)

    def environment(self, **facts: object) -> None:
        self._result.environment.update(facts)

    def doubt(self, why: str) -> None:
        self.doubts.append(why)

    def advance(self, now: float) -> None:
        self.catch_up()
        self._display.progress(now, *self.tally.sent_and_delivered())

    def is_settled(self) -> bool:
        self.catch_up()
        return self.tally.settled


def write_scenario(plan: Plan, folder: RunFolder) -> None:
    """Writes the run's expanded scenario into its folder, with the files that it names."""
    make_folder(folder.path)
    write_text(folder.scenario, expanded_scenario(plan))
    for name, content in plan.files.items():
        make_folder((folder.path / name).parent)
        write_bytes(folder.path / name, content)


def run_once(job: Job, display: Display) -> RunResult:
    """Carries out a run, judges it and writes its folder.

    A run that cannot be carried out, or that Ctrl-C cuts short, gives a partial result.
    """
    plan, folder, result = job.plan, job.folder, job.blank_result()
    write_scenario(plan, folder)
    with os.fdopen(open_log(folder.ledger), "w") as ledger:
        ledger.write(opening_record(plan))
    watcher = _RunWatcher(result, folder, display)
    watcher.environment(**versions_of(plan))
    for notice in plan.notices:
        watcher.notice(notice)
    cut_short_by = []
    try:
        job.engine.run(plan, folder, watcher)
    except CannotRun as error:
        cut_short_by = [str(error)]
    except KeyboardInterrupt:
        cut_short_by = [INTERRUPTED]
    watcher.catch_up()
    result.fingerprint = watcher.reader.fingerprint
    judge(plan, watcher.tally, folder, result, [*cut_short_by, *watcher.doubts], partial=bool(cut_short_by))
    for notice in notices_of(plan, watcher.tally, result):
        watcher.notice(notice)
    watcher.tally.close()
    result.write(folder)
    return result
