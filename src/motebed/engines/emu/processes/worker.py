"""Runs one node's role, or those of a fleet, on a real event loop.

A fork server forks it when the world asks. It runs in its node's container, or else as root in the world,
where it enters its node's network namespace. A fault ends it, and a restart is a new worker.
"""

import asyncio
import os
import random
import signal
import socket
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NoReturn

from motebed.engines import wind_down
from motebed.engines.emu.channel import LONGEST_TEXT, Channel
from motebed.engines.emu.lag import Lag
from motebed.engines.emu.ledger_file import LedgerError, append_record
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.messages import (
    Failed,
    Finish,
    Islands,
    NoLedger,
    Order,
    Ready,
    Repointed,
    Start,
    Stop,
    WindDown,
    WorkerReport,
    WoundDown,
    unexpected,
)
from motebed.engines.emu.workers.folder_disk import FolderDisk
from motebed.engines.emu.workers.launcher import RealLauncher
from motebed.engines.emu.workers.node_process import WorkerProcess, end_stuck_nodes, follow_nodes
from motebed.engines.emu.workers.real_loop import RealLoop
from motebed.engines.node_failures import NodeTasks, describe_failure, error_in
from motebed.nodes import control_plane
from motebed.nodes.common.tls_identity import NodeEnvironment, variables_of
from motebed.nodes.control_plane import ControlPlane
from motebed.nodes.node import STOP_GRACE, Clock, Node, NodeError, RunInfo, Services
from motebed.nodes.outside_program import Daemon
from motebed.nodes.role import load_role
from motebed.settings import Settings

_PULSE = 0.1
_THREADS_A_NODE = 8
_WIND_DOWN_TIMEOUT = 0.2


@dataclass(frozen=True)
class Assignment:
    """Names one node that a worker is to run."""

    name: str
    role_module: str
    settings: Settings
    namespace: str | None
    """The path of the node's network namespace. It is None in a container, which is in it already."""
    runs_own_python: bool = False


@dataclass(frozen=True)
class WorkerJob:
    """Tells a worker which nodes to run, and with what."""

    assignments: Sequence[Assignment]
    run_info: RunInfo
    speedup: float
    disk: Path
    programs: Mapping[str, str]
    """The path of each daemon that these nodes may start, by its name."""
    is_controller: bool
    may_be_frozen: bool
    restarts: int = 0
    epoch: float | None = None
    """The monotonic time of scenario time 0, if the clock is running already."""
    has_virtual_clock: bool = False
    repointed: Mapping[str, str] = field(default_factory=dict)


_current_node: ContextVar[str] = ContextVar("node")


def _log(prefix: str, line: str) -> None:
    # A full disk is no fault of the node's, and the ledger will tell of it.
    with suppress(OSError):
        os.write(1, (prefix + line).encode(errors="replace"))


