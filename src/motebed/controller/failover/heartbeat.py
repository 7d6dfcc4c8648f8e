"""Probes a broker with a real MQTT publish and receive, across the network that the clients use.

Any broker but our Mosquitto is pinged instead: it may refuse `$` topics, and clients would see any other.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from motebed.controller.policy import Policy
from motebed.nodes.mqtt.broker import BrokerSettings
from motebed.nodes.mqtt.service_client import ServiceClient
from motebed.nodes.node import Node

# After a few losses in a row TCP stalls for seconds. Two connections seldom stall together.
LANES = 2
_LEAST_TIMEOUT = 1.0


class Heartbeat:
    """Sends heartbeats over one connection, or *lane*, to one broker.

    A connection that goes quiet is replaced, since TCP retries ever more slowly.
    """

    def __init__(self, node: Node, broker: str, port: int, lane: int, policy: Policy) -> None:
        self._node = node
        settings = node.peers[broker].settings
        assert isinstance(settings, BrokerSettings)
        self._address = node.resolve(broker), settings.service_port if port == settings.port else port
        self._access = (access := settings.access(node)) and replace(access, is_v5=False)
        self._has_connected = False
        self._lane = lane
        self._interval = policy.heartbeat
        self._least_timeout = self._timeout = max(_LEAST_TIMEOUT, policy.longest_silence)
        self._failed_attempts = 0

    async def run(self, heard: Callable[[], None]) -> None:
        """Runs until cancelled, and calls `heard` for each heartbeat that comes back."""
        while True:
            with suppress(OSError):
                await self._beat_on_one_connection(heard)
            if self._access and not self._has_connected:
                self._access = replace(self._access, is_v5=not self._access.is_v5)
            await asyncio.sleep(self._interval)

    async def _beat_on_one_connection(self, heard: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        # `#` does not match a topic that starts with $, so no client sees these.
        topic = f"$motebed/heartbeat/{self._lane}"
        client_id, password = f"motebed-heartbeat-{self._lane}", self._node.service_password or ""
        began = loop.time()
        async with (
            asyncio.timeout(self._time_to_connect()) as quiet,
            ServiceClient.connected(*self._address, client_id, password, access=self._access) as client,
        ):
            self._has_connected = True
            if not self._access:
                await client.subscribe({topic: 0})
            # That took three round trips, which tells how slow the path is.
            self._timeout = max(self._least_timeout, 2 * (loop.time() - began))
            self._failed_attempts = 0
            last_echo = loop.time()
            quiet.reschedule(None)

            def echoed(*_: object) -> None:
                nonlocal last_echo
                last_echo = loop.time()
                heard()

            client.on_message(echoed)
            client.paho.on_pong = echoed
            while loop.time() - last_echo < self._timeout:
                if self._access:
                    client.paho.ping()
                else:
                    client.paho.publish(topic, b"?")
                if await client.until_closed(self._interval):
                    return

    def _time_to_connect(self) -> float | None:
        """Counts an attempt to connect and returns its timeout, which is None during set-up.

        One lane stays quick, to notice a return. The other waits ever longer, for a path gone slow.
        """
        self._failed_attempts += 1
        if not self._node.clock.is_started:
            return None
        return self._timeout * (self._failed_attempts if self._lane else 1)
