"""Runs the broker on an asyncio loop."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from random import Random
from typing import cast

from motebed.nodes.common.tls import server_context
from motebed.nodes.common.tls_manner import manner_of
from motebed.nodes.mqtt.mosquitto.bridge_config import BridgeConfig
from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig
from motebed.nodes.mqtt.mosquitto.modelled_keys import as_modelled
from motebed.nodes.node import Disk, Node
from motebed.uptime import uptime_at_set_up

from ._bridging import BridgeClient
from ._broker import VERSION, Broker
from ._connection import Connection
from ._hub import OnDrop

# Mosquitto takes the answer of a name look-up in the next turn of its loop.
_LOOK_UP = 0.1


async def serve(
    config: MosquittoConfig,
    log: Callable[[str], None],
    disk: Disk,
    host: str = "0.0.0.0",
    on_drop: OnDrop | None = None,
    random: Random | None = None,
    uptime: float = 0.0,
) -> None:
    """Runs until cancelled, which stops the broker as SIGTERM stops Mosquitto."""
    loop = asyncio.get_running_loop()
    log(f"mosquitto version {VERSION} starting")
    broker = Broker(config, log, disk, loop.time(), on_drop, uptime)
    alarm = _Alarm(loop, broker)
    accept = partial(_Client, loop, broker, alarm, config)
    tls = server_context(config.tls, client_certs=config.require_certificate) if config.tls else None
    if tls:
        manner = manner_of(tls)
        manner.writes_each_record, manner.nodelay = True, config.set_tcp_nodelay
    servers = [await loop.create_server(accept, host, config.port, ssl=tls)]
    for port in filter(None, (config.service_port, *config.other_ports)):
        servers.append(await loop.create_server(accept, host, port))
    bridges = [
        loop.create_task(_keep_bridge(broker, alarm, config, each, random or Random(0), uptime))
        for each in config.bridges
    ]
    log(f"mosquitto version {VERSION} running")
    alarm.update()
    try:
        await loop.create_future()
    except asyncio.CancelledError:
        # Not `finally`: a crashed broker's coroutine is closed when it is collected, and must not save then.
        for server in servers:
            server.close()
        for task in bridges:
            task.cancel()
        alarm.stop()
        broker.stop(loop.time())
        raise


async def serve_on_node(node: Node, config: MosquittoConfig, log: Callable[[str], None]) -> None:
    """Serves with the node's disk, and records in its ledger each message that the broker drops."""

    def dropped(payload: bytes, why: str, cause: str, client: str | None) -> None:
        node.ledger.dropped_payload(payload, why, cause, client=bridge_ids.get(client or "", client))

    config = as_modelled(config)
    bridge_ids = {each.local_id: each.client_id for each in config.bridges}
    uptime = uptime_at_set_up(node.shared_random("uptime"))
    await serve(config, log, node.disk, on_drop=dropped, random=node.random, uptime=uptime)


async def _keep_bridge(
    broker: Broker,
    alarm: "_Alarm",
    config: MosquittoConfig,
    settings: BridgeConfig,
    random: Random,
    phase: float,
) -> None:
    """Connects a bridge, and again after each failure. Mosquitto waits until a whole second has passed."""
    loop, bridge = asyncio.get_running_loop(), broker.add_bridge(settings, random)
    while True:
        broker.advance(loop.time())
        bridge.begin()
        await asyncio.sleep(_LOOK_UP)
        ended = asyncio.Event()
        with suppress(OSError):
            async with asyncio.timeout(settings.keepalive):
                await loop.create_connection(
                    partial(_Bridge, loop, broker, alarm, config, bridge, ended), settings.host, settings.port
                )
            await ended.wait()
        await asyncio.sleep(bridge.delay + 1 - (loop.time() + phase) % 1)


class _Alarm:
    """Keeps one loop timer set for the broker's earliest deadline."""

    def __init__(self, loop: asyncio.AbstractEventLoop, broker: Broker) -> None:
        self.stopped = False
        self._loop = loop
        self._broker = broker
        self._handle: asyncio.TimerHandle | None = None

    def update(self) -> None:
        deadline = self._broker.next_deadline()
        if deadline is None or (self._handle and self._handle.when() <= deadline):
            return
        if self._handle:
            self._handle.cancel()
        self._handle = self._loop.call_at(deadline, self._ring, deadline)

    def stop(self) -> None:
        self.stopped = True
        if self._handle:
            self._handle.cancel()

    def _ring(self, deadline: float) -> None:
        self._handle = None
        # A loop may call a hair early.
        self._broker.advance(max(deadline, self._loop.time()))
        self.update()


class _Client(asyncio.Protocol):
    """Carries one connection, and is the broker's `Link` to it."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, broker: Broker, alarm: _Alarm, config: MosquittoConfig
    ) -> None:
        self._loop = loop
        self._broker = broker
        self._alarm = alarm
        self._nodelay = int(config.set_tcp_nodelay)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self._alarm.stopped:
            transport.close()
            return
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, self._nodelay)
        self._transport = cast(asyncio.Transport, transport)
        address, port = transport.get_extra_info("peername")[:2]
        self._connection = self._attach((address, port))
        # Mosquitto queues, and counts against its limit, each packet that the kernel does not take.
        # asyncio's TLS pauses at the limit, and not above it, so with 0 it would pause while empty.
        self._transport.set_write_buffer_limits(1 if transport.get_extra_info("ssl_object") else 0)
        self._alarm.update()

    def _attach(self, peer: tuple[str, int]) -> Connection:
        return self._broker.accept(self, peer, self._loop.time())

    def write(self, data: bytes, /) -> None:
        self._transport.write(data)

    def close(self) -> None:
        """Closes as Mosquitto does, which does not wait to write what it still holds."""
        if self._transport.get_write_buffer_size():
            self._transport.abort()
        else:
            self._transport.close()

    def data_received(self, data: bytes) -> None:
        if not self._alarm.stopped:
            self._broker.receive(self._connection, data, self._loop.time())
            self._alarm.update()

    def eof_received(self) -> None:
        # The loop would report the loss only once it had written all that it holds.
        self.connection_lost(None)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._alarm.stopped:
            self._broker.lose(self._connection, self._loop.time())
            self._alarm.update()

    def pause_writing(self) -> None:
        self._connection.pause()

    def resume_writing(self) -> None:
        self._connection.resume()


class _Bridge(_Client):
    """Carries a connection that a bridge has opened."""

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        broker: Broker,
        alarm: _Alarm,
        config: MosquittoConfig,
        bridge: BridgeClient,
        ended: asyncio.Event,
    ) -> None:
        super().__init__(loop, broker, alarm, config)
        self._bridge = bridge
        self._ended = ended

    def _attach(self, peer: tuple[str, int]) -> Connection:
        return self._broker.open_bridge(self._bridge, self, peer, self._loop.time())

    def close(self) -> None:
        super().close()
        self._ended.set()
