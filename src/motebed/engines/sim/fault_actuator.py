"""Carries out faults in simulation."""

from collections.abc import Callable, Mapping, Sequence

from motebed.engines.sim.net.network import VirtualNetwork
from motebed.engines.sim.net.openflow_model import OpenFlowModel
from motebed.engines.sim.node_runner import NodeRunner
from motebed.topologies.graph import Ends


class SimulatedActuator:
    """Implements `FaultActuator` by acting on node runners and on the virtual network."""

    def __init__(
        self,
        runners: Mapping[str, NodeRunner],
        network: VirtualNetwork,
        openflow: OpenFlowModel,
        controller: str,
        repointed: dict[str, str] | None = None,
    ) -> None:
        self._repointed = {} if repointed is None else repointed
        self._runners = runners
        self._network = network
        self._openflow = openflow
        self._controller = controller

    def kill(self, program: str) -> None:
        if runner := self._find(program, self._openflow.kill):
            runner.kill()

    def stop(self, program: str) -> None:
        if runner := self._find(program, self._openflow.kill):
            runner.stop()

    def launch(self, program: str) -> None:
        if runner := self._find(program, self._openflow.launch):
            runner.launch()

    def set_frozen(self, program: str, frozen: bool) -> None:
        if runner := self._find(program, lambda: self._openflow.set_running(not frozen)):
            runner.set_frozen(frozen)

    def set_switch_frozen(self, switch: str, frozen: bool) -> None:
        self._network.switches[switch].is_frozen = frozen
        self._network.switches[switch].ways_out.clear()

    def set_link_down(self, link: Ends, down: bool) -> None:
        if down:
            self._network.down.add(link)
        else:
            self._network.down.discard(link)
        self._openflow.notice_ports()

    def set_powered(self, hosts: Sequence[str], powered: bool) -> None:
        for name in hosts:
            self._runners[name].set_powered(powered)

    def set_resetting(self, hosts: Sequence[str], peers: Sequence[str], resetting: bool) -> None:
        addresses = [self._network.hosts[peer].address for peer in peers]
        for name in hosts:
            self._network.boxes[name].set_resetting(addresses, resetting)

    def rebind(self, hosts: Sequence[str]) -> None:
        for name in hosts:
            self._network.boxes[name].rebind()

    def repoint(self, names: Mapping[str, str]) -> None:
        self._repointed.clear()
        self._repointed.update(names)

    def settle(self) -> None:
        """Returns at once, since in simulation every fault takes hold at once."""

    def _find(self, program: str, for_openflow: Callable[[], None]) -> NodeRunner | None:
        """Returns a program's runner, if it has one. For the controller, it first calls `for_openflow`."""
        if program == self._controller:
            for_openflow()
        return self._runners.get(program)
