"""Implements `udp.echo`, which sends every datagram back to its sender."""

import asyncio
from typing import Any, cast

from pydantic import Field

from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.settings import Port, Settings

ECHO_PORT = 7


class EchoSettings(Settings):
    port: Port = Field(ECHO_PORT, description="The UDP port to listen on.")


class _Echo(asyncio.DatagramProtocol):
    def __init__(self, node: Node) -> None:
        self._ledger = node.ledger

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._ledger.arrived(data)
        self._transport.sendto(data, addr)


async def run(node: Node, settings: EchoSettings) -> None:
    loop = asyncio.get_running_loop()
    await loop.create_datagram_endpoint(lambda: _Echo(node), local_addr=("0.0.0.0", settings.port))
    await node.ready()
    await node.serve_forever()


ROLE = Role("Sends every datagram back to its sender.", EchoSettings, run, serves=True)
