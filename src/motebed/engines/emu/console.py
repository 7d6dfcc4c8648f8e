"""Lets the prompt of `motebed shell` act on a running world. Both ends of that exchange are here."""

import os
import subprocess
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.messages import Change, Changed, Finish, Message, Namespaces, OpenNamespaces
from motebed.engines.emu.supervisor import ChildProcess, Supervisor, on
from motebed.engines.fault_driver import FaultDriver
from motebed.errors import CannotRun

if TYPE_CHECKING:
    from motebed.engines.emu.network.fabric import Fabric
    from motebed.engines.emu.network.shapers import Shapers

__all__ = ["Change", "Console", "answer_the_console"]

_TIMEOUT = 60
_A_WHILE = 3600

_Answer = TypeVar("_Answer", bound=Message)


class Console:
    """Sends the prompt's requests to the world. It lives in the runner, and any thread may use it."""

    def __init__(self, channel: Channel, hear: Callable[[], Message]) -> None:
        """Takes the world's channel, and a function that receives its next message or raises its failure."""
        self._channel = channel
        self._hear = hear
        self._lock = threading.Lock()

    def change(self, change: Change) -> None:
        """Begins or ends a fault, and returns when that has taken hold."""
        self._ask(change, Changed)

    def run(self, node: str | None, command: Sequence[str], *, quietly: bool = False) -> int:
        """Runs a command on a node's network, or with None beside the switches, and returns its status.

        Whatever the command leaves running ends with the world.
        """
        with self._namespaces(node) as (flags, environment):
            entering = ["nsenter", *flags, f"--wd={Path.cwd()}", "--", *command]
            output = subprocess.DEVNULL if quietly else None
            # Where commands come from a pipe, a program must not swallow those that follow.
            source = None if os.isatty(0) else subprocess.DEVNULL
            return subprocess.call(
                entering, env=os.environ | environment, stdin=source, stdout=output, stderr=output
            )

    @contextmanager
    def _namespaces(self, node: str | None) -> Iterator[tuple[list[str], dict[str, str]]]:
        """Yields the flags that make nsenter join a node's namespaces, and the variables to set there."""
        answer = self._ask(OpenNamespaces(node), Namespaces)
        descriptors = {"net": answer.network, "mount": answer.mounts, "pid": answer.pids}
        try:
            flags = [f"--{kind}=/proc/{os.getpid()}/fd/{number}" for kind, number in descriptors.items()]
            yield flags, answer.environment
        finally:
            for number in descriptors.values():
                os.close(number)

    def _ask(self, request: Change | OpenNamespaces, answer: type[_Answer]) -> _Answer:
        with self._lock:
            # What is waiting may be the answer to a request that Ctrl-C cut short.
            while self._channel.has_message(0):
                self._hear()
            self._channel.send_message(request)
            while self._channel.has_message(_TIMEOUT):
                message = self._hear()
                if isinstance(message, answer):
                    return message
        raise CannotRun("the emulator does not answer")


def answer_the_console(
    runner: ChildProcess, supervisor: Supervisor, faults: FaultDriver, shapers: "Shapers", fabric: "Fabric"
) -> None:
    """Carries out the console's requests in the world, until the runner ends the run."""
    requests: deque[Change | OpenNamespaces] = deque()
    runner.handlers |= on(Change, requests.append) | on(OpenNamespaces, requests.append)
    while not runner.received(Finish):
        if not requests:
            supervisor.wait(lambda: requests or runner.received(Finish), _A_WHILE)
            continue
        match requests.popleft():
            case Change(fault, profiles):
                shapers.reshape(profiles)
                shapers.tell_channels(fault)
                if isinstance(fault, int):
                    faults.end(fault)
                else:
                    faults.begin(fault)
                runner.channel.send_message(Changed())
            case OpenNamespaces(node):
                _send_namespaces(runner.channel, fabric.namespace_path(node) if node else "/proc/self/ns/net")


def _send_namespaces(runner: Channel, network_path: str) -> None:
    environment = {name: value for name, value in os.environ.items() if name.startswith(("OVS_", "PATH"))}
    with (
        syscalls.opened(network_path) as network,
        syscalls.opened("/proc/self/ns/mnt") as mounts,
        syscalls.opened("/proc/self/ns/pid") as pids,
    ):
        runner.send_message(Namespaces(network, mounts, pids, environment))
