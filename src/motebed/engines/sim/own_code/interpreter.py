"""Has a run simulated in another interpreter, since the hashes of strings are fixed when one starts."""

import atexit
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from motebed.engines.base import Watcher
from motebed.engines.sim.recording import Recording
from motebed.errors import CannotRun
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

_VARIABLES = {"PYTHONHASHSEED": "0", "TZ": "UTC", "PYDANTIC_DISABLE_PLUGINS": "__all__"}
_START = f"import sys; sys.path[:] = sys.argv[3:]; from {__package__}.server import main; main()"
_SHUTDOWN_TIMEOUT = 30


@dataclass(frozen=True)
class _Setting:
    """Holds what an interpreter takes over from this process. When that changes, a new one is needed."""

    pid: int
    folder: Path
    search_path: list[str]
    variables: dict[str, str]

    @classmethod
    def now(cls) -> "_Setting":
        # pytest changes this one for each test.
        variables = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
        return cls(os.getpid(), Path.cwd(), list(map(str, sys.path)), variables)


class _Interpreter:
    """Starts `server`, and speaks for it to each run's watcher. It ends when this process does."""

    def __init__(self, setting: _Setting) -> None:
        self.setting = setting
        self._imported: list[str] = []
        near, far = socket.socketpair()
        self._lifeline, far_lifeline = socket.socketpair()
        flags = ["-P", "-B"] if sys.dont_write_bytecode else ["-P"]
        with far, far_lifeline:
            descriptors = far.fileno(), far_lifeline.fileno()
            self._process = subprocess.Popen(
                [sys.executable, *flags, "-c", _START, *map(str, descriptors), *setting.search_path],
                env=setting.variables | _VARIABLES,
                pass_fds=descriptors,
            )
        self._connection = Connection(near.detach())

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(
        self, plan: Plan, folder: RunFolder, watcher: Watcher, recording: Recording
    ) -> BaseException | None:
        """Simulates the plan, and returns the error that ended it, if one did."""
        self._send((self._imported, plan, folder, recording))
        while True:
            match self._receive():
                case "call", method, arguments, options:
                    self._send(getattr(watcher, method)(*arguments, **options))
                case "ended", error, imported:
                    self._imported = imported
                    assert error is None or isinstance(error, BaseException)
                    return error
                case "died", status:
                    raise _death(status)

    def close(self) -> None:
        """Interrupts the run, if there is one, and waits until it has written what it holds."""
        with suppress(OSError):
            self._lifeline.send(b"!")
        self._connection.close()
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_SHUTDOWN_TIMEOUT)
        finally:
            self._lifeline.close()
            self._process.kill()
            self._process.wait()

    def _send(self, message: object) -> None:
        # If nobody is there, the next `_receive` says why.
        with suppress(ConnectionError):
            self._connection.send(message)

    def _receive(self) -> Any:
        try:
            return self._connection.recv()
        except (EOFError, ConnectionError):
            raise _death(self._process.wait()) from None


def _death(status: int) -> CannotRun:
    how = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
    return CannotRun(f"the run's process {how}")


_idle: list[_Interpreter] = []


@atexit.register
def _close_idle() -> None:
    for interpreter in _idle:
        if interpreter.setting.pid == os.getpid():
            interpreter.close()


def _take_interpreter() -> _Interpreter:
    setting = _Setting.now()
    with suppress(IndexError):
        while True:
            interpreter = _idle.pop()
            if interpreter.setting == setting and interpreter.is_alive:
                return interpreter
            if interpreter.setting.pid == setting.pid:
                interpreter.close()
    return _Interpreter(setting)


def simulate_apart(plan: Plan, folder: RunFolder, watcher: Watcher, recording: Recording) -> None:
    """Simulates a plan in an interpreter of its own, which is kept for the next."""
    interpreter = _take_interpreter()
    try:
        error = interpreter.run(plan, folder, watcher, recording)
    except BaseException:
        interpreter.close()
        raise
    _idle.append(interpreter)
    if error:
        raise error
