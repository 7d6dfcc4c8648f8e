"""Keeps a client connected to its broker: it connects, loses the connection, and connects again."""

import asyncio
from collections.abc import Callable
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from motebed.nodes.common.reconnecting import jitter
from motebed.nodes.common.tls import client_context, is_refusal, server_name, why_failed
from motebed.nodes.common.tls_settings import ClientTls
from motebed.nodes.mqtt.client_settings import ClientSettings
from motebed.nodes.mqtt.conforming_client import ConformingClient
from motebed.nodes.mqtt.mosquitto.config import MQTT_PORT, MQTT_TLS_PORT
from motebed.nodes.mqtt.paho_adapter import Client, lasting_session
from motebed.nodes.node import Node, NodeError
from motebed.results.causes.cause import Cause
from motebed.results.ledger import session_facts
from motebed.topics import fill_name


def aim(client: Client, node: Node, broker: str, tls: ClientTls | None) -> tuple[str, int]:
    """Gives the client its TLS, if it has any, and returns the host to dial and the broker's usual port."""
    if tls:
        client.tls_set_context(client_context(node.tls))
        client.server_name = server_name(node, broker, tls)
    peer = node.peers[broker]
    return node.host_of(broker), peer.port or (MQTT_TLS_PORT if tls else MQTT_PORT)


def _connect_properties(settings: ClientSettings) -> Properties:
    properties = Properties(PacketTypes.CONNECT) if settings.clean_session else lasting_session()
    if settings.session_expiry is not None:
        properties.SessionExpiryInterval = int(settings.session_expiry)
    if settings.receive_maximum:
        properties.ReceiveMaximum = settings.receive_maximum
    return properties


def _new_client(node: Node, settings: ClientSettings) -> ConformingClient:
    is_v5 = settings.version == "5"
    client = ConformingClient(
        CallbackAPIVersion.VERSION2,
        client_id=settings.client_id_of(node.name),
        clean_session=None if is_v5 else settings.clean_session,
        protocol=paho.MQTTv5 if is_v5 else paho.MQTTv311,
        reconnect_on_failure=False,
    )
    client.nodelay = settings.nodelay
    if settings.username is not None:
        client.username_pw_set(settings.username, settings.password)
    if will := settings.will:
        client.will_set(fill_name(will.topic, node.name), will.payload, will.qos, will.retain)
    v5_options: dict[str, Any] = {}
    if is_v5:
        v5_options = {"clean_start": settings.clean_session, "properties": _connect_properties(settings)}
    address, port = aim(client, node, settings.broker, settings.tls)
    client.connect_async(address, settings.port or port, int(settings.keepalive), **v5_options)
    return client


class Session:
    """Owns one paho client. `on_connect` is told whether the broker still had the session."""

    def __init__(self, node: Node, settings: ClientSettings, on_connect: Callable[[bool], None]) -> None:
        self.client = _new_client(node, settings)
        self.client.on_connect = self._answered
        self.client.on_disconnect = self._ended
        self.identity = {"broker": settings.broker, "client": settings.client_id_of(node.name)}
        """The facts by which the ledger knows this session."""
        self._node = node
        self._settings = settings
        self._on_connect = on_connect
        self._delay = settings.reconnect_delay
        self._why_it_ended = self._last_recorded = ""
        self._is_refused = self._was_answered = False

    @property
    def can_connect_during_setup(self) -> bool:
        return not self._node.clock.is_started and self._node.is_up_during_setup(self._settings.broker)

    async def keep_connected(self) -> None:
        """Connects, and reconnects if the settings say so.

        Cancelling it sends the broker a DISCONNECT. A failure during set-up is an error.
        """
        if not self.can_connect_during_setup:
            await self._node.clock.until(0.0)
        try:
            while True:
                await self._connect_once()
                if not self._settings.reconnect:
                    return
                await asyncio.sleep(self._delay + jitter(self._node, self._settings.reconnect_jitter))
                self._delay = max(self._delay, min(2 * self._delay, self._settings.reconnect_max_delay or 0))
        except asyncio.CancelledError:
            self.client.disconnect()
            raise

    async def _connect_once(self) -> None:
        node, settings = self._node, self._settings
        self._why_it_ended, self._is_refused, self._was_answered = "", False, False
        try:
            # Set-up has the engine's deadline, which allows for slow links.
            await self.client.serve_connection(settings.connect_timeout if node.clock.is_started else None)
        except OSError as error:
            self._why_it_ended, self._is_refused = why_failed(error), is_refusal(error)
        else:
            if self.client.tls_error:
                self._why_it_ended = why_failed(self.client.tls_error)
                self._is_refused = is_refusal(self.client.tls_error)
        if not node.clock.is_started:
            if self._why_it_ended == "Connection lost":
                hint = "Does the broker accept its certificate, or does" if settings.tls else "Does"
                self._why_it_ended += f". {hint} another node have its client id?"
            where = f"{settings.broker!r} (port {self.client.port})"
            raise NodeError(f"its connection to {where} failed: {self._why_it_ended}")
        if settings.tls and self._why_it_ended == "Connection lost" and not self._was_answered:
            # In TLS 1.3, a server judges a client's certificate after the client has finished its handshake.
            self._why_it_ended, self._is_refused = "it hung up after the TLS handshake", True
        # A client may be refused twenty times a second; the first of each kind is enough.
        if self._why_it_ended != self._last_recorded:
            self._last_recorded = self._why_it_ended
            node.log(f"no connection to {settings.broker}: {self._why_it_ended}")
            cause = Cause.REFUSED if self._is_refused else None if settings.reconnect else Cause.GAVE_UP
            node.ledger.note("disconnected", **self.identity, why=self._why_it_ended, cause=cause)

    def _answered(self, _: Any, __: Any, flags: paho.ConnectFlags, reason: ReasonCode, ___: Any) -> None:
        self._was_answered = True
        if reason.is_failure:
            self._why_it_ended, self._is_refused = str(reason), True
            return
        self._delay, self._last_recorded = self._settings.reconnect_delay, ""
        self._node.log(f"connected to {self._settings.broker}")
        expiry = self._settings.session_expiry
        facts = session_facts(flags.session_present, not self._settings.clean_session, expiry)
        self._node.ledger.note("connected", **self.identity, **facts)
        self._on_connect(flags.session_present)

    def _ended(self, _: Any, __: Any, flags: paho.DisconnectFlags, reason: ReasonCode, ___: Any) -> None:
        # paho has no better word than "Unspecified error" for a connection that the other side ended.
        is_explained = flags.is_disconnect_packet_from_server or reason.getName() != "Unspecified error"
        self._why_it_ended = self._why_it_ended or (str(reason) if is_explained else "Connection lost")
