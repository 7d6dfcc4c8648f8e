"""Runs the routing agent beside a broker: the router's connections, timers and records."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import msgspec
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from motebed.nodes.mqtt.broker_program import ProgramSettings
from motebed.nodes.mqtt.broker_watch import BrokerWatch
from motebed.nodes.mqtt.routing import packets
from motebed.nodes.mqtt.routing.dispatch import NO_ROOM, NO_ROUTE
from motebed.nodes.mqtt.routing.packets import DataPacket, Packet, Publication
from motebed.nodes.mqtt.routing.router import Router
from motebed.nodes.mqtt.routing.settings import Routing
from motebed.nodes.mqtt.service_client import LOOPBACK, ServiceClient
from motebed.nodes.node import Node, Peer
from motebed.results.causes.cause import Cause

_SETTLE_DELAY = 0.005
_FIRST_TIMEOUT = 3.0
_MOST_ROWS = 1000


def _service_port(broker: Peer) -> int:
    assert isinstance(broker.settings, ProgramSettings)
    return broker.settings.service_port


class RoutingAgent:
    """Feeds a `Router` with what the broker and its neighbours say, and is that router's `Outlet`."""

    def __init__(
        self, node: Node, neighbours: Sequence[str], settings: Routing, watch: BrokerWatch, password: str
    ) -> None:
        self._node = node
        self._loop = asyncio.get_running_loop()
        self._neighbours = [each for each in neighbours if settings.uses(node.name, each)]
        self._settings = settings
        self._watch = watch
        self._password = password
        self._router = Router(node.name, self._neighbours, settings, node.clock.now(), self)
        self._links: dict[str, ServiceClient] = {}
        self._is_settling = self._have_clients_changed = False
        self._changed_at = 0.0
        self._copies: Counter[str] = Counter()
        self._recorded_copies = 0
        self._rows: list[dict[str, object]] = []
        self._loaded_from_disk = watch.may_have_loaded_messages
        node.ledger.counts("link_copies", "link_bytes")

    async def start(self, tasks: asyncio.TaskGroup) -> None:
        """Starts routing beside a broker that already listens.

        During set-up it returns only when its neighbours are in touch.
        """
        subscribed = asyncio.Event()
        tasks.create_task(self._serve(subscribed))
        await subscribed.wait()
        awaited = list(filter(self._node.is_up_during_setup, self._neighbours))
        while not self._node.clock.is_started and not all(map(self._router.table.is_up, awaited)):
            await asyncio.sleep(_SETTLE_DELAY)

    def keep_retained(self, topic: str, payload: bytes, qos: int) -> None:
        """Stores a dead broker's retained message without routing it: the overlay has had it already."""
        publication = Publication(topic, payload, qos, True, 0.0)
        self._router.retained.published_here(publication)
        self.publish(publication, None)

    def send(self, neighbour: str, packet: Packet) -> None:
        if link := self._links.get(neighbour):
            data = packets.encode(packet)
            link.paho.publish(self._inbox(neighbour), data)
            if isinstance(packet, DataPacket):
                self._copies[neighbour] += 1
                self._record_work(link_copies=1, link_bytes=len(data))

    def publish(self, publication: Publication, hops: int | None) -> None:
        properties = None
        if publication.properties:
            properties, _ = Properties(PacketTypes.PUBLISH).unpack(publication.properties)
            if not self._deduct_wait(properties, publication):
                why = "it expired on its way between brokers"
                self._node.ledger.dropped_payload(publication.payload, why, Cause.EXPIRED, to=self._node.name)
                return
        self._local.paho.publish(
            publication.topic, publication.payload, publication.qos, publication.retain, properties
        )
        if hops is not None:
            self._record_work(broker_hops=hops)

    def drop(self, publication: Publication, why: str) -> None:
        cause, words = (
            (Cause.QUEUE_FULL, NO_ROOM) if why.startswith(NO_ROOM) else (Cause.NOT_CONNECTED, NO_ROUTE)
        )
        self._node.ledger.dropped_payload(publication.payload, why, cause, to=why.removeprefix(words))

    def _deduct_wait(self, properties: Properties, publication: Publication) -> bool:
        """Takes its time in the overlay off a message's expiry interval, and says whether any is left."""
        interval = getattr(properties, "MessageExpiryInterval", 0)
        if not interval or not publication.time:
            return True
        left: int = interval - int(self._node.clock.now() - publication.time)
        properties.MessageExpiryInterval = max(left, 0)
        return left > 0

    def _inbox(self, broker: str) -> str:
        """Returns the topic on which that broker's agent receives packets."""
        # `#` does not match a topic that starts with $, so no client sees these.
        return f"$motebed/overlay/{self._node.peers[broker].index}"

    async def _serve(self, subscribed: asyncio.Event) -> None:
        node, port = self._node, _service_port(self._node.peers[self._node.name])
        # If Mosquitto ends, the task that runs it says why.
        with suppress(ConnectionError):
            async with (
                ServiceClient.connected(LOOPBACK, port, "motebed-router", self._password) as self._local,
                ServiceClient.connected(
                    LOOPBACK, port, "motebed-inbox", self._password, is_bulk=True
                ) as inbox,
            ):
                self._local.on_message(self._published)
                await self._local.subscribe({"#": 2}, own_too=False)
                inbox.on_message(self._arrived)
                await inbox.subscribe({self._inbox(node.name): 0})
                self._watch.listeners.append(lambda _: self._clients_changed())
                self._clients_changed()
                subscribed.set()
                async with asyncio.TaskGroup() as tasks:
                    for neighbour in self._neighbours:
                        tasks.create_task(self._keep_linked(neighbour))
                    while True:
                        await asyncio.sleep(self._settings.hello)
                        self._router.tick(self._loop.time())
                        self._settle_soon()
                        self._record_links()

    async def _keep_linked(self, neighbour: str) -> None:
        """Keeps a connection to the neighbour's broker.

        One on which the neighbour does not come up is replaced, since TCP retries ever more slowly.
        """
        peer, table, timeout = self._node.peers[neighbour], self._router.table, self._settings.timeout
        client_id = f"motebed-overlay-{self._node.peers[self._node.name].index}-{peer.index}"
        failures = 0
        while True:
            # Every other attempt stays quick, to notice a return; the rest wait ever longer, for a slow path.
            attempt_timeout = max(timeout, _FIRST_TIMEOUT) * (1 + failures if failures % 2 else 1)
            began, failures = self._loop.time(), failures + 1
            with suppress(OSError):
                async with (
                    asyncio.timeout(attempt_timeout) as deadline,
                    ServiceClient.connected(
                        peer.address, _service_port(peer), client_id, self._password, is_bulk=True
                    ) as link,
                ):
                    self._links[neighbour] = link
                    attempt_timeout = max(attempt_timeout, 4 * (self._loop.time() - began))
                    deadline.reschedule(self._loop.time() + attempt_timeout)
                    table.greet(neighbour, self._loop.time())
                    while not await link.until_closed(self._settings.hello):
                        if table.is_up(neighbour):
                            failures = 0
                            deadline.reschedule(self._loop.time() + attempt_timeout)
            if self._links.pop(neighbour, None):
                table.lost(neighbour)
                self._settle_soon()
            await asyncio.sleep(self._settings.hello if self._node.clock.is_started else _SETTLE_DELAY)

    def _arrived(self, message: MQTTMessage) -> None:
        with suppress(msgspec.DecodeError):
            self._router.received(packets.decode(message.payload), self._loop.time())
        self._loaded_from_disk = False
        self._settle_soon()

    def _published(self, message: MQTTMessage) -> None:
        topic, now = message.topic, self._loop.time()
        given = message.properties
        properties = bytes(given.pack()) if given and not given.isEmpty() else b""
        # The age of a message that Mosquitto has loaded is unknown, so it counts as the oldest.
        time = 0.0 if message.retain and self._loaded_from_disk else self._node.clock.now()
        self._router.published(
            Publication(topic, bytes(message.payload), message.qos, bool(message.retain), time, properties),
            now,
        )
        if self._router.table.interest.matches(topic):
            self._record_work(broker_hops=0)

    def _clients_changed(self) -> None:
        if not self._have_clients_changed:
            self._have_clients_changed, self._changed_at = True, self._node.clock.now()
            self._settle_soon()

    def _settle_soon(self) -> None:
        if not self._is_settling and (self._router.is_unsettled or self._have_clients_changed):
            self._is_settling = True
            self._loop.call_later(_SETTLE_DELAY, self._settle)

    def _settle(self) -> None:
        self._is_settling = False
        if self._have_clients_changed:
            self._have_clients_changed = False
            self._router.want(self._watch.filters(), self._changed_at)
        if self._router.settle(self._loop.time()):
            self._record_routes()

    def _record_work(self, **values: float) -> None:
        self._node.ledger.measured(**values, handled_at=round(self._node.clock.now(), 6))

    def _record_routes(self) -> None:
        """Records the routes in the form of the paper's Table 1, if they have changed."""
        rows = [
            {
                "subscribing node": route.path[0],
                "path and topic": ("" if all(len(name) == 1 for name in route.path) else " ").join(route.path)
                + f"/{topic_filter}",
                "weight": len(route.path),
            }
            for route in self._router.table.routes.values()
            for topic_filter in route.interest.filters
        ][:_MOST_ROWS]
        if rows != self._rows:
            self._rows = rows
            self._node.ledger.table("routes", rows)

    def _record_links(self) -> None:
        if (copies := self._copies.total()) != self._recorded_copies:
            self._recorded_copies = copies
            self._node.ledger.table("overlay", [{"to": to, "copies": n} for to, n in self._copies.items()])
