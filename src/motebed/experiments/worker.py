"""Carries out runs in a child process, one at a time. The child ends with its parent, however that ends."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import BinaryIO

from motebed.experiments.single_run import Job, Silent, run_once
from motebed.results.run_result import RunResult


class Worker:
    """Starts a worker process and hands it runs. If it dies, that run is lost and another takes its place."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> RunResult:
        """Has the process carry out a job, and returns the result. It is partial if the process dies."""
        if self._process is None:
            flags = ["-P", "-B"] if sys.dont_write_bytecode else ["-P"]
            # Its own session keeps the terminal's Ctrl-C away, so that it gets ours and only once.
            self._process = subprocess.Popen(
                [sys.executable, *flags, "-m", __spec__.name],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
        process = self._process
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            answer: RunResult | OSError = pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            self.close()
            status = process.returncode
            how = (
                f"was killed by {signal.Signals(-status).name}"
                if status < 0
                else f"ended with status {status}"
            )
            result = job.blank_result()
            result.problems = [f"the run's process {how}"]
            return result
        if isinstance(answer, OSError):
            raise answer
        return answer

    def signal(self, number: int) -> None:
        if process := self._process:
            process.send_signal(number)

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(BrokenPipeError), process:
                pass


def _take_jobs(source: BinaryIO, jobs: "queue.SimpleQueue[Job]") -> None:
    try:
        while True:
            jobs.put(pickle.load(source))
    finally:
        # At once, and writing nothing more: a resumed study may already be using the folder.
        os._exit(0)


def main() -> None:
    """Runs the child's side: reads pickled jobs from standard input, and writes back their results."""
    # What a node prints must not mix with the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_take_jobs, args=(os.fdopen(os.dup(0), "rb"), jobs), daemon=True).start()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        while True:
            answer: RunResult | OSError
            try:
                answer = run_once(jobs.get(), Silent())
            except OSError as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
