"""Follows one group of nodes through the workers that run it: the first, and each that follows a fault."""

import os
import signal
from dataclasses import replace
from pathlib import Path

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.messages import (
    Message,
    Ready,
    Repointed,
    Signal,
    Spawn,
    Start,
    StartContainer,
    Stop,
    StopContainer,
    WorkerReport,
    WoundDown,
)
from motebed.engines.emu.processes.worker import WorkerJob
from motebed.engines.emu.supervisor import ChildProcess, Handlers, Supervisor, on
from motebed.engines.emu.workers.node_container import NodeContainer
from motebed.results.files import open_log


class WorkerSlot:
    """Launches, signals and replaces the worker of one `WorkerGroup`. It has at most one at a time."""

    def __init__(
        self,
        label: str,
        job: WorkerJob,
        fork_server: ChildProcess,
        ledger: int,
        log: Path,
        hint: str,
        supervisor: Supervisor,
        container: NodeContainer | None,
    ) -> None:
        """Makes an empty slot. `container` is the user's own, which shares the worker's fate."""
        self.worker: ChildProcess | None = None
        self.handlers: Handlers = {}
        self.is_frozen = False
        self._label = label
        self._job = job
        self._fork_server = fork_server
        self._ledger = ledger
        self._log = log
        self._hint = hint
        self._supervisor = supervisor
        self._is_wanted = False
        self._unconfirmed_signals = 0
        self._container = container
        self._is_killed = False
        if container:
            self.handlers |= on(StartContainer, lambda request: self._start_container(container, request))
            self.handlers |= on(StopContainer, lambda _: container.terminate())

    @property
    def is_working(self) -> bool:
        """Says whether there is a worker that is neither frozen nor on its way out."""
        return self.worker is not None and self.worker.on_exit is None and not self.is_frozen

    @property
    def runs_own_python(self) -> bool:
        return self._job.assignments[0].runs_own_python

    @property
    def is_settled(self) -> bool:
        """Says whether every fault has taken hold: no signal is on its way, and no worker is leaving."""
        is_leaving = self.worker is not None and self.worker.on_exit is not None
        is_container_settled = self._container is None or self._container.is_settled
        return is_container_settled and not is_leaving and not self._unconfirmed_signals

    def launch(self) -> None:
        """Has a worker forked: now, or else as soon as the last one has exited."""
        self._is_wanted = self.worker is not None
        if self.worker:
            return
        self._is_killed = False
        near, far = Channel.pair()
        near.send_job(self._job, [self._ledger])
        self._job = replace(self._job, restarts=self._job.restarts + 1)
        log = open_log(self._log)
        self._fork_server.channel.send_message(Spawn(self._label, far.fileno(), log))
        far.close()
        os.close(log)
        self.worker = ChildProcess(
            self._label,
            near,
            self._log,
            self._hint,
            handlers=self.handlers,
            keeps=(Ready, WorkerReport, WoundDown),
        )
        self._supervisor.listen(self.worker)

    def start_clock(self, epoch: float) -> None:
        self._job = replace(self._job, epoch=epoch)
        self.send(Start(epoch))

    def repoint(self, names: dict[str, str]) -> None:
        self._job = replace(self._job, repointed=names)
        self.send(Repointed(names))

    def send(self, message: Message) -> None:
        """Sends the worker a message, if there is a worker."""
        if self.worker:
            self.worker.channel.send_message(message)

    def kill(self) -> None:
        self._expect_exit()
        self._kill_all()

    def stop(self) -> None:
        self._expect_exit()
        self.send(Stop())

    def set_frozen(self, frozen: bool) -> None:
        self.is_frozen = frozen and self.worker is not None
        self._signal(signal.SIGSTOP if frozen else signal.SIGCONT)
        if self._container:
            self._container.set_frozen(frozen)

    def confirm_signal(self) -> None:
        """Notes that the fork server has sent one of the signals that this slot asked for."""
        self._unconfirmed_signals -= 1

    def _start_container(self, container: NodeContainer, request: StartContainer) -> None:
        """Starts the container, and applies any fault that began while the request was on its way."""
        if self._is_killed:
            os.close(request.output)
            os.close(request.report)
            return
        container.start(request.output, Channel(request.report))
        if self.is_frozen:
            container.set_frozen(True)

    def _kill_all(self) -> None:
        self._signal(signal.SIGKILL)
        if self._container and not self._is_killed:
            self._container.kill()
        self._is_killed = True

    def _expect_exit(self) -> None:
        self._is_wanted = False
        if self.worker:
            self.worker.on_exit = self._exited

    def _exited(self) -> None:
        # A child that ignored its SIGTERM must not keep the port.
        self._kill_all()
        self.worker, self.is_frozen = None, False
        if self._is_wanted:
            self.launch()

    def _signal(self, number: int) -> None:
        if self.worker:
            self._unconfirmed_signals += 1
            self._fork_server.channel.send_message(Signal(self._label, number))
