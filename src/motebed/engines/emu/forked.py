"""Runs one of our modules in a fork of the world, which in the guest is quicker than a new interpreter."""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn


class ForkedModule:
    """Stands for the process, with those methods of `Popen` that the supervisor needs."""

    def __init__(self, module: str, channel: int, arguments: Sequence[str], log: int) -> None:
        self.returncode: int | None = None
        self.pid = os.fork()
        if not self.pid:
            _run(module, channel, arguments, log)

    def poll(self, flags: int = os.WNOHANG) -> int | None:
        if self.returncode is None and (ended := os.waitpid(self.pid, flags))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self) -> None:
        self.poll(0)

    def send_signal(self, number: int) -> None:
        if self.returncode is None:
            os.kill(self.pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


def _run(module: str, channel: int, arguments: Sequence[str], log: int) -> NoReturn:
    status = 1
    try:
        # None of the world's objects may be collected here, or it would close a descriptor of ours.
        gc.freeze()
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log, stream.fileno())
        os.closerange(3, channel)
        os.closerange(channel + 1, os.sysconf("SC_OPEN_MAX"))
        sys.argv = [module, str(channel), *arguments]
        import_module(module).main()
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
