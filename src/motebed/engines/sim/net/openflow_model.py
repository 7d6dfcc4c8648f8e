"""Plays the OpenFlow controller's part in simulation."""

from collections.abc import Callable

from motebed.controller.network.forwarding import REACTION, describe_change, find_islands, plan_forwarding
from motebed.controller.network.rewrites import Handshakes, Rewrites
from motebed.engines.sim.net.network import VirtualNetwork
from motebed.engines.sim.net.packet import Packet
from motebed.engines.sim.scheduler import Scheduler
from motebed.engines.sim.tcp.segment import Kind, Segment
from motebed.nodes.control_plane import ControlPlane, Nudge, Order, Revive
from motebed.scenario.plan import Plan
from motebed.topologies.graph import Ends, own_address

# Open vSwitch takes up to two seconds to call a controller that is back, and about one on average.
_RECONNECTION = 1.0


class OpenFlowModel:
    """Makes the real controller's decisions, with the same code, and applies them to virtual switches."""

    def __init__(
        self,
        plan: Plan,
        network: VirtualNetwork,
        scheduler: Scheduler,
        revive: Callable[[str], None],
        rerouted: Callable[[str], object],
    ) -> None:
        self.plane = ControlPlane(lambda order: scheduler.at(scheduler.now, self._obey, order))
        self._plan = plan
        self._network = network
        self._scheduler = scheduler
        self._revive = revive
        self._rerouted = rerouted
        self._hosts = {host.name: host for host in plan.network.hosts}
        self._rewrites = Rewrites(plan.network)
        self._known_down: set[Ends] = set()
        self._is_running = True
        self._deaths = 0
        self._unsent: list[Order] = []
        self._handshakes = Handshakes()
        self._brokers = {
            (self._hosts[name].address, port)
            for name, ports in plan.watched_ports().items()
            for port in ports
        }
        if self._brokers:
            for host in plan.network.hosts:
                network.tap(host.switch, host.name, self._watch)

    def set_running(self, running: bool) -> None:
        """Freezes or thaws the controller. Without it, switches go on by the flows that they have."""
        self._is_running = running
        self.notice_ports()

    def kill(self) -> None:
        """Ends the controller's program, and with it the switches' connections and what it remembers."""
        self._is_running = self.plane.is_connected = False
        self._deaths += 1
        self._handshakes, self._unsent = Handshakes(), []

    def launch(self) -> None:
        """Starts the controller again. Its orders wait until the switches have found it."""
        self._is_running = True
        self._scheduler.at(self._scheduler.now + _RECONNECTION, self._connect, self._deaths)

    def _connect(self, deaths: int) -> None:
        if deaths == self._deaths:
            self.plane.is_connected, orders, self._unsent = True, self._unsent, []
            for order in orders:
                self._obey(order)
            self._reroute(None)

    def notice_ports(self) -> None:
        """Reroutes around any change in the links, after the time that a real controller would take."""
        self._scheduler.at(self._scheduler.now + REACTION, self._reroute)

    def _watch(self, packet: Packet) -> None:
        is_handshake = isinstance(packet, Segment) and packet.kind is Kind.SYN_ACK
        if is_handshake and self.plane.is_connected and (packet.source, packet.source_port) in self._brokers:
            self._handshakes.seen(packet.source, own_address(packet.destination), packet.destination_port)

    def _reroute(self, _: None) -> None:
        changed = sorted(self._network.down ^ self._known_down)
        if not (self._is_running and self.plane.is_connected and changed):
            return
        self._known_down = down = set(self._network.down)
        # Paths depend only on the trunks, and only the controller's node reads the islands.
        if any(ends[0] not in self._hosts for ends in changed):
            self._network.install(plan_forwarding(self._plan.network, down))
        if self._plan.controller in self._hosts:
            self.plane.islands = find_islands(self._plan.network, down, self._plan.controller)
        for ends in changed:
            if ends[0] not in self._hosts:
                self._rerouted(describe_change(ends, is_up=ends not in down))

    def _obey(self, order: Order) -> None:
        if isinstance(order, Revive):
            self._revive(order.node)
        elif not self.plane.is_connected:
            self._unsent += [] if isinstance(order, Nudge) else [order]
        elif isinstance(order, Nudge):
            thing, origin = self._hosts[order.thing], self._hosts[order.origin]
            for port in self._handshakes.ports_to_nudge(order, origin, thing):
                ends = (origin.address, order.origin_port), (thing.address, port)
                stray = Segment(Kind.PROBE, *ends, self._scheduler.now)
                stray.window_end = 1
                self._network.ways[thing.switch, thing.name](stray)
        else:
            added, removed = self._rewrites.apply(order)
            for rule in added:
                self._network.switches[rule.switch].rewrites[rule.source, rule.destination, rule.port] = rule
            for rule in removed:
                del self._network.switches[rule.switch].rewrites[rule.source, rule.destination, rule.port]
