"""Holds the runner's side of an emulated run, which starts the world and follows its progress.

It stays in the machine's namespaces, and changes nothing there.
"""

import os
import platform
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from motebed.engines.base import DRAIN_LOOK, Watcher
from motebed.engines.emu.channel import Channel
from motebed.engines.emu.console import Console
from motebed.engines.emu.deployment import Options, plan_deployment
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.linux.machine import Machine
from motebed.engines.emu.linux.tools import python_command, search_path
from motebed.engines.emu.messages import (
    Changed,
    Done,
    Doubt,
    Environment,
    Failed,
    Finish,
    Message,
    Namespaces,
    NoLedger,
    Notice,
    Phase,
    Started,
    unexpected,
)
from motebed.engines.emu.supervisor import log_tail
from motebed.engines.emu.workers.program_checks import check_programs
from motebed.errors import CannotRun
from motebed.nodes.role import OUTSIDE_ROLES
from motebed.results.files import open_log
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

_TIMEOUT = 120
_TIMEOUT_WHEN_INTERRUPTED = 5


Prompt = Callable[[Console], object]


class Emulator:
    """Runs plans with real packets. It is the engine of `motebed run` and `motebed shell`."""

    name = "emu"

    def __init__(self, options: Options | None = None, prompt: Prompt | None = None) -> None:
        """Takes the user's options. The run of an interactive plan lasts until `prompt` returns."""
        self._prompt = prompt
        self._options = options or Options()
        self._machine = Machine()
        self.identity = "emu {runtime} {shaper} {speedup:g}".format_map(vars(self._options))

    def prepare(self, plans: tuple[Plan, ...]) -> None:
        if why := self._machine.why_no_emulation():
            raise CannotRun(why)
        for plan in plans:
            plan_deployment(plan, self._options, self._machine)
        check_programs(plans, self._machine, may_pull=self._options.pull)

    def run(self, plan: Plan, folder: RunFolder, watcher: Watcher) -> None:
        deployment = plan_deployment(plan, self._options, self._machine)
        for notice in deployment.notices:
            watcher.notice(notice)
        watcher.environment(
            shaper=deployment.shaper,
            datapath="kernel" if deployment.kernel_datapath else "netdev",
            speedup=self._options.speedup,
            kernel=platform.release(),
            **self._machine.versions,
        )
        job = RunJob(plan, deployment, folder)
        with _world(job) as channel:
            _Conversation(job, channel, watcher, self._prompt).hold()


@contextmanager
def _world(job: RunJob) -> Iterator[Channel]:
    """Starts the world through the cleanup process, and yields its channel. On leaving, it is gone."""
    near, far = Channel.pair()
    log_path = job.folder.engine_log("world")
    log = open_log(log_path)
    # Its own session keeps the terminal's Ctrl-C, and a kill of our process group, away from it.
    cleanup = subprocess.Popen(
        python_command(
            "motebed.engines.emu.processes.cleanup", far.fileno(), job.deployment.docker_socket or ""
        ),
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=log,
        pass_fds=[far.fileno()],
        start_new_session=True,
        env=os.environ | {"PATH": search_path(), "PYTHONDONTWRITEBYTECODE": "1"},
    )
    far.close()
    os.close(log)
    last_input = b""
    try:
        near.send_job(job)
        yield near
        # Any byte tells the cleanup process that the run was not cut short.
        last_input = b"."
    finally:
        near.close()
        with suppress(subprocess.TimeoutExpired):
            cleanup.communicate(last_input, timeout=_TIMEOUT)
    if cleanup.returncode != 0:
        raise CannotRun(f"clearing up after the run failed.{log_tail(log_path)}")


class _Conversation:
    """Passes the world's messages to the watcher, holds it to deadlines, and ends the drain early."""

    def __init__(self, job: RunJob, channel: Channel, watcher: Watcher, prompt: Prompt | None) -> None:
        self._prompt = prompt
        self._job = job
        self._channel = channel
        self._watcher = watcher
        self._doing = "starting"
        # The ledger cannot tell what an outside program still has under way.
        self._may_end_early = not (
            job.plan.tracked() or any(n.role_name in OUTSIDE_ROLES for n in job.plan.nodes)
        )
        self._deadline = time.monotonic() + _TIMEOUT
        self._epoch: float | None = None

    def hold(self) -> None:
        """Listens until the world is done. On Ctrl-C, the world gets a moment to finish the ledger."""
        try:
            self._listen()
        except KeyboardInterrupt:
            if self._epoch is not None:
                # The world still has counters to add to the ledger.
                self._ask_to_finish()
                self._deadline = time.monotonic() + _TIMEOUT_WHEN_INTERRUPTED
                with suppress(CannotRun):
                    self._listen()
            raise

    def _listen(self) -> None:
        while True:
            if self._channel.has_message(DRAIN_LOOK):
                message = self._hear()
                if isinstance(message, Done):
                    return
                if isinstance(message, Started) and self._prompt:
                    self._prompt(Console(self._channel, self._hear))
                    self._ask_to_finish()
                    self._deadline = time.monotonic() + _TIMEOUT
            elif time.monotonic() > self._deadline:
                raise CannotRun(
                    f"the emulator hung while {self._doing}. See {self._job.folder.path / 'logs'}."
                )
            elif self._epoch is not None:
                now = (time.monotonic() - self._epoch) * self._job.deployment.options.speedup
                self._watcher.advance(max(now, 0.0))
                # The margin lets a sender that is a little late make its last message.
                is_over = now > self._job.plan.duration + DRAIN_LOOK * self._job.deployment.options.speedup
                if is_over and self._may_end_early and self._watcher.is_settled():
                    self._ask_to_finish()

    def _ask_to_finish(self) -> None:
        self._channel.send_message(Finish())
        self._epoch = None

    def _hear(self) -> Message:
        """Receives the world's next message, acts on it and returns it. A failure is raised."""
        match message := self._channel.receive_message():
            case None:
                log = self._job.folder.engine_log("world")
                raise CannotRun(f"the emulator died while {self._doing}.{log_tail(log)}")
            case Failed() | NoLedger():
                raise message.error()
            case Phase(doing, seconds):
                self._doing, self._epoch = doing, None
                self._deadline = time.monotonic() + seconds
                self._watcher.phase(doing)
            case Started(epoch):
                plan, speedup = self._job.plan, self._job.deployment.options.speedup
                self._doing, self._epoch = "running", epoch
                self._deadline = epoch + (plan.duration + plan.drain) / speedup + _TIMEOUT
            case Notice(text):
                self._watcher.notice(text)
            case Environment(facts):
                self._watcher.environment(**facts)
            case Doubt(why):
                self._watcher.doubt(why)
            case Done() | Changed() | Namespaces():
                pass  # These are for the caller.
            case _:
                raise unexpected(message, "the world")
        return message
