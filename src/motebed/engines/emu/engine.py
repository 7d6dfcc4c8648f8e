"""Holds the runner's side of an emulated run, which starts the world and follows its progress.

It stays in the machine's namespaces, and changes nothing there.
"""

import os
import platform
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from motebed.engines.base import Watcher
from motebed.engines.emu.channel import Channel
from motebed.engines.emu.conversation import Conversation, Prompt
from motebed.engines.emu.deployment import Options, plan_deployment
from motebed.engines.emu.guest.boot import guest_world
from motebed.engines.emu.guest.machine import GuestMachine
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.linux.machine import Machine
from motebed.engines.emu.linux.tools import python_command, search_path
from motebed.engines.emu.supervisor import log_tail
from motebed.engines.emu.workers.program_checks import check_programs
from motebed.errors import CannotRun
from motebed.results.files import open_log
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

_TIMEOUT = 120


class Emulator:
    """Runs plans with real packets. It is the engine of `motebed run` and `motebed shell`."""

    name = "emu"

    def __init__(self, options: Options | None = None, prompt: Prompt | None = None) -> None:
        """Takes the user's options. The run of an interactive plan lasts until `prompt` returns."""
        self._prompt = prompt
        self._options = options or Options()
        self.has_virtual_clock = self._options.virtual_time
        self.speedup = self._options.speedup
        self._machine = GuestMachine() if self.has_virtual_clock else Machine()
        self.identity = "emu {runtime} {shaper} {speedup:g}".format_map(vars(self._options))
        if self.has_virtual_clock:
            self.identity += " virtual time"

    def prepare(self, plans: tuple[Plan, ...]) -> None:
        if why := self._machine.why_no_emulation():
            raise CannotRun(why)
        for plan in plans:
            plan_deployment(plan, self._options, self._machine)
        check_programs(plans, self._machine, may_pull=self._options.pull)

    def run(self, plan: Plan, folder: RunFolder, watcher: Watcher) -> None:
        if self.has_virtual_clock:
            # A cluster's worker is another machine than the one that prepared the study.
            self.prepare((plan,))
        deployment = plan_deployment(plan, self._options, self._machine)
        for notice in deployment.notices:
            watcher.notice(notice)
        watcher.environment(
            shaper=deployment.shaper,
            datapath="kernel" if deployment.kernel_datapath else "netdev",
            speedup=self._options.speedup,
            clock="virtual" if self.has_virtual_clock else "real",
            kernel=platform.release(),
            **self._machine.versions,
        )
        job = RunJob(plan, deployment, folder)
        with guest_world(job, self._machine, watcher) if self.has_virtual_clock else _world(job) as channel:
            Conversation(job, channel, watcher, self._prompt).hold()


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