def _open_sockets_in(namespaces: dict[str, int]) -> None:
    """Makes each new socket open in the network namespace of the node that asks for it.

    A socket stays in the namespace it was made in, so nodes that share a process keep their own hosts.
    """

    def in_own_host(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if (node := _current_node.get(None)) is not None:
                syscalls.enter(namespaces[node])
            return function(*arguments, **options)

        return call

    socket.socket.__init__ = in_own_host(socket.socket.__init__)  # type: ignore[method-assign]
    # The resolver makes its sockets in C.
    socket.getaddrinfo = in_own_host(socket.getaddrinfo)
    socket.gethostbyname = in_own_host(socket.gethostbyname)


class Worker:
    """Runs its nodes' roles, and acts on the world's messages. An exception in any node ends the run."""

    def __init__(self, job: WorkerJob, channel: Channel, ledger: int) -> None:
        self._job = job
        self._channel = channel
        self._ledger = ledger
        self._loop = RealLoop(job.speedup)
        self._clock = Clock(self._loop)
        self._unready = {assignment.name for assignment in job.assignments}
        self._tasks = {assignment.name: NodeTasks() for assignment in job.assignments}
        self._first = job.assignments[0].name
        self._launcher = RealLauncher(channel, self._first)
        self._is_finished = self._is_winding_down = False
        self._repointed = dict(job.repointed)
        self._lives: list[asyncio.Task[None]] = []
        self._control_plane = (
            ControlPlane(self._send_order, is_connected=not job.restarts) if job.is_controller else None
        )

    def run(self) -> None:
        loop = self._loop
        asyncio.set_event_loop(loop)
        loop.set_exception_handler(self._uncaught)
        loop.set_task_factory(self._new_task)
        if self._job.run_info.name_servers:
            # One node's look-up must not wait for the others' to time out.
            loop.set_default_executor(ThreadPoolExecutor(_THREADS_A_NODE * len(self._job.assignments)))
        loop.add_reader(self._channel, self._handle_message)
        if self._job.may_be_frozen:
            signal.signal(signal.SIGCONT, self._thawed)
        if self._job.assignments[0].runs_own_python:
            follow_nodes()
            end_stuck_nodes(lambda error: self._uncaught(loop, {"exception": error}))
        else:
            # So that a library such as aiocoap draws the timeouts that it draws in simulation.
            stream = self._job.run_info.seeds.of_instance("global random", self._first, self._job.restarts)
            random.setstate(stream.getstate())
        if self._job.epoch is not None:
            self._start_clock(self._job.epoch)
        for assignment in self._job.assignments:
            context = Context()
            context.run(_current_node.set, assignment.name)
            self._lives.append(loop.create_task(self._live(assignment), context=context))
        loop.run_forever()

    async def _live(self, assignment: Assignment) -> None:
        job, name = self._job, assignment.name
        prefix = f"{name}: " if len(job.assignments) > 1 else ""
        notice = self._launcher.notice if prefix else None
        services = Services(
            clock=self._clock,
            write_ledger=self._append,
            write_log=partial(_log, prefix),
            report_ready=partial(self._ready, name),
            run_daemon=self._run_daemon,
            disk=FolderDisk(job.disk / f"node-{job.run_info.peers[name].index}"),
            control_plane=self._control_plane,
            launcher=self._launcher,
            tls_folder=lambda: job.disk / f"tls-{job.run_info.peers[name].index}",
            process=WorkerProcess(self._tasks[name], notice) if assignment.runs_own_python else None,
            repointed=self._repointed,
        )
        try:
            node = Node(name, job.run_info, services, job.restarts)
            if assignment.runs_own_python:
                self._show_tls_files(node)
            await load_role(assignment.role_module).live(node, assignment.settings)
        except Exception as error:
            if not self._is_finished or (self._is_winding_down and wind_down.is_finding(error)):
                self._fail(describe_failure(name, error))

    def _show_tls_files(self, node: Node) -> None:
        """Sets the variables that name the node's PEM files, for it alone if it shares this process."""
        if len(self._job.assignments) == 1:
            os.environ.update(node.tls.variables())
        else:
            os.environ.__class__ = NodeEnvironment
            variables_of.set(node)

    async def _run_daemon(self, node: Node, daemon: Daemon, config: Any, log: Callable[[str], None]) -> None:
        if not (path := self._job.programs.get(daemon.program)):
            raise NodeError(f"it needs the program {daemon.program}, which is not on this machine")
        await resolve_name(daemon.real)(path, self._job.disk, config, log)

    def _append(self, line: str) -> None:
        try:
            if not self._is_finished or (self._is_winding_down and wind_down.is_kept(line)):
                append_record(self._ledger, line)
        except LedgerError as error:
            self._channel.send_message(NoLedger.of(error))
            os._exit(1)

    def _ready(self, name: str) -> None:
        if name in self._unready:
            self._unready.remove(name)
            if not self._unready:
                self._channel.send_message(Ready())

    def _send_order(self, order: control_plane.Order) -> None:
        self._channel.send_message(Order.wrap(order))

    def _handle_message(self) -> None:
        match message := self._channel.receive_message():
            case None:
                os._exit(0)
            case Start(epoch):
                self._start_clock(epoch)
            case Islands(islands):
                if self._control_plane:
                    self._control_plane.islands, self._control_plane.is_connected = islands, True
            case Repointed(names):
                self._repointed.clear()
                self._repointed.update(names)
            case Stop():
                self._stop()
            case Finish():
                self._finish()
            case WindDown():
                self._wind_down()
            case _:
                raise unexpected(message, "the world")

    def _start_clock(self, epoch: float) -> None:
        self._loop.lag = Lag(self._loop.lag.threshold)
        self._clock.start(epoch * self._job.speedup)
        if not self._job.has_virtual_clock:
            self._pulse()

    def _thawed(self, *_: object) -> None:
        self._clock.thawed_at = self._clock.now()
        self._loop.excused_until = self._loop.time()

    def _stop(self) -> None:
        """Cancels every role, and exits when they have ended or their grace period is over."""
        for life in self._lives:
            life.cancel()
        # One more turn of the loop lets transports close.
        ended = asyncio.gather(*self._lives, return_exceptions=True)
        ended.add_done_callback(lambda _: self._loop.call_soon(os._exit, 0))
        self._loop.call_later(STOP_GRACE, os._exit, 0)

    def _finish(self) -> None:
        """Reports any failure that is still unheard, closes the ledger to the nodes, and reports the lag."""
        for node, tasks in self._tasks.items():
            if error := tasks.unretrieved_error():
                self._fail(describe_failure(node, error))
        self._launcher.catch_up()
        self._is_finished = True
        self._channel.send_message(WorkerReport(self._loop.lag))

    def _wind_down(self) -> None:
        """Cancels the roles, and answers once they have ended or have had their time."""
        self._is_winding_down = True
        for life in self._lives:
            life.cancel()
        waiting = asyncio.Task(asyncio.wait(self._lives, timeout=_WIND_DOWN_TIMEOUT), loop=self._loop)
        waiting.add_done_callback(lambda _: self._channel.send_message(WoundDown()))

    def _pulse(self) -> None:
        """Keeps a timer running, so that the lag of a node that only answers is measured too."""
        self._loop.call_later(_PULSE * self._job.speedup, self._pulse)

    def _new_task(
        self, loop: asyncio.AbstractEventLoop, coroutine: Any, **options: Any
    ) -> "asyncio.Task[Any]":
        task = asyncio.Task(coroutine, loop=loop, **options)
        self._tasks[(options.get("context") or copy_context()).get(_current_node, self._first)].add(task)
        return task

    def _uncaught(self, _: asyncio.AbstractEventLoop, report: dict[str, Any]) -> None:
        """Blames an exception that reached the loop on the node that it came from."""
        if self._is_finished:
            return
        owners = (node for node, tasks in self._tasks.items() if tasks.holds(report.get("future")))
        context = getattr(report.get("handle"), "_context", None) or copy_context()
        node = next(owners, None) or context.get(_current_node, self._first)
        self._fail(describe_failure(node, error_in(report)))

    def _fail(self, why: str) -> NoReturn:
        shortened = why if len(why) < LONGEST_TEXT else why[:200] + why[-LONGEST_TEXT:]
        self._channel.send_message(Failed(shortened))
        os.write(2, f"{why}\n".encode())
        os._exit(1)


def main(channel: Channel) -> None:
    job: WorkerJob
    job, (ledger,) = channel.receive_job()
    namespaces = {
        each.name: os.open(each.namespace, os.O_RDONLY) for each in job.assignments if each.namespace
    }
    worker = Worker(job, channel, ledger)
    if len(namespaces) > 1:
        _open_sockets_in(namespaces)
    elif namespaces:
        syscalls.enter(*namespaces.values())
    worker.run()
