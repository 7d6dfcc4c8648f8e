"""Implements `websocket.device`, which sends each message as a binary frame, and takes commands."""

import asyncio
from typing import Annotated, Any

from pydantic import Field
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from motebed.nodes.common import reporting
from motebed.nodes.common.reconnecting import jitter, jitter_field
from motebed.nodes.common.tls import FailureLog, client_context, server_name
from motebed.nodes.common.tls_settings import TlsClientSettings
from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Role
from motebed.nodes.web.websocket_frames import Backlog
from motebed.settings import Name, Seconds, Settings, Text, written

WEBSOCKET_PORT = 80
_TLS_PORT = 443


class WebsocketDeviceSettings(TlsClientSettings, reporting.Reporting):
    to: Annotated[Name, RefersTo(("websocket.server",))] = Field(
        description="The server that the device sends to."
    )
    path: Text = Field("/", pattern="^/", description="The path of the request that opens the connection.")
    keepalive: Seconds = written(
        "60s", "The time between pings, which is also the wait for each pong. 0 turns pings off."
    )
    reconnect_jitter: Seconds = jitter_field()

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        return self.check_against_server("to", other)


async def _stay_connected(
    node: Node, settings: WebsocketDeviceSettings, backlog: Backlog, tried: asyncio.Event
) -> None:
    """Exchanges frames for good, and reconnects as needed. `tried` is set after the first attempt."""
    server, pings = node.peers[settings.to], settings.keepalive or None
    scheme, port = ("wss", _TLS_PORT) if settings.tls else ("ws", WEBSOCKET_PORT)
    uri = f"{scheme}://{node.host_of(settings.to)}:{server.port or port}{settings.path}"
    tls: dict[str, Any] = {}
    if settings.tls:
        tls = {
            "ssl": client_context(node.tls),
            "server_hostname": server_name(node, settings.to, settings.tls),
        }
    failures = FailureLog(node, settings.to)
    while True:
        try:
            # Compression would make nothing of the padding in our payloads.
            async with connect(
                uri,
                compression=None,
                proxy=None,
                max_size=None,
                ping_interval=pings,
                ping_timeout=pings,
                **tls,
            ) as socket:
                tried.set()
                await backlog.exchange_over(socket)
        except (OSError, WebSocketException) as error:
            failures.note(error)
        tried.set()
        await asyncio.sleep(reporting.RETRY_AFTER + jitter(node, settings.reconnect_jitter))


async def run(node: Node, settings: WebsocketDeviceSettings) -> None:
    backlog = Backlog(node, settings.to, settings.size, settings.max_queued)
    tried = asyncio.Event()
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_stay_connected(node, settings, backlog, tried))
        if not node.clock.is_started:
            await tried.wait()
        await reporting.report(node, settings, backlog.add, wants_ack=False, how="waits")


ROLE = Role(
    "Sends a binary frame for each message, and takes the server's commands. Nothing acknowledges either.",
    WebsocketDeviceSettings,
    run,
    looks_up_names=True,
    uses_tcp=True,
)
