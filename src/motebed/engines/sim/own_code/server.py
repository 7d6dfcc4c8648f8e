"""Simulates the user's code. It forks for each run, so that none leaves a trace in the next.

It is started with the descriptors of a connection and of a lifeline. A byte on the lifeline interrupts
the run, and its end means that whoever asked is gone.
"""

import _thread
import gc
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from motebed.engines.sim.own_code import hashing

_ALWAYS = "motebed.engines.sim.own_code.confinement", "motebed.engines.sim.engine"


def _interrupt(*_: object) -> NoReturn:
    """Interrupts the run once, so that it can still write what it holds."""
    signal.signal(signal.SIGUSR1, lambda *_: None)
    raise KeyboardInterrupt


class _RemoteWatcher:
    """Passes each call on to the run's `Watcher`, and waits for its answer."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __getattr__(self, method: str) -> Any:
        return partial(self._call, method)

    def _call(self, method: str, *arguments: object, **options: object) -> object:
        try:
            self._connection.send(("call", method, arguments, options))
            return self._connection.recv()
        except (EOFError, ConnectionError):
            _interrupt()


def _follow(lifeline: int) -> None:
    with suppress(OSError):
        while os.read(lifeline, 1):
            _thread.interrupt_main(signal.SIGUSR1)
    # At once, and writing nothing more: a resumed study may already be using the folder.
    os._exit(1)


def _carry_out(connection: Connection, lifeline: int, plan: Any, folder: Any, recording: Any) -> NoReturn:
    from motebed.engines.sim.engine import simulate
    from motebed.errors import MotebedError

    status = 1
    try:
        signal.signal(signal.SIGUSR1, _interrupt)
        threading.Thread(target=_follow, args=(lifeline,), daemon=True).start()
        failure: Exception | None = None
        try:
            watcher: Any = _RemoteWatcher(connection)
            simulate(plan, folder, watcher, recording, is_apart=True)
        except (MotebedError, OSError) as error:
            failure = error
        except Exception:
            failure = RuntimeError(f"the simulator failed:\n{traceback.format_exc()}")
        sys.stdout.flush()
        connection.send(("ended", failure, [name for name in sys.modules if name.startswith("motebed.")]))
        status = 0
    finally:
        os._exit(status)


def main() -> None:
    # The terminal's Ctrl-C reaches whoever asked too, who passes it on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    connection, lifeline = Connection(int(sys.argv[1])), int(sys.argv[2])
    gc.disable()
    hashing.install()
    with suppress(EOFError, ConnectionError):
        while True:
            imported, plan, folder, recording = connection.recv()
            # What the last run imported, this one will hardly do without.
            for module in (*_ALWAYS, *imported):
                import_module(module)
            if not (pid := os.fork()):
                gc.freeze()
                gc.enable()
                _carry_out(connection, lifeline, plan, folder, recording)
            del plan
            gc.collect(0)
            if status := os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]):
                connection.send(("died", status))
    os._exit(0)
