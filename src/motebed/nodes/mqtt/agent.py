"""Runs the agent beside a broker.

It tells the controller who uses the broker, and prepares the broker for clients that are moved there.
"""

import asyncio
import hmac
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import replace

import msgspec
from paho.mqtt.client import MQTTMessage

from motebed.nodes.mqtt import agent_protocol as protocol
from motebed.nodes.mqtt.broker_log import BrokerClient
from motebed.nodes.mqtt.broker_watch import BrokerWatch
from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig
from motebed.nodes.mqtt.service_client import LOOPBACK, SERVICE_USER, Access, ServiceClient
from motebed.nodes.node import Node, NodeError

_TIME_TO_END = 10.0
_TIME_TO_ANSWER = 5.0


def _belongs_to_the_user(client: BrokerClient) -> bool:
    return client.username != SERVICE_USER


class Agent:
    def __init__(
        self,
        node: Node,
        config: MosquittoConfig,
        password: str,
        watch: BrokerWatch,
        keep_retained: Callable[[str, bytes, int], None] | None,
        access: Access | None = None,
    ) -> None:
        """Takes `access` for another broker than our Mosquitto.

        In an overlay, `keep_retained` stores a dead broker's messages without routing them.
        """
        self._access = access
        self._node = node
        self._config = config
        self._password = password
        self._watch = watch
        self._keep_retained = keep_retained
        self._retained: dict[str, protocol.Retained] = {}
        self._listeners: list[asyncio.StreamWriter] = []
        watch.listeners.append(self._client_changed)

    def _client_changed(self, client: BrokerClient) -> None:
        if _belongs_to_the_user(client):
            self._tell(protocol.Changed(client))

    async def serve(self) -> None:
        """Says that the node is ready, and serves the controller until cancelled.

        The broker must be listening already.
        """
        try:
            is_v5 = await self._settle_version()
            async with self._connected("motebed-agent") as self._client:
                # In MQTT 3.1.1 a subscriber is not told that a fresh message is to be retained.
                if is_v5:
                    self._client.on_message(self._overheard)
                    await self._client.subscribe({"#": 2})
                port = protocol.agent_port(self._config.port)
                async with await asyncio.start_server(
                    self._serve_controller, "0.0.0.0", port, limit=protocol.LONGEST_LINE
                ):
                    try:
                        await self._node.ready()
                        await self._node.serve_forever()
                    finally:
                        # The goodbyes of a broker that stops must not erase the clients that need moving.
                        self._hang_up()
        except ConnectionError:
            # If the broker has ended, the task that runs it says why.
            await asyncio.sleep(_TIME_TO_END)
            cure = (
                "If its port speaks TLS, give the node `tls`; if it checks passwords, give it `login`"
                if self._access
                else f"That needs MQTT 5 and the user {SERVICE_USER}"
            )
            raise NodeError(f"it does not let the controller in. {cure}") from None

    async def _settle_version(self) -> bool:
        """Falls back to MQTT 3.1.1 if the broker refuses MQTT 5, and returns whether it speaks 5."""
        if not self._access:
            return True
        with suppress(OSError):
            async with asyncio.timeout(_TIME_TO_ANSWER), self._connected("motebed-probe"):
                return True
        self._access = replace(self._access, is_v5=False)
        async with self._connected("motebed-probe"):
            if self._node.launcher and not self._node.clock.is_started:
                self._node.launcher.notice(
                    f"{self._node.name!r} speaks no MQTT 5, so a failover leaves its retained messages"
                )
        return False

    def _hang_up(self) -> None:
        while self._listeners:
            self._listeners.pop().close()

    def _connected(
        self, client_id: str, *, persistent: bool = False
    ) -> AbstractAsyncContextManager[ServiceClient]:
        port = self._config.service_port or self._config.port
        return ServiceClient.connected(
            LOOPBACK, port, client_id, self._password, persistent=persistent, access=self._access
        )

    def _overheard(self, message: MQTTMessage) -> None:
        if message.retain:
            self._retained[message.topic] = protocol.Retained(
                message.topic, bytes(message.payload), message.qos
            )
            self._tell(self._retained[message.topic])

    def _tell(self, report: protocol.Report) -> None:
        for listener in self._listeners:
            if not listener.is_closing():
                listener.write(protocol.line_of(report))

    async def _serve_controller(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Tells the controller all that the agent knows, and then carries out its requests."""
        # A new connection means that the controller has given up on the last.
        self._hang_up()
        self._listeners.append(writer)
        key = self._password.encode()
        users = {
            name: hmac.digest(key, word.encode(), "sha256").hex() for name, word in self._config.users.items()
        }
        clients = list(filter(_belongs_to_the_user, self._watch.clients.values()))
        self._tell(
            protocol.Hello(
                None if self._config.own else users or None,
                self._config.allow_anonymous,
                clients,
                list(self._retained.values()),
            )
        )
        with suppress(OSError, msgspec.DecodeError, asyncio.CancelledError):
            while line := await reader.readline():
                request = protocol.read_request(line)
                await self._prepare(request)
                self._tell(protocol.Prepared(request.move))
        writer.close()

    async def _prepare(self, request: protocol.Prepare) -> None:
        """Stores the retained messages, and makes the sessions, of clients that are about to come."""
        # Retained messages first, or the new sessions would queue them as if they were fresh.
        for message in request.retained:
            if self._keep_retained:
                self._keep_retained(message.topic, message.payload, message.qos)
            else:
                await self._client.retain(message.topic, message.payload, message.qos)
        for client_id, subscriptions in request.sessions.items():
            async with self._connected(client_id, persistent=True) as stand_in:
                await stand_in.subscribe(subscriptions)
            if self._access:
                # This went over loopback, which the wire does not show.
                session = BrokerClient(client_id, LOOPBACK, 0, is_persistent=True, username=SERVICE_USER)
                self._watch.clients[client_id] = replace(
                    session, is_connected=False, subscriptions=dict(subscriptions)
                )
