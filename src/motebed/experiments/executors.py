"""Where a study's runs are carried out: in this process, or on several."""

import os
import queue
import signal
import threading
from collections.abc import Callable, Sequence
from typing import Protocol

from motebed.experiments.single_run import Display, Job, run_once
from motebed.experiments.worker import Worker
from motebed.results.run_result import RunResult

_TIMEOUT_WHEN_INTERRUPTED = 150


class Executor(Protocol):
    def run(self, jobs: Sequence[Job], display: Display, finished: Callable[[RunResult], None]) -> None:
        """Tells of each run as it ends, in any order. After Ctrl-C, of those that were cut short too."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class InProcess:
    """One after another, with the progress of each on show."""

    def run(self, jobs: Sequence[Job], display: Display, finished: Callable[[RunResult], None]) -> None:
        for job in jobs:
            display.begin(job.plan)
            result = run_once(job, display)
            finished(result)
            if result.was_interrupted:
                raise KeyboardInterrupt


class LocalProcesses:
    """Not concurrent.futures, whose whole pool breaks when one process dies."""

    def __init__(self, count: int) -> None:
        self._count = count

    def run(self, jobs: Sequence[Job], display: Display, finished: Callable[[RunResult], None]) -> None:
        waiting, stopping = list(reversed(jobs)), threading.Event()
        results: queue.SimpleQueue[RunResult | BaseException | None] = queue.SimpleQueue()

        def keep_busy(worker: Worker) -> None:
            try:
                while not stopping.is_set():
                    results.put(worker.run(waiting.pop()))
            except IndexError:
                pass
            except BaseException as error:
                results.put(error)
            finally:
                worker.close()
                results.put(None)

        workers = [Worker() for _ in range(min(self._count, len(jobs)))]
        busy = len(workers)

        def collect(timeout: float | None) -> None:
            nonlocal busy
            while busy:
                result = results.get(timeout=timeout)
                if isinstance(result, BaseException):
                    raise result
                if result is None:
                    busy -= 1
                else:
                    finished(result)

        for worker in workers:
            threading.Thread(target=keep_busy, args=(worker,), daemon=True).start()
        try:
            collect(None)
        except KeyboardInterrupt:
            stopping.set()
            for worker in workers:
                worker.signal(signal.SIGINT)
            collect(_TIMEOUT_WHEN_INTERRUPTED)
            raise
        finally:
            stopping.set()
            for worker in workers:
                worker.signal(signal.SIGTERM)
