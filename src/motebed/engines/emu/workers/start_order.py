"""Orders the set-up of nodes by `depends_on`, and waits for what is asked of a container."""

from collections.abc import Callable, Mapping, Sequence
from graphlib import TopologicalSorter

from motebed.engines.emu.job import COMPLETION_TIMEOUT, RunJob
from motebed.engines.emu.supervisor import Supervisor, log_tail
from motebed.engines.emu.workers.node_container import NodeContainer
from motebed.errors import CannotRun
from motebed.nodes.outside_program import HealthCheck
from motebed.nodes.startup import awaited_by, dependencies_of
from motebed.scenario.plan import NodePlan

_START_TIMEOUT = 60


class StartOrder:
    """Gives each node its turn in the set-up, and holds the next turn back until its conditions are met."""

    def __init__(self, job: RunJob, containers: Mapping[str, NodeContainer], supervisor: Supervisor) -> None:
        self._job = job
        self._containers = containers
        self._supervisor = supervisor
        nodes = job.plan.nodes
        self._awaited = awaited_by(node.settings for node in nodes)
        group_of = {name: node.group for node in nodes for name in (node.name, node.group)}
        self._awaited_groups = {group_of[name] for name in self._awaited}
        needs = {
            group: [group_of[name] for name in dependencies_of(settings)]
            for group, settings in {node.group: node.settings for node in nodes}.items()
        }
        self._depths: dict[str, int] = {}
        for group in TopologicalSorter(needs).static_order():
            self._depths[group] = max((self._depths[other] + 1 for other in needs[group]), default=0)

    def turn(self, node: NodePlan) -> tuple[int, ...]:
        """Returns a node's turn: our servers, then outside ones, which may need ours, then clients.

        Whatever a node depends on has an earlier turn.
        """
        program = self._job.programs.get(node.name)
        if node.role.serves:
            return 0, self._depths[node.group], 0
        if program and program.ready and program.ready.ports:
            return 0, self._depths[node.group], 1
        return (0, self._depths[node.group], 2) if node.group in self._awaited_groups else (1,)

    def wait_for(self, nodes: Sequence[NodePlan]) -> None:
        """Waits until the containers among these nodes have started, are healthy or have completed."""
        for node in nodes:
            if node.name not in self._containers or node.start:
                continue
            container, program = self._containers[node.name], self._job.programs[node.name]
            conditions = self._awaited.get(node.name, set()) | self._awaited.get(node.group, set())
            check = program.image.healthcheck if program.image else None
            if not conditions and not check:
                continue
            self._wait(node, container, "start", _START_TIMEOUT, lambda c: c.has_started)
            if check or "healthy" in conditions:
                self._until_healthy(node, container, check, is_ready=program.ready is not None)
            if "completed" in conditions:
                self._wait(node, container, "complete", COMPLETION_TIMEOUT, lambda c: c.exit_status == 0)

    def _until_healthy(
        self, node: NodePlan, container: NodeContainer, given: HealthCheck | None, *, is_ready: bool
    ) -> None:
        check = given or HealthCheck()
        if not (probe := container.probe(check)):
            if is_ready and not given:
                return
            raise CannotRun(
                f"node {node.name!r} is to be healthy, but neither it nor its image has a health check. "
                "Give it a `healthcheck` with a `test`, or `ready`."
            )
        try:
            self._wait(node, container, "pass its health check", check.within, lambda _: probe.has_passed)
        except CannotRun as error:
            hint = "If it needs another node, name that in its `depends_on`."
            raise CannotRun(f"{error}\nThe last check failed. {probe.last_failure} {hint}") from None

    def _wait(
        self,
        node: NodePlan,
        container: NodeContainer,
        to_do: str,
        seconds: float,
        is_done: Callable[[NodeContainer], bool],
    ) -> None:
        self._supervisor.wait(lambda: is_done(container) or container.exit_status is not None, seconds)
        if is_done(container):
            return
        log, status = self._job.folder.node_log(node.name, node.host.index), container.exit_status
        if status is None:
            raise CannotRun(f"node {node.name!r} did not {to_do} within {seconds:g} s.{log_tail(log)}")
        # Its worker may still be writing its last words.
        self._supervisor.wait(lambda: False, 0.3)
        raise CannotRun(f"node {node.name!r} was to {to_do}, but ended with status {status}.{log_tail(log)}")
