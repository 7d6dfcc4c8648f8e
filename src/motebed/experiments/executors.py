"""Defines where a study's runs are carried out: in this process, or in several."""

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
        """Carries out the jobs, and calls `finished` with each result, in any order.

        After Ctrl-C it does so for the runs that were cut short too.
        """


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class InProcess:
    """Carries runs out one after another in this process, and shows the progress of each."""

    def run(self, jobs: Sequence[Job], display: Display, finished: Callable[[RunResult], None]) -> None:
        for job in jobs:
            display.begin(job.plan)
            result = run_once(job, display)
            finished(result)
            if result.was_interrupted:
                raise KeyboardInterrupt


class LocalProcesses:
    """Carries runs out side by side, in `count` worker processes.

    It does not use a pool of concurrent.futures, which breaks as a whole when one process dies.
    """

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
