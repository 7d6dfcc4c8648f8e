"""A running world as a prompt sees it: the runner's end, and the world's."""

import os
import subprocess
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from motebed.engines.emu.channel import Channel, Message, job_in
from motebed.engines.emu.deployment import Hop
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.supervisor import ChildProcess, Supervisor
from motebed.engines.fault_driver import FaultDriver
from motebed.errors import CannotRun
from motebed.scenario.plan import Fault
from motebed.topologies.link import Profile

if TYPE_CHECKING:
    from motebed.engines.emu.network.fabric import Fabric
    from motebed.engines.emu.network.shapers import Shapers

_TIMEOUT = 60
_A_WHILE = 3600


@dataclass(frozen=True)
class Change:
    fault: Fault | int
    """One to begin, or the number of one to end."""
    profiles: Mapping[Hop, Profile] = field(default_factory=dict)


class Console:
    def __init__(self, channel: Channel, hear: Callable[[], Message]) -> None:
        """`hear` takes the world's next message, and raises CannotRun if that tells of a failure."""
        self._channel = channel
        self._hear = hear
        self._turn = threading.Lock()

    def change(self, change: Change) -> None:
        self._ask(change)

    def run(self, node: str | None, command: Sequence[str], *, quietly: bool = False) -> int:
        """On a node's network, or with None beside the switches. What it leaves ends with the world."""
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
        answer = self._ask(node)
        try:
            pairs = zip(("net", "mount", "pid"), answer["descriptors"], strict=True)
            yield (
                [f"--{kind}=/proc/{os.getpid()}/fd/{number}" for kind, number in pairs],
                answer["environment"],
            )
        finally:
            for number in answer["descriptors"]:
                os.close(number)

    def _ask(self, question: Change | str | None) -> Message:
        with self._turn:
            # What is waiting may be the answer to a question that Ctrl-C cut short.
            while self._channel.has_message(0):
                self._hear()
            self._channel.send_job(question)
            while self._channel.has_message(_TIMEOUT):
                if (message := self._hear())["kind"] == "answer":
                    return message
        raise CannotRun("the emulator does not answer")


def answer_the_console(
    runner: ChildProcess, supervisor: Supervisor, faults: FaultDriver, shapers: "Shapers", fabric: "Fabric"
) -> None:
    """Until the runner says that the run is over."""
    while not runner.heard["finish"]:
        if not runner.heard["job"]:
            supervisor.wait(lambda: runner.heard["job"] or runner.heard["finish"], _A_WHILE)
            continue
        question, _ = job_in(runner.heard["job"].pop(0))
        if isinstance(question, Change):
            shapers.reshape(question.profiles)
            faults.end(question.fault) if isinstance(question.fault, int) else faults.begin(question.fault)
            runner.channel.send("answer")
            continue
        network = fabric.namespace_path(question) if question else "/proc/self/ns/net"
        with ExitStack() as stack:
            paths = network, "/proc/self/ns/mnt", "/proc/self/ns/pid"
            environment = {
                name: value for name, value in os.environ.items() if name.startswith(("OVS_", "PATH"))
            }
            descriptors = [stack.enter_context(syscalls.opened(path)) for path in paths]
            runner.channel.send("answer", descriptors, environment=environment)
