"""Keeps the gateway's own MQTT connection, for QoS -1 and for every client of an aggregating gateway."""

import asyncio
import json
import zlib
from collections.abc import Callable
from typing import Protocol

from motebed import topics
from motebed.nodes.mqttsn.downlink import Publication
from motebed.nodes.mqttsn.settings import GatewaySettings
from motebed.nodes.mqttsn.uplink import Uplink
from motebed.nodes.node import Node, NodeError

_RECONNECT_DELAY = 0.25
_FILE = "mqttsn-subscriptions.json"


class Clients(Protocol):
    """Lists what the aggregator needs of the gateway's sessions."""

    def deliver(self, client_id: str, message: Publication, settle: Callable[[], None]) -> None: ...

    def lasts(self, client_id: str) -> bool: ...

    def shared_uplink_lost(self) -> None: ...


def _identifier(topic_filter: str) -> int:
    """Returns the filter's MQTT 5 subscription identifier.

    The broker sends a copy for each filter that matches, and this says whose it is.
    """
    return zlib.crc32(topic_filter.encode()) % 0x0FFFFFFF + 1


class Aggregator:
    """Shares one connection to the broker among clients, and hands each message to its subscribers.

    A message stays the broker's until every one of them has it, so only subscriptions need the disk.
    """

    def __init__(self, node: Node, settings: GatewaySettings, clients: Clients) -> None:
        self.has_connected = asyncio.Event()
        self.holders: dict[str, dict[str, int]] = json.loads(node.disk.get(_FILE, b"{}"))
        """The subscribed QoS, by filter and client id. A filter with no client is yet to be unsubscribed."""
        self._node = node
        self._settings = settings
        self._clients = clients
        self._filters: dict[int, list[str]] = {}
        self._newest_holder: dict[str, str] = {}
        self._is_saving = False
        for topic_filter in self.holders:
            self._filters.setdefault(_identifier(topic_filter), []).append(topic_filter)
        self.uplink = self._new_uplink()

    async def keep_connected(self) -> None:
        node, last_reason = self._node, ""
        while True:
            reason = await self.uplink.serve(self._connected)
            if self.uplink.refusal and not node.clock.is_started:
                raise NodeError(f"its connection to {self._settings.broker!r} failed: {reason}")
            if node.clock.is_started and reason != last_reason:
                node.log(f"no connection to {self._settings.broker}: {reason}")
                last_reason = reason
            self._clients.shared_uplink_lost()
            self.uplink = self._new_uplink()
            await asyncio.sleep(_RECONNECT_DELAY)

    def subscribe(
        self, client_id: str, topic_filter: str, qos: int, on_answer: Callable[[int | None], object]
    ) -> None:
        def answered(granted: int | None) -> None:
            # What is retained follows the broker's answer, and is for this client alone.
            self._newest_holder[topic_filter] = client_id
            if granted is None:
                self.unsubscribe(client_id, topic_filter)
            on_answer(None if granted is None else min(granted, qos))

        if topic_filter not in self.holders:
            self._filters.setdefault(_identifier(topic_filter), []).append(topic_filter)
        holders = self.holders.setdefault(topic_filter, {})
        holders[client_id] = qos
        self._save_soon()
        self.uplink.subscribe(topic_filter, max(holders.values()), answered, _identifier(topic_filter))

    def unsubscribe(self, client_id: str, topic_filter: str) -> None:
        if self.holders.get(topic_filter, {}).pop(client_id, None) is not None:
            self._drop_if_unheld(topic_filter)
            self._save_soon()

    def unsubscribe_all(self, client_id: str) -> None:
        for topic_filter in [each for each, holders in self.holders.items() if client_id in holders]:
            self.unsubscribe(client_id, topic_filter)

    def _new_uplink(self) -> Uplink:
        return Uplink(self._node, self._settings, self._node.name, self._arrived, lasting=True, shared=True)

    def _connected(self, resumed: bool) -> None:
        self._node.log(f"connected to {self._settings.broker}")
        self.has_connected.set()
        # Even a session that is resumed may be an old one, from the broker's last save.
        for topic_filter, holders in list(self.holders.items()):
            if holders:
                self.uplink.subscribe(topic_filter, max(holders.values()), None, _identifier(topic_filter))
            self._drop_if_unheld(topic_filter)

    def _drop_if_unheld(self, topic_filter: str) -> None:
        if not self.holders[topic_filter] and self.uplink.is_up:
            self.uplink.unsubscribe(topic_filter)
            del self.holders[topic_filter]
            self._filters[_identifier(topic_filter)].remove(topic_filter)
            self._newest_holder.pop(topic_filter, None)

    def _arrived(self, message: Publication, acknowledge: Callable[[], None], identifiers: list[int]) -> None:
        """Hands a message to each subscriber, and acknowledges it to the broker once all have settled it."""
        recipients = {
            client_id: min(qos, message.qos)
            for identifier in identifiers
            for topic_filter in self._filters.get(identifier, ())
            if topics.matches(topic_filter, message.topic)
            for client_id, qos in self.holders[topic_filter].items()
            if not message.retain or client_id == self._newest_holder.get(topic_filter, client_id)
        }
        unsettled = len(recipients) + 1

        def settle() -> None:
            nonlocal unsettled
            unsettled -= 1
            if not unsettled:
                acknowledge()

        for client_id, qos in recipients.items():
            self._clients.deliver(client_id, message._replace(qos=qos), settle)
        settle()

    def _save_soon(self) -> None:
        if not self._is_saving:
            self._is_saving = True
            asyncio.get_running_loop().call_soon(self._save)

    def _save(self) -> None:
        self._is_saving = False
        lasting = {
            topic_filter: {client: qos for client, qos in holders.items() if self._clients.lasts(client)}
            for topic_filter, holders in self.holders.items()
        }
        self._node.disk[_FILE] = json.dumps(lasting).encode()
