"""What faults do in simulation."""

from collections.abc import Mapping

from motebed.engines.sim.net.network import VirtualNetwork
from motebed.engines.sim.net.openflow_model import OpenFlowModel
from motebed.engines.sim.node_runner import NodeRunner
from motebed.topologies.graph import Ends


class SimulatedActuator:
    def __init__(
        self,
        runners: Mapping[str, NodeRunner],
        network: VirtualNetwork,
        openflow: OpenFlowModel,
        controller: str,
    ) -> None:
        self._runners = runners
        self._network = network
        self._openflow = openflow
        self._controller = controller

    def kill(self, program: str) -> None:
        if runner := self._find(program, running=False):
            runner.kill()

    def stop(self, program: str) -> None:
        if runner := self._find(program, running=False):
            runner.stop()

    def launch(self, program: str) -> None:
        if runner := self._find(program, running=True):
            runner.launch()

    def set_frozen(self, program: str, frozen: bool) -> None:
        if runner := self._find(program, running=not frozen):
            runner.set_frozen(frozen)

    def set_switch_frozen(self, switch: str, frozen: bool) -> None:
        self._network.switches[switch].is_frozen = frozen
        self._network.switches[switch].ways_out.clear()

    def set_link_down(self, link: Ends, down: bool) -> None:
        (self._network.down.add if down else self._network.down.discard)(link)
        self._openflow.notice_ports()

    def settle(self) -> None:
        """Here everything takes hold at once."""

    def _find(self, program: str, *, running: bool) -> NodeRunner | None:
        """The controller's OpenFlow half shares the fate of its node, if it has one."""
        if program == self._controller:
            self._openflow.set_running(running)
        return self._runners.get(program)
