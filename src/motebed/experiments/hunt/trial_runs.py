"""Carries a hunt's runs out side by side, in worker processes or on a cluster."""

import queue
import signal
from typing import Protocol

from motebed.experiments.single_run import Job
from motebed.experiments.worker import Worker
from motebed.results.run_result import RunResult


class RunPool(Protocol):
    """Takes runs from several threads at once."""

    @property
    def width(self) -> int:
        """Returns how many runs can go at once."""

    def run_one(self, job: Job) -> RunResult:
        """Carries a run out, and returns once its folder is here."""

    def interrupt(self) -> None:
        """Ends the runs that are under way."""

    def close(self) -> None: ...


class WorkerPool:
    """Implements `RunPool` on this machine."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._workers = [Worker() for _ in range(width)]
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def run_one(self, job: Job) -> RunResult:
        worker = self._idle.get()
        try:
            return worker.run(job)
        finally:
            self._idle.put(worker)

    def interrupt(self) -> None:
        for worker in self._workers:
            worker.signal(signal.SIGTERM)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
