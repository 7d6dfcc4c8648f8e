"""The world's children: starts them, hears them, and turns a death or a missed deadline into an error."""

import os
import selectors
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from motebed.engines.emu.channel import Channel, Message, raise_any_failure
from motebed.engines.emu.linux.tools import python_command
from motebed.errors import CannotRun
from motebed.results.files import open_log
from motebed.results.folder import RunFolder

_POLL = 0.05


@dataclass(eq=False)
class ChildProcess:
    """A process at the other end of a channel, and what it has said so far."""

    label: str
    channel: Channel
    log: Path | None = None
    hint: str = ""
    on_exit: Callable[[], None] | None = None
    """Set once its end is expected. Until then an end is an error."""
    handlers: dict[str, Callable[[Message], object]] = field(default_factory=dict)
    """For kinds of message that are acted on at once, and not kept."""
    heard: defaultdict[str, list[Message]] = field(default_factory=lambda: defaultdict(list))


def log_tail(log: Path | None) -> str:
    lines = log.read_text(errors="replace").splitlines()[-8:] if log and log.exists() else []
    return f" The end of {log}:\n" + "\n".join(f"  {line[:300]}" for line in lines) if lines else ""


class Supervisor:
    """It stops nothing: all its children end with the world's PID namespace."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._selector = selectors.DefaultSelector()
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}

    def start(
        self, name: str, command: Sequence[str], stdin: int = subprocess.DEVNULL, pass_fds: Sequence[int] = ()
    ) -> "subprocess.Popen[bytes]":
        """A program that must live as long as the run."""
        log = open_log(self._folder.engine_log(name))
        self._daemons[name] = subprocess.Popen(
            command, stdin=stdin, stdout=log, stderr=log, pass_fds=pass_fds
        )
        os.close(log)
        return self._daemons[name]

    def dismiss(self, name: str) -> None:
        daemon = self._daemons.pop(name)
        daemon.kill()
        daemon.wait()

    def signal(self, name: str, number: int) -> None:
        self._daemons[name].send_signal(number)

    def start_module(self, name: str, module: str, *arguments: str) -> ChildProcess:
        """One of our own programs, whose first argument is its channel."""
        near, far = Channel.pair()
        self.start(name, python_command(module, far.fileno(), *arguments), pass_fds=[far.fileno()])
        far.close()
        return self.listen(ChildProcess(f"the {name}", near, self._folder.engine_log(name)))

    def listen(self, child: ChildProcess) -> ChildProcess:
        self._selector.register(child.channel, selectors.EVENT_READ, child)
        return child

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """False if the time ran out first."""
        deadline = time.monotonic() + seconds
        while not condition():
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            events = self._selector.select(min(left, _POLL))
            for key, _ in events:
                self._hear(key.data)
            if not events:
                self._check_daemons()
        return True

    def expect(self, kind: str, children: Sequence[ChildProcess], seconds: float, to_do: str) -> None:
        """Waits until each has sent a message of this kind."""
        if not self.wait(lambda: all(each.heard[kind] for each in children), seconds):
            silent = [each for each in children if not each.heard[kind]]
            others = f" (and {len(silent) - 1} more)" if len(silent) > 1 else ""
            raise CannotRun(
                f"{silent[0].label}{others} did not {to_do} in {seconds:.0f} s.{log_tail(silent[0].log)}"
            )

    def _hear(self, child: ChildProcess) -> None:
        message = child.channel.receive()
        if message is None and child.on_exit:
            self._selector.unregister(child.channel)
            child.channel.close()
            child.on_exit()
            return
        if message is None:
            raise CannotRun(f"{child.label} died.{child.hint}{log_tail(child.log)}")
        raise_any_failure(message)
        child.handlers.get(message["kind"], child.heard[message["kind"]].append)(message)

    def _check_daemons(self) -> None:
        for name, daemon in self._daemons.items():
            if daemon.poll() is not None:
                log = self._folder.engine_log(name)
                raise CannotRun(f"{name} ended with status {daemon.returncode}.{log_tail(log)}")
