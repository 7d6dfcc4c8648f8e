"""Carries runs out on a Dask cluster. A plan holds all that a run needs, and its folder comes back zipped."""

import io
import re
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from motebed import __version__
from motebed.errors import BadInput, CannotRun, Place
from motebed.experiments.single_run import Display, Job
from motebed.experiments.worker import Worker
from motebed.results.files import make_folder, write_bytes
from motebed.results.folder import RunFolder
from motebed.results.run_result import RunResult

_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?[^/\s]+:[0-9]+")
_CONNECT_TIMEOUT = 10
_TIMEOUT_WITHOUT_WORKERS = 60
_POLL_INTERVAL = 2
_JOBS_AHEAD = 4

_of_this_thread = threading.local()


def run_remotely(job: Job, version: str) -> tuple[RunResult, bytes]:
    """Carries out a run on a Dask worker, and returns its result and its zipped folder.

    A simulation diverts the clocks of its whole process, so the run gets a process of its own.
    """
    if version != __version__:
        raise CannotRun(f"a worker has motebed {__version__}, and this is {version}")
    if not hasattr(_of_this_thread, "worker"):
        _of_this_thread.worker = Worker()
    archive = io.BytesIO()
    with tempfile.TemporaryDirectory() as scratch:
        folder = RunFolder(Path(scratch, job.folder.path.name))
        result: RunResult = _of_this_thread.worker.run(replace(job, folder=folder))
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
            for path in sorted(folder.path.rglob("*")):
                if path.is_file() and path != folder.result:
                    packed.write(path, path.relative_to(folder.path))
    return result, archive.getvalue()


def _unpack(archive: bytes, result: RunResult, folder: RunFolder) -> None:
    make_folder(folder.path)
    with zipfile.ZipFile(io.BytesIO(archive)) as packed:
        for name in packed.namelist():
            target = folder.path / name
            if not target.resolve().is_relative_to(folder.path.resolve()):
                raise CannotRun(f"a worker sent a file that lies outside its run: {name!r}")
            make_folder(target.parent)
            write_bytes(target, packed.read(name))
    # Last, since it is what marks a run as done.
    result.write(folder)


class Cluster:
    """Sends runs to a Dask scheduler, as the executor of `--scheduler` or as a hunt's `RunPool`."""

    def __init__(self, address: str) -> None:
        """Connects, so that a wrong address is known before a result folder is made."""
        if not _ADDRESS.fullmatch(address):
            raise BadInput(f"{address!r} is not tcp://HOST:PORT", Place("--scheduler"))
        try:
            import distributed
        except ImportError:
            raise CannotRun(
                "--scheduler needs Dask: in the checkout, `.venv/bin/pip install -e '.[dask]'`"
            ) from None
        self._dask: Any = distributed
        self._is_interrupted = False
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise CannotRun(f"no Dask scheduler answers at {address}: {error}") from None

    def run(self, jobs: Sequence[Job], display: Display, finished: Callable[[RunResult], None]) -> None:
        """Keeps the cluster supplied with runs until all are done.

        Dask gives a lost worker's runs to another.
        """
        waiting = list(reversed(jobs))
        running: dict[Any, Job] = {}
        threads, polled_at, had_workers_at = 0, -float("inf"), time.monotonic()
        with self._client as client, client.as_current():
            while waiting or running:
                if (now := time.monotonic()) > polled_at + _POLL_INTERVAL:
                    threads, polled_at = self._count_threads(), now
                    had_workers_at = now if threads else had_workers_at
                    if now > had_workers_at + _TIMEOUT_WITHOUT_WORKERS:
                        raise CannotRun("the cluster has had no worker for a minute. --resume goes on later.")
                while waiting and len(running) < _JOBS_AHEAD * max(threads, 1):
                    job = waiting.pop()
                    running[client.submit(run_remotely, job, __version__, pure=False)] = job
                for future in self._any_done(list(running)):
                    if result := self._fetch(future, running[future]):
                        del running[future]
                        finished(result)

    @property
    def width(self) -> int:
        return max(1, self._count_threads())

    def run_one(self, job: Job) -> RunResult:
        """Has one run carried out, and unpacks it. Several threads may call this at once."""
        future = self._client.submit(run_remotely, job, __version__, pure=False)
        had_workers_at = time.monotonic()
        while not self._is_interrupted:
            with self._client.as_current():
                if self._any_done([future]) and (result := self._fetch(future, job)):
                    return result
            if self._count_threads():
                had_workers_at = time.monotonic()
            elif time.monotonic() > had_workers_at + _TIMEOUT_WITHOUT_WORKERS:
                raise CannotRun("the cluster has had no worker for a minute")
        return job.blank_result()

    def interrupt(self) -> None:
        self._is_interrupted = True

    def close(self) -> None:
        self._client.close()

    def _count_threads(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception as error:
            raise CannotRun(f"the Dask scheduler is gone ({error}). --resume goes on later.") from None

    def _any_done(self, futures: list[Any]) -> list[Any]:
        try:
            return list(self._dask.wait(futures, timeout=_POLL_INTERVAL, return_when="FIRST_COMPLETED").done)
        except TimeoutError:
            return []

    def _fetch(self, future: Any, job: Job) -> RunResult | None:
        """Unpacks a finished run and returns its result.

        Returns None if its worker died with the answer, in which case Dask has the run made again.
        """
        try:
            answer: tuple[RunResult, bytes] = future.result(timeout=_TIMEOUT_WITHOUT_WORKERS)
        except TimeoutError:
            return None
        except Exception as error:
            result = job.blank_result()
            result.problems = [f"the cluster could not carry out the run: {error!r}"]
            return result
        result, archive = answer
        _unpack(archive, result, job.folder)
        return result
