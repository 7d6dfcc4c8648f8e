"""Runs one simulated node's program, through every crash and restart."""

import asyncio
from collections.abc import Callable, Iterator
from contextvars import Context
from dataclasses import dataclass, field
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from motebed.engines import wind_down
from motebed.engines.node_failures import describe_failure
from motebed.engines.sim.disk import MemoryDisk
from motebed.engines.sim.loop import NodeLoop
from motebed.engines.sim.net.host import VirtualHost
from motebed.engines.sim.net.udp import UdpStack
from motebed.engines.sim.tcp.stack import TcpStack
from motebed.engines.sim.tls import TLS_FOLDER
from motebed.nodes.common.tls_identity import variables_of
from motebed.nodes.control_plane import ControlPlane
from motebed.nodes.node import STOP_GRACE, Clock, Node, RunInfo, Services
from motebed.nodes.outside_program import Daemon
from motebed.scenario.plan import NodePlan

if TYPE_CHECKING:
    from motebed.engines.sim.own_code.program_loop import ProgramLoop


@dataclass(frozen=True)
class RunContext:
    """Holds what all the nodes of a run share."""

    run_info: RunInfo
    write_ledger: Callable[[str], object]
    write_log: Callable[[str, str], None]
    report_ready: Callable[[str], object]
    notice: Callable[[str], None] = lambda text: None
    repointed: dict[str, str] = field(default_factory=dict)


async def _run_model(node: Node, daemon: Daemon, config: Any, log: Callable[[str], None]) -> None:
    await resolve_name(daemon.model)(node, config, log)


class NodeRunner:
    """Gives each instance of a node's program a new loop. The host's stacks and its disk outlive them."""

    def __init__(
        self,
        plan: NodePlan,
        host: VirtualHost,
        run_context: RunContext,
        control_plane: ControlPlane | None,
    ) -> None:
        self.lives: list[NodeLoop] = []
        """The loop of each instance so far. Dead ones stay, so that we unwind them and not the collector."""
        self.last_records: list[str] = []
        self.last_log: list[str] = []
        self.last_failure: str | None = None
        """With the two lists, what the user's code left when it was cancelled at the end of the run."""
        self._winding_down: NodeLoop | None = None
        self._plan = plan
        self._scheduler = host.scheduler
        self._udp = UdpStack(host)
        self._tcp = TcpStack(host)
        self._run_context = run_context
        self._control_plane = control_plane
        self._disk = MemoryDisk()
        self._epoch: float | None = None
        self._is_alive = self._is_stopping = self._is_wanted = False

    def launch(self) -> None:
        """Starts the program: now, or else as soon as its last instance has ended."""
        self._is_wanted = self._is_alive
        if self._is_alive:
            return
        run_context, name, restarts = self._run_context, self._plan.name, len(self.lives)
        is_own = self._plan.runs_own_python
        process = self._new_program_loop(restarts) if is_own else None
        loop = process or NodeLoop(self._udp, self._tcp, run_context.run_info.seeds, restarts)
        self._clock = Clock(loop)
        if self._epoch is not None:
            self._clock.start(self._epoch)

        services = Services(
            clock=self._clock,
            write_ledger=partial(self._write_ledger, loop) if is_own else run_context.write_ledger,
            write_log=partial(self._write_log, loop) if is_own else partial(run_context.write_log, name),
            report_ready=partial(run_context.report_ready, name),
            run_daemon=_run_model,
            disk=self._disk,
            control_plane=self._control_plane,
            tls_folder=partial(TLS_FOLDER.of_node, self._plan.host.index),
            process=process,
            repointed=run_context.repointed,
        )

        async def live() -> None:
            try:
                node = Node(name, run_context.run_info, services, restarts)
                if is_own:
                    variables_of.set(node)
                await self._plan.role.live(node, self._plan.settings)
            except Exception as error:
                if loop is self._winding_down and wind_down.is_finding(error):
                    self.last_failure = describe_failure(name, error)
                loop.fail(error)

        self.lives.append(loop)
        self._is_alive = True
        self._main: asyncio.Task[None] = loop.create_task(live(), context=Context())

    def start_clock(self, epoch: float) -> None:
        self._epoch = epoch
        self._clock.start(epoch)

    def peers_owed_data(self) -> Iterator[str]:
        """Yields the address of each peer that has not acknowledged all that was written to it."""
        for connection in self._tcp.connections.values():
            if connection.sender.unsent or connection.sender.sent > connection.sender.acked:
                yield connection.peer[0]

    def begin_wind_down(self) -> None:
        """Collects what the user's code leaves as it is cancelled, unless it is dead or frozen."""
        if self._plan.runs_own_python and self._is_alive and self.lives[-1].backlog is None:
            self._winding_down = self.lives[-1]

    def kill(self) -> None:
        self._is_wanted = False
        self._end(self.lives[-1])

    def stop(self) -> None:
        """Cancels the role, and ends the program when that returns or its grace period is over."""
        self._is_wanted = False
        if not self._is_alive or self._is_stopping:
            return
        self._is_stopping, loop = True, self.lives[-1]
        self._main.add_done_callback(lambda _: self._scheduler.at(self._scheduler.now, self._end, loop))
        self._scheduler.at(self._scheduler.now + STOP_GRACE, self._end, loop)
        loop.invoke(Context(), self._main.cancel)

    def set_powered(self, powered: bool) -> None:
        """Turns the host off, with all that its kernel knows, or on. The program is another matter."""
        self._tcp.host.is_powered = powered
        self._tcp.host.path_mtus.clear()
        self._tcp.lose_power()

    def set_frozen(self, frozen: bool) -> None:
        if not self._is_alive:
            return
        if frozen:
            self.lives[-1].freeze()
        else:
            self._clock.thawed_at = self._clock.now()
            self.lives[-1].thaw()

    def _new_program_loop(self, restarts: int) -> "ProgramLoop":
        from motebed.engines.sim.own_code.program_loop import ProgramLoop

        loop = ProgramLoop(self._udp, self._tcp, self._run_context.run_info.seeds, restarts)
        loop.notice = self._run_context.notice
        loop.end = partial(self._end, loop)
        return loop

    def _write_ledger(self, life: NodeLoop, line: str) -> None:
        if life is not self._winding_down:
            self._run_context.write_ledger(line)
        elif wind_down.is_kept(line):
            self.last_records.append(line)

    def _write_log(self, life: NodeLoop, line: str) -> None:
        if life is not self._winding_down:
            self._run_context.write_log(self._plan.name, line)
        elif wind_down.is_being_cancelled():
            self.last_log.append(line)

    def _end(self, life: NodeLoop) -> None:
        if not self._is_alive or life is not self.lives[-1]:
            return
        if error := life.tasks.unretrieved_error():
            life.fail(error)
        life.die()
        self._is_alive = self._is_stopping = False
        if self._is_wanted:
            self.launch()
