"""Puts a shared radio's model between the simulated nodes on it and their switch."""

from collections.abc import Callable
from copy import copy
from typing import Any

from motebed.engines.channels import ChannelJob
from motebed.engines.middlebox.witness import Witness
from motebed.engines.sim.net.datagram import Datagram
from motebed.engines.sim.net.packet import Packet
from motebed.engines.sim.net.recorder import Recorder
from motebed.engines.sim.scheduler import Scheduler
from motebed.results.causes.cause import Cause
from motebed.topologies.graph import BROADCAST_ADDRESSES
from motebed.topologies.radio.medium import Fate, Outline

Way = Callable[[Packet], None]


class SimulatedChannel:
    """Is the `Engine` of one channel's model."""

    def __init__(
        self,
        job: ChannelJob,
        scheduler: Scheduler,
        witness: Witness[Packet],
        name_at: Callable[[str], str],
        recorder: Recorder | None,
    ) -> None:
        self.ways_up: dict[str, Way] = {}
        self.ways_down: dict[str, Way] = {}
        """By node, where its packets go when they leave the air."""
        self.now = witness.now
        self._switch = job.channel.switch
        self._scheduler = scheduler
        self._witness = witness
        self._name_at = name_at
        self._recorder = recorder
        self.medium = job.medium(self)

    def call_later(self, delay: float, action: Callable[[Any], None], argument: Any) -> None:
        self._scheduler.at(self._scheduler.now + delay, action, argument)

    def outline(self, packet: Packet) -> Outline:
        if not isinstance(packet, Datagram) or packet.protocol != "udp":
            return Outline(packet.size, False)
        offset = packet.offset if packet.whole else 0
        if packet.destination not in BROADCAST_ADDRESSES:
            return Outline(packet.size, not offset)
        return Outline(packet.size, not offset, (packet.whole, offset), self._name_at(packet.source))

    def to_switch(self, node: str, packet: Packet) -> None:
        self.ways_up[node](packet)

    def to_node(self, node: str, packet: Packet) -> None:
        self.ways_down[node](packet)

    def overheard(self, node: str, sender: str, packet: Packet) -> None:
        heard = copy(packet)
        if self._recorder:
            self._recorder.branch(heard, self._switch)
        self.ways_down[node](heard)

    def lose(self, node: str, packet: Packet, fate: Fate, *, is_up: bool) -> None:
        self._witness.lost(packet, Cause(fate.cause), fate.why)

    def discard(self, node: str, packet: Packet) -> None:
        if self._recorder:
            self._recorder.end_here(packet)
