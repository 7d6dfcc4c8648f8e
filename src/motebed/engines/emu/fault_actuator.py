"""Carries out faults in emulation."""

from collections.abc import Callable, Mapping, Sequence

from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import run_batch, run_tool
from motebed.engines.emu.messages import Rebind, Resetting
from motebed.engines.emu.network.fabric import Fabric
from motebed.engines.emu.network.openflow_controller import OpenFlowController
from motebed.engines.emu.network.power import forget_connections, wait_for_link
from motebed.engines.emu.network.shapers import Shapers
from motebed.engines.emu.network.wiring import Cable, cables_of
from motebed.engines.emu.supervisor import Supervisor
from motebed.engines.emu.workers.pool import WorkerPool
from motebed.engines.emu.workers.slot import WorkerSlot
from motebed.scenario.plan import Plan
from motebed.topologies.graph import Ends

# One daemon serves every switch, so a frozen one is a rule that the controller knows nothing of.
_BLACK_HOLE = "table=0,priority=65535"
_LONGEST_SETTLING = 0.4


def _switch_ends(cable: Cable, plan: Plan) -> tuple[str, ...]:
    """Returns the interfaces at which a cable meets a switch. Only its first end can be a host."""
    first, second = cable.outer_ends
    return (first, second) if cable.link.first in plan.network.ports else (second,)


class EmulatedActuator:
    """Implements `FaultActuator` by signalling real processes and taking real ports down."""

    def __init__(
        self,
        plan: Plan,
        pool: WorkerPool,
        openflow: OpenFlowController,
        fabric: Fabric,
        supervisor: Supervisor,
        shapers: Shapers | None = None,
    ) -> None:
        self._shapers = shapers
        self._name_servers = [node.name for node in plan.name_servers()]
        cuttable = [cable for cable in cables_of(plan) if cable.can_be_cut]
        self._plugs = {cable.link.first: cable.inner_ends[0] for cable in cuttable}
        self._controller = plan.controller
        self._pool = pool
        self._openflow = openflow
        self._fabric = fabric
        self._switch_ports = {cable.link.ends: _switch_ends(cable, plan) for cable in cuttable}
        self._supervisor = supervisor
        self._link_changes: list[str] = []

    def kill(self, program: str) -> None:
        if program == self._controller:
            self._openflow.kill()
        if slot := self._pool.slots.get(program):
            slot.kill()

    def stop(self, program: str) -> None:
        if program == self._controller:
            self._openflow.kill()
        if slot := self._pool.slots.get(program):
            slot.stop()

    def launch(self, program: str) -> None:
        if program == self._controller:
            self._openflow.launch()
        if slot := self._pool.slots.get(program):
            slot.launch()

    def set_frozen(self, program: str, frozen: bool) -> None:
        if program == self._controller:
            self._openflow.set_frozen(frozen)
        if slot := self._pool.slots.get(program):
            slot.set_frozen(frozen)

    def set_switch_frozen(self, switch: str, frozen: bool) -> None:
        change = ["add-flow"] if frozen else ["--strict", "del-flows"]
        rule = f"{_BLACK_HOLE},actions=drop" if frozen else _BLACK_HOLE
        run_tool("ovs-ofctl", "--protocols=OpenFlow13", *change, self._fabric.bridge_of(switch), rule)

    def set_link_down(self, link: Ends, down: bool) -> None:
        self._link_changes += (
            f"link set {port} {'down' if down else 'up'}" for port in self._switch_ports[link]
        )

    def set_powered(self, hosts: Sequence[str], powered: bool) -> None:
        """Pulls the plug at the host's end of its link, so that the switch sees nothing of it."""
        if not hosts:
            return
        if powered:
            dying = [self._pool.slots[host] for host in hosts]
            self._supervisor.wait(lambda: all(slot.is_settled for slot in dying), _LONGEST_SETTLING)
            self._on_each(hosts, forget_connections)
        run_batch("ip", (f"link set {self._plugs[host]} {'up' if powered else 'down'}" for host in hosts))
        if powered:
            self._on_each(hosts, wait_for_link)

    def _on_each(self, hosts: Sequence[str], act: Callable[[], None]) -> None:
        for host in hosts:
            with syscalls.opened(self._fabric.namespace_path(host)) as network, syscalls.visiting(network):
                act()

    def set_resetting(self, hosts: Sequence[str], peers: Sequence[str], resetting: bool) -> None:
        assert self._shapers
        self._shapers.tell_middleboxes(Resetting(list(hosts), list(peers), resetting))

    def rebind(self, hosts: Sequence[str]) -> None:
        assert self._shapers
        self._shapers.tell_middleboxes(Rebind(list(hosts)))

    def repoint(self, names: Mapping[str, str]) -> None:
        for server in filter(self._pool.slots.__contains__, self._name_servers):
            self._pool.slots[server].repoint(dict(names))

    def settle(self) -> None:
        if self._link_changes:
            run_batch("ip", self._link_changes)
            self._link_changes.clear()
        parts: list[WorkerSlot | Shapers] = [*self._pool.slots.values(), *filter(None, [self._shapers])]
        # A program may take its time over a graceful stop, and the timeline cannot wait for that.
        self._supervisor.wait(lambda: all(part.is_settled for part in parts), _LONGEST_SETTLING)
