"""Makes every decision of one broker's routing agent. It is told what came and when, and does no I/O."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

from msgspec.structs import replace

from motebed.nodes.common.recent import Recent
from motebed.nodes.mqtt.routing.dispatch import Dispatch
from motebed.nodes.mqtt.routing.packets import DataPacket, Hello, Packet, Publication, Receipt
from motebed.nodes.mqtt.routing.retained import RetainedMessages
from motebed.nodes.mqtt.routing.settings import Routing
from motebed.nodes.mqtt.routing.table import RoutingTable


class Outlet(Protocol):
    """Carries out what a router decides."""

    def send(self, neighbour: str, packet: Packet) -> None:
        """Sends a packet to a neighbour. It may get lost."""

    def publish(self, publication: Publication, hops: int | None) -> None:
        """Publishes on this broker. `hops` is None for what only keeps its retained messages in order."""

    def drop(self, publication: Publication, why: str) -> None: ...


@dataclass
class _Stream:
    """Puts what one broker sends to this one back in order."""

    epoch: float
    expected: int = 1
    early: dict[int, DataPacket] = field(default_factory=dict)


class Router:
    def __init__(
        self, name: str, neighbours: Collection[str], settings: Routing, epoch: float, outlet: Outlet
    ) -> None:
        self.name = name
        self.table = RoutingTable(name, neighbours, settings, epoch, outlet.send)
        self.retained = RetainedMessages()
        self._outlet = outlet
        self._dispatch = Dispatch(name, epoch, settings, self.retained, self._forward, outlet.drop)
        self._streams: dict[str, _Stream] = {}
        self._owed_receipts: dict[str, tuple[str, ...]] = {}
        self._floods_seen: Recent[tuple[str, float, int], None] = Recent(settings.hold)

    @property
    def is_unsettled(self) -> bool:
        """Returns whether `settle` is due soon. Waiting a moment lets one packet answer many."""
        return self.table.is_unsettled or bool(self._owed_receipts)

    def want(self, filters: Collection[str], time: float) -> None:
        """Sets the filters of this broker's clients, and clears retained copies that none matches."""
        is_narrower = any(each not in filters for each in self.table.interest.filters)
        self.table.want(filters, time)
        if is_narrower:
            for topic in self.retained.forget_unwanted(filters):
                self._outlet.publish(Publication(topic, b"", 0, True, time), None)

    def published(self, publication: Publication, now: float) -> None:
        """Routes what a client of this broker has published."""
        if publication.retain:
            self.retained.published_here(publication)
        self._dispatch.take(publication, now)

    def received(self, packet: Packet, now: float) -> None:
        if isinstance(packet, Hello):
            self.table.greeted(packet, now)
        elif isinstance(packet, Receipt):
            if packet.way_back:
                self._send_back(packet)
            else:
                self._dispatch.acknowledged(packet, now)
        elif packet.trail and self.name not in packet.trail:
            self.table.heard_from(packet.trail[-1], now)
            self._pass_on(packet, now)

    def tick(self, now: float) -> None:
        self.table.tick(now)
        self._dispatch.tick(now)
        self._floods_seen.expire(now)

    def settle(self, now: float) -> bool:
        """Sends the receipts and hellos that are owed, and returns whether the routes changed."""
        while self._owed_receipts:
            origin, trail = self._owed_receipts.popitem()
            stream = self._streams[origin]
            self._send_back(Receipt(trail, self.name, stream.epoch, stream.expected - 1, bool(stream.early)))
        if has_changed := self.table.settle(now):
            self._dispatch.reroute(self.table.routes, now)
        return has_changed

    def _send_back(self, receipt: Receipt) -> None:
        if self.table.is_up(neighbour := receipt.way_back[-1]):
            self._outlet.send(neighbour, replace(receipt, way_back=receipt.way_back[:-1]))

    def _pass_on(self, packet: DataPacket, now: float) -> None:
        if packet.flood:
            if (key := (packet.trail[0], packet.epoch, packet.flood)) in self._floods_seen:
                return
            self._floods_seen.add(key, None, now)
        if self.name in packet.to:
            self._accept(packet)
        self._forward(replace(packet, trail=(*packet.trail, self.name)))

    def _forward(self, packet: DataPacket) -> None:
        """Sends one copy to each next hop.

        What would go in a circle is dropped, and sent again later if it is held.
        """
        shares: defaultdict[str, dict[str, tuple[int, int]]] = defaultdict(dict)
        if packet.flood:
            shares.update(dict.fromkeys(self.table.live_neighbours(), packet.to))
        else:
            for consumer, numbers in packet.to.items():
                if route := self.table.routes.get(consumer):
                    shares[route.path[0]][consumer] = numbers
        for neighbour, to in shares.items():
            if neighbour not in packet.trail:
                self._outlet.send(neighbour, replace(packet, to=to))

    def _accept(self, packet: DataPacket) -> None:
        """Publishes here a packet that is for this broker: a numbered one only once, and in order."""
        origin, (number, oldest) = packet.trail[0], packet.to[self.name]
        stream = self._streams.get(origin)
        if stream is None or stream.epoch < packet.epoch:
            stream = self._streams[origin] = _Stream(packet.epoch)
        if not number:
            self._publish(packet)
        elif stream.epoch == packet.epoch:
            self._owed_receipts[origin] = packet.trail
            if number >= stream.expected:
                stream.early[number] = packet
            # What its first broker no longer holds will never come.
            if oldest > stream.expected:
                for overdue in sorted(n for n in stream.early if n < oldest):
                    self._publish(stream.early.pop(overdue))
                stream.expected = oldest
            while stream.expected in stream.early:
                self._publish(stream.early.pop(stream.expected))
                stream.expected += 1

    def _publish(self, packet: DataPacket) -> None:
        publication = packet.publication
        if publication.retain:
            if not self.table.interest.matches(publication.topic):
                # It crossed the withdrawal on its way, and a copy that is kept now would go stale.
                return
            had_payload = self.retained.has_payload(publication.topic)
            is_newest = self.retained.copy(publication, is_replay=packet.is_replay)
            if packet.is_replay and not (is_newest and (publication.payload or had_payload)):
                return
            publication = replace(publication, retain=is_newest)
        self._outlet.publish(publication, len(packet.trail))
