"""Runs random trials until one breaks something, then smaller ones for as long as that still breaks."""

import queue
import shutil
import signal
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, count, islice, takewhile
from pathlib import Path

from motebed.engines.sim.engine import Simulator
from motebed.errors import BadInput
from motebed.experiments.hunt.schedules import FaultModel, Trial
from motebed.experiments.reasons import NO_DEATH, NO_FAULT
from motebed.experiments.single_run import Job, write_scenario
from motebed.experiments.worker import Worker
from motebed.results.folder import RunFolder
from motebed.results.run_result import Checked, RunResult
from motebed.scenario.loader import Study, load_study

Judge = Callable[[Iterable[Trial]], Iterator[tuple[Trial, dict[str, str]]]]


def breakages(result: RunResult) -> dict[str, str]:
    """Returns the text of each thing that a run broke, under a key that stays the same from run to run.

    A node that fails counts, as does an expectation that does not hold.
    """
    if result.partial:
        return {problem.partition(":")[0]: problem for problem in result.problems}
    return _in_full(each for each in result.expectations if not each.holds and not _is_untried(each))


def _is_untried(checked: Checked) -> bool:
    """Says whether an expectation waits for a kind of fault that this run did not have."""
    return checked.why in (NO_FAULT, NO_DEATH)


def _in_full(expectations: Iterable[Checked]) -> dict[str, str]:
    return {each.expect: f"{each.expect}  ({each.found})" for each in expectations}


@dataclass(frozen=True)
class Finding:
    trial: Trial
    broken: dict[str, str]


class Hunt:
    def __init__(self, study: Study, jobs: int) -> None:
        self._plan = plan = study.plans[0]
        if any(other.params != plan.params for other in study.plans):
            raise BadInput("a hunt takes one point of a sweep. Fix the swept parameters with --set.")
        self._expect = [each.text for each in study.hunt.expect or plan.expectations]
        if not self._expect:
            raise BadInput("there is nothing to break: add `expect` to the scenario.")
        Simulator().prepare((plan,))
        self.model = FaultModel(study.hunt, plan)
        self.runs = 0
        self._jobs = jobs
        self._untried: dict[str, str] | None = None
        """The expectations that no trial so far has put to the test."""

    def write(self, trial: Trial, folder: Path) -> Path:
        """Writes a scenario that stands alone and replays the trial, and returns its path."""
        plan = self._plan
        faults = [*plan.expanded.get("faults", []), *(fault.written() for fault in trial.faults)]
        expanded = {**plan.expanded, "faults": faults, "expect": self._expect}
        own = RunFolder(folder)
        write_scenario(replace(plan, expanded=expanded, seeds=replace(plan.seeds, seed=trial.seed)), own)
        return own.scenario

    def search(self, budget: float, most_runs: int | None, say: Callable[[str], object]) -> Finding | None:
        """Searches for `budget` seconds, and returns the smallest finding, or None.

        Shrinking has as much time again. An expectation that no trial put to the test is a finding too.
        """
        deadline = time.monotonic() + budget
        with self._judging() as judge:
            plain = Trial(self._plan.seeds.seed, ())
            trials = islice(map(self.model.trial, count(1)), most_runs)
            for trial, broken in judge(
                chain([plain], takewhile(lambda _: time.monotonic() < deadline, trials))
            ):
                if broken:
                    say(f"run {self.runs} breaks it, with {len(trial.faults)} fault(s); shrinking")
                    return self._shrunk(Finding(trial, broken), judge, time.monotonic() + budget)
        return Finding(plain, self._untried) if self._untried else None

    def _shrunk(self, found: Finding, judge: Judge, deadline: float) -> Finding:
        symptom = next(iter(found.broken))
        while True:
            in_time = takewhile(lambda _: time.monotonic() < deadline, found.trial.smaller())
            smaller = next((Finding(*each) for each in judge(in_time) if symptom in each[1]), None)
            if smaller is None:
                return found
            found = smaller

    @contextmanager
    def _judging(self) -> Iterator[Judge]:
        """Starts the workers, and yields a function that runs trials and says what each broke.

        Trials run side by side but are judged in order, so the number of jobs changes no finding.
        """
        workers = [Worker() for _ in range(self._jobs)]
        idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

        def attempt(trial: Trial) -> RunResult:
            folder, worker = Path(tempfile.mkdtemp(dir=scratch)), idle.get()
            try:
                plan = load_study(self.write(trial, folder)).plans[0]
                return worker.run(Job(plan, Simulator(), RunFolder(folder / "run-0001")))
            finally:
                idle.put(worker)
                shutil.rmtree(folder)

        def judge(trials: Iterable[Trial]) -> Iterator[tuple[Trial, dict[str, str]]]:
            remaining = iter(trials)
            while batch := list(islice(remaining, self._jobs)):
                for trial, result in zip(batch, list(pool.map(attempt, batch)), strict=True):
                    self.runs += 1
                    untried = _in_full(filter(_is_untried, result.expectations))
                    so_far = untried if self._untried is None else self._untried
                    self._untried = {line: text for line, text in so_far.items() if line in untried}
                    yield trial, breakages(result)

        with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(self._jobs) as pool:
            try:
                for worker in workers:
                    idle.put(worker)
                yield judge
            finally:
                for worker in workers:
                    worker.signal(signal.SIGTERM)
                pool.shutdown()
                for worker in workers:
                    worker.close()
