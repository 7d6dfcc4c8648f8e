"""Starts the world's children, reads their messages, and turns a death or a missed deadline into an error."""

import os
import selectors
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.forked import ForkedModule
from motebed.engines.emu.linux.tools import python_command
from motebed.engines.emu.messages import Failed, Message, NoLedger, unexpected
from motebed.errors import CannotRun
from motebed.results.files import open_log
from motebed.results.folder import RunFolder

_POLL = 0.05

Kind = TypeVar("Kind", bound=Message)
Handlers = dict[str, Callable[[Any], object]]
"""The function to call for each kind of message. Build it with `on`, which checks the function's type."""


def on(kind: type[Kind], handle: Callable[[Kind], object]) -> Handlers:
    """Returns a table of one handler. Join several with `|`."""
    return {kind.kind(): handle}


@dataclass(eq=False)
class ChildProcess:
    """Stands for the process at the other end of a channel, and keeps what it has said so far."""

    label: str
    channel: Channel
    log: Path | None = None
    hint: str = ""
    """A likely cause, which is added to the error if the process dies."""
    on_exit: Callable[[], None] | None = None
    """What to call when the process ends. While this is None, its end is an error."""
    handlers: Handlers = field(default_factory=dict)
    """The handlers of those messages that are acted on at once, and not kept."""
    heard: defaultdict[str, list[Message]] = field(default_factory=lambda: defaultdict(list))
    """The messages that have been kept, by kind."""
    keeps: tuple[type[Message], ...] = (Message,)
    """The messages to keep. One that is neither kept nor handled is an error."""
    is_trusted: bool = False
    """Whether the process may send pickles."""

    def received(self, kind: type[Kind]) -> list[Kind]:
        """Returns the messages of one class that have been kept, oldest first."""
        return [message for message in self.heard[kind.kind()] if isinstance(message, kind)]


def log_tail(log: Path | None) -> str:
    """Returns the last lines of a log, worded to follow an error message, or "" if there are none."""
    lines = log.read_text(errors="replace").splitlines()[-8:] if log and log.exists() else []
    return f" The end of {log}:\n" + "\n".join(f"  {line[:300]}" for line in lines) if lines else ""


class Supervisor:
    """Watches the world's children whenever the world waits.

    It need not stop them: they all end with the world's PID namespace.
    """

    def __init__(self, folder: RunFolder, *, may_fork: bool = False) -> None:
        self._may_fork = may_fork
        self._folder = folder
        self._selector = selectors.DefaultSelector()
        self._daemons: dict[str, subprocess.Popen[bytes] | ForkedModule] = {}

    def start(
        self, name: str, command: Sequence[str], stdin: int = subprocess.DEVNULL, pass_fds: Sequence[int] = ()
    ) -> "subprocess.Popen[bytes]":
        """Starts a program that must live as long as the run, with its output in the log of that name."""
        log = open_log(self._folder.engine_log(name))
        process = self._daemons[name] = subprocess.Popen(
            command, stdin=stdin, stdout=log, stderr=log, pass_fds=pass_fds
        )
        os.close(log)
        return process

    def dismiss(self, name: str) -> None:
        """Kills a program, and waits for it. Its end is then no error."""
        daemon = self._daemons.pop(name)
        daemon.kill()
        daemon.wait()

    def signal(self, name: str, number: int) -> None:
        self._daemons[name].send_signal(number)

    def start_module(
        self, name: str, module: str, *arguments: str, keeps: tuple[type[Message], ...] = (Message,)
    ) -> ChildProcess:
        """Starts one of the modules in `processes`, with its channel as its first argument."""
        near, far = Channel.pair()
        # A fork would inherit the locks that other threads hold.
        if self._may_fork and threading.active_count() == 1:
            log = open_log(self._folder.engine_log(name))
            self._daemons[name] = ForkedModule(module, far.fileno(), arguments, log)
            os.close(log)
        else:
            self.start(name, python_command(module, far.fileno(), *arguments), pass_fds=[far.fileno()])
        far.close()
        return self.listen(ChildProcess(f"the {name}", near, self._folder.engine_log(name), keeps=keeps))

    def listen(self, child: ChildProcess) -> ChildProcess:
        """Reads that child's messages from now on, and returns the child."""
        self._selector.register(child.channel, selectors.EVENT_READ, child)
        return child

    def wait(self, condition: Callable[[], object], seconds: float, poll: float = _POLL) -> bool:
        """Handles messages until the condition holds. Returns False if the time runs out first.

        Without a message, it looks at the condition and at the daemons every `poll` seconds.
        """
        deadline = time.monotonic() + seconds
        while not condition():
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            events = self._selector.select(min(left, poll))
            for key, _ in events:
                self._hear(key.data)
            if not events:
                self._check_daemons()
        return True

    def expect(
        self, kind: type[Message] | str, children: Sequence[ChildProcess], seconds: float, to_do: str
    ) -> None:
        """Waits until each child has sent a message of this kind.

        If one has not in time, it raises CannotRun, with `to_do` as what the child did not do.
        """
        name = kind if isinstance(kind, str) else kind.kind()
        if not self.wait(lambda: all(each.heard[name] for each in children), seconds):
            silent = [each for each in children if not each.heard[name]]
            others = f" (and {len(silent) - 1} more)" if len(silent) > 1 else ""
            raise CannotRun(
                f"{silent[0].label}{others} did not {to_do} in {seconds:.0f} s.{log_tail(silent[0].log)}"
            )

    def _hear(self, child: ChildProcess) -> None:
        match message := child.channel.receive_message(child.label, is_trusted=child.is_trusted):
            case None if child.on_exit:
                self._selector.unregister(child.channel)
                child.channel.close()
                child.on_exit()
            case None:
                raise CannotRun(f"{child.label} died.{child.hint}{log_tail(child.log)}")
            case Failed() | NoLedger():
                raise message.error()
            case Message() if message.kind() in child.handlers:
                child.handlers[message.kind()](message)
            case Message() if isinstance(message, child.keeps):
                child.heard[message.kind()].append(message)
            case _:
                raise unexpected(message, child.label)

    def _check_daemons(self) -> None:
        for name, daemon in self._daemons.items():
            if daemon.poll() is not None:
                log = self._folder.engine_log(name)
                raise CannotRun(f"{name} ended with status {daemon.returncode}.{log_tail(log)}")
