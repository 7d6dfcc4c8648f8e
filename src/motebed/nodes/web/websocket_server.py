"""Implements `websocket.server`, which records every frame that arrives."""

from contextlib import suppress

from pydantic import Field
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

from motebed.nodes.common.tls import server_context
from motebed.nodes.common.tls_settings import TlsServerSettings
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.nodes.web.websocket_device import WEBSOCKET_PORT
from motebed.settings import Port


class WebsocketServerSettings(TlsServerSettings):
    port: Port = Field(WEBSOCKET_PORT, description="The TCP port to listen on.")


async def run(node: Node, settings: WebsocketServerSettings) -> None:
    async def listen(socket: ServerConnection) -> None:
        with suppress(ConnectionClosed):
            async for frame in socket:
                node.ledger.arrived(frame.encode() if isinstance(frame, str) else frame)

    context = server_context(node.tls, client_certs=settings.tls.client_certs) if settings.tls else None
    await serve(
        listen, "0.0.0.0", settings.port, ping_interval=None, max_size=None, backlog=4096, ssl=context
    )
    await node.ready()
    await node.serve_forever()


ROLE = Role("Takes in every frame of every connection.", WebsocketServerSettings, run, serves=True)
