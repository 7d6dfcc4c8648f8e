"""Implements `websocket.server`, which records every frame that arrives, and pushes commands."""

from typing import Annotated

from pydantic import Field
from websockets.asyncio.server import ServerConnection, serve

from motebed.nodes.common.commands import DEVICES, Commands, DeviceNames, issue
from motebed.nodes.common.tls import server_context
from motebed.nodes.common.tls_settings import TlsServerSettings
from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Role
from motebed.nodes.web.websocket_device import WEBSOCKET_PORT
from motebed.nodes.web.websocket_frames import Backlog, take_frames
from motebed.results.ledger import MessageId
from motebed.settings import Port
from motebed.topologies.graph import own_address


class WebsocketCommands(Commands):
    to: Annotated[DeviceNames, RefersTo(("websocket.device",), or_group=True)] = Field(description=DEVICES)


class WebsocketServerSettings(TlsServerSettings):
    port: Port = Field(WEBSOCKET_PORT, description="The TCP port to listen on.")
    commands: WebsocketCommands | None = Field(
        None,
        description="Commands to push to devices: `{to, every, size, messages, max_queued}`. "
        "Each waits until its device is connected, and is then sent once.",
    )


async def run(node: Node, settings: WebsocketServerSettings) -> None:
    commands = settings.commands
    backlogs: dict[str, Backlog] = {}
    if commands:
        for name in commands.devices(node):
            backlogs[node.resolve(name)] = Backlog(node, name, commands.size, commands.max_queued)

    async def attend(socket: ServerConnection) -> None:
        # A connection that has already been reset has no address.
        backlog = socket.remote_address and backlogs.get(own_address(socket.remote_address[0]))
        await (backlog.exchange_over(socket) if backlog else take_frames(node, socket))

    def push(command: MessageId, device: str) -> None:
        backlogs[node.resolve(device)].add(command)

    context = server_context(node.tls, client_certs=settings.tls.client_certs) if settings.tls else None
    await serve(
        attend,
        "0.0.0.0",
        settings.port,
        # Compression would make nothing of the padding in our payloads.
        compression=None if commands else "deflate",
        ping_interval=None,
        max_size=None,
        backlog=4096,
        ssl=context,
    )
    if commands:
        await issue(node, commands, push, wants_ack=False, how="waits")
    await node.ready()
    await node.serve_forever()


ROLE = Role(
    "Takes in every frame of every connection, and pushes commands.",
    WebsocketServerSettings,
    run,
    serves=True,
    uses_tcp=True,
)
