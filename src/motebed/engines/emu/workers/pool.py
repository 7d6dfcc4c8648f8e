"""Manages, from the world, the workers that run the nodes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.deployment import WorkerGroup, daemons_for
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.lag import Lag
from motebed.engines.emu.linux.tools import find_tool
from motebed.engines.emu.messages import Finish, Notice, Ready, Signalled, WindDown, WorkerReport, WoundDown
from motebed.engines.emu.network.fabric import Fabric
from motebed.engines.emu.processes.worker import Assignment, WorkerJob
from motebed.engines.emu.supervisor import ChildProcess, Supervisor, on
from motebed.engines.emu.workers.node_container import NodeContainer
from motebed.engines.emu.workers.slot import WorkerSlot
from motebed.engines.emu.workers.start_order import StartOrder

CONTAINER_DISK = Path("/data")
_TIMEOUT = 60


@dataclass(frozen=True)
class Container:
    """Holds the world's handles on one of our own containers: a channel, and a namespace's descriptor."""

    fork_server: Channel
    network_namespace: int


class WorkerPool:
    """Owns the fork servers, and a slot for each group of nodes that shares a process."""

    def __init__(
        self,
        job: RunJob,
        containers: Mapping[str, Container],
        users_containers: Mapping[str, NodeContainer],
        scratch: Path,
        supervisor: Supervisor,
        notice: Callable[[str], None],
    ) -> None:
        self._notice = notice
        self._users_containers = users_containers
        self._job = job
        self._scratch = scratch
        self._supervisor = supervisor
        self._run_info = job.plan.run_info()
        self.slots: dict[str, WorkerSlot] = {}
        """The slot of each worker group, by the name of its first node."""
        self._slots_by_label: dict[str, WorkerSlot] = {}
        self._fork_servers: dict[str, ChildProcess] = {}
        for node in job.plan.nodes:
            if node.name in containers:
                fork_server = ChildProcess(
                    f"the container of {node.name!r}", containers[node.name].fork_server, keeps=(Ready,)
                )
                self._fork_servers[node.name] = supervisor.listen(fork_server)
        if plain := [node for node in job.plan.nodes if node.name not in containers]:
            roles = dict.fromkeys(node.role_module for node in plain)
            # The name is that of its log in the result folder.
            fork_server = supervisor.start_module(
                "keeper", "motebed.engines.emu.processes.fork_server", *roles, keeps=(Ready,)
            )
            self._fork_servers |= {node.name: fork_server for node in plain}
        for fork_server in set(self._fork_servers.values()):
            fork_server.handlers |= on(Signalled, self._heard_signalled)
        self._daemon_paths = {name: path for name in daemons_for(job.plan) if (path := find_tool(name))}
        self._contained = set(containers)

    def set_up(self, fabric: Fabric, ledger: int, timeout: float) -> None:
        """Launches the workers stage by stage, and returns when every node is ready."""
        order = StartOrder(self._job, self._users_containers, self._supervisor)

        def turn(worker_group: WorkerGroup) -> tuple[int, ...]:
            return order.turn(worker_group.nodes[0])

        for _, stage in groupby(sorted(self._job.deployment.worker_groups, key=turn), key=turn):
            worker_groups = list(stage)
            for worker_group in worker_groups:
                slot = self.slots[worker_group.nodes[0].name] = self._new_slot(worker_group, fabric, ledger)
                self._slots_by_label[worker_group.label] = slot
                slot.handlers |= on(Notice, lambda notice: self._notice(notice.text))
                slot.launch()
            self._supervisor.expect(Ready, self._working(), timeout, "become ready")
            order.wait_for([worker_group.nodes[0] for worker_group in worker_groups])

    def start(self, epoch: float) -> None:
        """Tells every worker the monotonic time of scenario time 0."""
        for slot in self.slots.values():
            slot.start_clock(epoch)

    def finish(self) -> dict[str, Lag]:
        """Returns each worker's lag. From then on, no node writes to the ledger."""
        workers = self._working()
        for slot in self.slots.values():
            if slot.is_working:
                slot.send(Finish())
            else:
                slot.kill()
        self._supervisor.expect(WorkerReport, workers, _TIMEOUT, "stop")
        return {worker.label: worker.received(WorkerReport)[0].lag for worker in workers}

    def wind_down(self) -> None:
        """Has the user's Python nodes cancelled, after `finish`, so that their `finally` blocks run."""
        slots = (slot for slot in self.slots.values() if slot.runs_own_python and slot.is_working)
        workers = [slot.worker for slot in slots if slot.worker]
        for worker in workers:
            worker.channel.send_message(WindDown())
        self._supervisor.expect(WoundDown, workers, _TIMEOUT, "stop")

    def _heard_signalled(self, message: Signalled) -> None:
        self._slots_by_label[message.worker].confirm_signal()

    def _working(self) -> list[ChildProcess]:
        return [slot.worker for slot in self.slots.values() if slot.worker and slot.is_working]

    def _new_slot(self, worker_group: WorkerGroup, fabric: Fabric, ledger: int) -> WorkerSlot:
        first, plan = worker_group.nodes[0], self._job.plan
        is_contained = first.name in self._contained
        disk = CONTAINER_DISK if is_contained else self._scratch / f"disk-{first.host.index}"
        if not is_contained:
            disk.mkdir()
        assignments = [
            Assignment(
                n.name,
                n.role_module,
                n.settings,
                None if is_contained else fabric.namespace_path(n.name),
                n.runs_own_python,
            )
            for n in worker_group.nodes
        ]
        job = WorkerJob(
            assignments,
            self._run_info,
            self._job.deployment.options.speedup,
            disk,
            programs=self._daemon_paths,
            is_controller=first.name == plan.controller,
            may_be_frozen=first.name in plan.mortal_programs(),
            has_virtual_clock=self._job.deployment.options.virtual_time,
        )
        log = self._job.folder.node_log(
            first.name if len(worker_group.nodes) == 1 else f"{first.group} fleet", first.host.index
        )
        hint = (
            " It may have passed its memory limit."
            if is_contained and first.limits and first.limits.memory
            else ""
        )
        return WorkerSlot(
            worker_group.label,
            job,
            self._fork_servers[first.name],
            ledger,
            log,
            hint,
            self._supervisor,
            self._users_containers.get(first.name),
        )
