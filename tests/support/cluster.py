"""Starts a Dask cluster on the loopback interface."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

from support.runs import wait_for


@contextmanager
def dask(*arguments, folder):
    """Starts a Dask program in a folder of its own, so that it finds none of the study's files."""
    folder.mkdir()
    command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=folder, env=os.environ | {"TMPDIR": str(folder)}) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def cluster(folder):
    """Yields the scheduler's address, and the processes of its two workers."""
    import distributed

    note = folder / "scheduler.json"
    with ExitStack() as stack:
        stack.enter_context(
            dask("scheduler", "--port", 0, "--scheduler-file", note, folder=folder / "scheduler")
        )
        wait_for(lambda: note.exists() and note.read_text().endswith("}"), "the scheduler")
        address = json.loads(note.read_text())["address"]
        flags = "worker", address, "--nthreads", 1, "--no-nanny"
        workers = [stack.enter_context(dask(*flags, folder=folder / f"worker{n}")) for n in (1, 2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, workers
