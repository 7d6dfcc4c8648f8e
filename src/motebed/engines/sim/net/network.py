"""Moves packets hop by hop, through the link model and the controller's tables."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from heapq import heappush
from typing import Any

from motebed.controller.network.forwarding import Forwarding, plan_forwarding
from motebed.controller.network.rewrites import Rewrite
from motebed.engines.channels import channel_jobs
from motebed.engines.links import LostPackets, make_pipe, why_lost
from motebed.engines.middlebox.box import Middlebox
from motebed.engines.middlebox.impairments import Impairments
from motebed.engines.middlebox.witness import Witness
from motebed.engines.sim.net.datagram import Datagram
from motebed.engines.sim.net.host import VirtualHost
from motebed.engines.sim.net.packet import Packet
from motebed.engines.sim.net.packet_form import VirtualForm
from motebed.engines.sim.net.radios import SimulatedChannel
from motebed.engines.sim.net.recorder import Recorder
from motebed.engines.sim.scheduler import Scheduler
from motebed.nodes.common.host_name import host_name
from motebed.results.causes.cause import Cause
from motebed.scenario.plan import Plan
from motebed.topologies.graph import BROADCAST_ADDRESSES, FIRST_OUTSIDE, Ends, Link, is_alias, own_address
from motebed.topologies.link import Pipe, Profile

Way = Callable[[Packet], None]
Losing = Callable[[Packet, Cause], None]
# When a packet and a timer are due at one instant, the real packet has lost some microseconds on its way.
_A_HAIR_LONGER = 1 + 1e-7


class Wire:
    """Carries packets in one direction of a link, and delays or loses each as its pipe decides."""

    __slots__ = ("_arrive", "_overflows", "_scheduler", "epoch", "lose", "pipe")

    def __init__(self, pipe: Pipe, arrive: Callable[[Any], None], scheduler: Scheduler) -> None:
        self.pipe = pipe
        self.epoch = math.inf
        self.lose: Losing = lambda packet, cause: None
        self._overflows = 0
        self._arrive = arrive
        self._scheduler = scheduler

    def send(self, packet: Packet) -> None:
        scheduler = self._scheduler
        transit = self.pipe.transit(scheduler.now - self.epoch, packet.size)
        if transit is not None:
            heappush(
                scheduler.events,
                (scheduler.now + transit * _A_HAIR_LONGER, scheduler.next_order(), self._arrive, packet),
            )
        elif self.pipe.overflowed > self._overflows:
            self._overflows += 1
            self.lose(packet, Cause.LINK_OVERFLOW)
        else:
            self.lose(packet, Cause.LINK_LOSS)


class _Switch:
    def __init__(self, name: str, network: "VirtualNetwork") -> None:
        self.is_frozen = False
        self.rewrites: dict[tuple[str, str, int], Rewrite] = {}
        """The failover's rewriting rules, by source, destination and the broker's port."""
        self.ways_out: dict[str, Way] = {}
        """A cache of the way to each destination, which is cleared when the tables change."""
        self._name = name
        self._network = network

    def forward(self, packet: Packet) -> None:
        if self.rewrites and packet.protocol == "tcp":
            self._rewrite(packet)
        try:
            send = self.ways_out[packet.destination]
        except KeyError:
            send = self.ways_out[packet.destination] = self._look_up(packet.destination)
        send(packet)

    def _rewrite(self, packet: Packet) -> None:
        ends = packet.source, packet.destination
        sender = self._network.pattern_of(packet.source)
        if (rule := self.rewrites.get((sender, ends[1], packet.destination_port))) and not rule.is_reply:
            packet.destination_port = rule.new_port
        elif (rule := self.rewrites.get((*ends, packet.source_port))) and rule.is_reply:
            packet.source_port = rule.new_port
        else:
            return
        packet.source, packet.destination = rule.new_source, rule.new_destination

    def _look_up(self, address: str) -> Way:
        if self.is_frozen:
            return self._discard
        if address in BROADCAST_ADDRESSES:
            return self._broadcast
        hop = self._network.next_hop(self._name, address)
        return self._discard if hop is None else self._network.ways[self._name, hop]

    def _broadcast(self, packet: Packet) -> None:
        for neighbour in self._network.forwarding.broadcast[self._name]:
            if neighbour != packet.came_from:
                self._network.ways[self._name, neighbour](packet.passed_on_by(self._name))

    def _discard(self, packet: Packet) -> None:
        network, address = self._network, packet.destination
        is_former = packet.protocol == "tcp" and is_alias(address) and network.name_at(address) != address
        cause = Cause.MOVED if is_former and not self.is_frozen else Cause.LINK_DOWN
        network.lose((self._name, network.name_at(address)), packet, cause)


def _datagram_in(packet: Packet) -> tuple[bytes, str] | None:
    return (packet.data, packet.destination) if isinstance(packet, Datagram) else None


class VirtualNetwork:
    """Joins hosts and switches by ways: functions that each take a packet over one link direction."""

    def __init__(
        self,
        plan: Plan,
        scheduler: Scheduler,
        records: LostPackets | None = None,
        recorder: Recorder | None = None,
    ) -> None:
        network = plan.network
        self._recorder = recorder
        self.boxes: dict[str, Middlebox[Packet]] = {}
        self.impairments: dict[tuple[str, str], Impairments[Packet]] = {}
        self._epoch = math.inf
        records = records or LostPackets(network.hosts, lambda line: None)
        self._witness = Witness(records, lambda: scheduler.now - self._epoch, _datagram_in)
        if recorder:
            self._witness = replace(self._witness, dropped=recorder.dropped)
        self._behind_nat = {host.address: host for host in network.hosts if host.nat}
        self._boxed = {host.name: host for host in plan.hosts_with_middlebox()}
        self.forwarding: Forwarding = plan_forwarding(network)
        self.down: set[Ends] = set()
        self.on_loss: Callable[[Packet, Cause, tuple[str, str]], None] = lambda packet, cause, hop: None
        self.switches = {name: _Switch(name, self) for name in network.switches}
        self._scheduler = scheduler
        self._seeds = plan.seeds
        self._cuttable = plan.cuttable_links()
        self._by_address = {host.address: host for host in network.hosts}
        self._wires: dict[tuple[str, str], Wire] = {}
        addresses = {host.name: host.address for host in network.hosts}
        # As in a hosts file, case does not matter, and a name's first entry stands.
        lower = {host_name(name).lower(): address for name, address in reversed(addresses.items())}
        names = lower | {name.lower(): address for name, address in plan.fixed_aliases().items()} | addresses
        self.hosts = {name: VirtualHost(name, names, scheduler) for name in addresses}
        self.ways: dict[tuple[str, str], Way] = {}
        self.channels = {
            job.channel: SimulatedChannel(job, scheduler, self._witness, self.name_at, recorder)
            for job in channel_jobs(plan)
        }
        self._on_air = {
            name: self.channels[channel] for channel, radios in network.channels.items() for name in radios
        }
        for link in network.links:
            self._lay(link)
        name_servers = [node.host.address for node in plan.name_servers()]
        for host in network.hosts:
            self.hosts[host.name].name_servers = name_servers
            self.hosts[host.name].uplink = self.ways[host.name, host.switch]

    def start(self, epoch: float) -> None:
        self._epoch = epoch
        for wire in self._wires.values():
            wire.epoch = epoch

    def tap(self, switch: str, neighbour: str, watch: Way) -> None:
        """Shows `watch` each packet that leaves the switch that way."""
        onward = self.ways[switch, neighbour]

        def tapped(packet: Packet) -> None:
            watch(packet)
            onward(packet)

        self.ways[switch, neighbour] = tapped

    def install(self, forwarding: Forwarding) -> None:
        """Makes the switches forward by new tables."""
        self.forwarding = forwarding
        for switch in self.switches.values():
            switch.ways_out.clear()

    def next_hop(self, switch: str, address: str) -> str | None:
        host = self._by_address.get(own_address(address))
        if host is None or self.pattern_of(address) not in (host.address, host.outside_addresses):
            return None
        return self.forwarding.next_hop(switch, host.name, host.switch)

    def pattern_of(self, address: str) -> str:
        """Returns what a switch's rule for an address matches: it alone, or all of a NAT's later ones."""
        host = self._behind_nat.get(own_address(address)) if self._behind_nat else None
        return host.outside_addresses if host and int(address.split(".")[1]) >= FIRST_OUTSIDE else address

    def name_at(self, address: str) -> str:
        """Returns the host that has this among its addresses. Another address stays as it is."""
        host = self._by_address.get(own_address(address))
        return host.name if host else address

    def lose(self, hop: tuple[str, str], packet: Packet, cause: Cause) -> None:
        self.on_loss(packet, cause, hop)
        if self._recorder:
            self._recorder.dropped(packet, cause, why_lost(cause, hop))

    def shaped_pipes(self) -> Iterator[tuple[str, str, Pipe]]:
        return ((source, target, wire.pipe) for (source, target), wire in self._wires.items())

    def _lay(self, link: Link) -> None:
        """Makes the functions that take a packet over a link in each direction.

        A cut takes switches' ports down, so it meets a packet at those ends of the link only.
        """
        first, second = link.ends
        to_first, to_second = self._way_out(link, second, first), self._way_out(link, first, second)
        if host := self._boxed.get(first):
            box = self.boxes[first] = Middlebox(
                host, VirtualForm(), self._witness, to_second, lambda packet: down(packet)
            )
            to_second = box.leave
        if channel := self._on_air.get(first):
            channel.ways_up[first], to_second = to_second, partial(channel.medium.from_node, first)
        up = self._way_through((first, second), link.up, to_second, to_first)
        down = self._way_through((second, first), link.down, to_first, to_second)
        if channel:
            channel.ways_down[first], down = down, partial(channel.medium.from_switch, first)
        for hop, send in (
            ((first, second), up),
            ((second, first), self.boxes[first].enter if host else down),
        ):
            is_at_port = link.ends in self._cuttable and hop[0] in self.switches
            self.ways[hop] = self._unless_down(link.ends, hop, send) if is_at_port else send
            if self._recorder:
                recorded = self._recorder.forwarding if hop[0] in self.switches else self._recorder.sending
                self.ways[hop] = recorded(hop, self.ways[hop])

    def _way_out(self, link: Link, source: str, target: str) -> Way:
        host = self.hosts.get(target)
        arrive: Way = host.receive if host else self.switches[target].forward
        if self._recorder:
            arrive = self._recorder.arriving((source, target), host, arrive)
        is_at_port = link.ends in self._cuttable and not host
        return self._unless_down(link.ends, (source, target), arrive) if is_at_port else arrive

    def _way_through(self, hop: tuple[str, str], profile: Profile, arrive: Way, back: Way) -> Way:
        if profile.is_ideal:
            # Even an ideal link takes an event: a host must not receive in the middle of another's send.
            return partial(self._scheduler.at_once, arrive) if hop[0] in self.switches else arrive
        wire = self._wires[hop] = Wire(make_pipe(profile, self._seeds, *hop), arrive, self._scheduler)
        wire.lose = partial(self.lose, hop)
        send = self._recorder.carrying(hop, wire.send) if self._recorder else wire.send
        if not profile.is_impaired:
            return send
        random, answer = self._seeds.stream("impairments", *hop), partial(self._scheduler.at_once, back)
        self.impairments[hop] = Impairments(hop, profile, random, VirtualForm(), self._witness, send, answer)
        return self.impairments[hop].send

    def _unless_down(self, link: Ends, hop: tuple[str, str], onward: Way) -> Way:
        return lambda packet: self.lose(hop, packet, Cause.LINK_DOWN) if link in self.down else onward(packet)
