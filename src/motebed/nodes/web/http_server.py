"""Implements `http.server`, which takes POSTs and polls the devices that ask for it."""

import asyncio
from contextlib import suppress

from aiohttp import web
from pydantic import Field

from motebed.nodes.common import reporting
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.nodes.web.aiohttp_adapter import FAILURES, client_session, serving
from motebed.nodes.web.http_device import HTTP_PORT, HttpDeviceSettings
from motebed.settings import Port, Settings


class HttpServerSettings(Settings):
    port: Port = Field(HTTP_PORT, description="The TCP port to listen on.")


async def _poll(node: Node, name: str, device: HttpDeviceSettings) -> None:
    """Polls one device for good. Each request names the last message received, as `after`."""
    after, due = 0, node.started_at + node.random.random() * device.poll
    async with client_session(timeout=device.timeout) as session:
        while True:
            await node.clock.until(due)
            with suppress(*FAILURES):
                async with session.get(f"http://{node.resolve(name)}/data?after={after}") as response:
                    body = await response.read()
                for start in range(0, len(body), device.size):
                    payload = body[start : start + device.size]
                    node.ledger.arrived(payload)
                    after = node.ledger.identify(payload) or after
            due = max(due + device.poll, node.clock.now())


async def run(node: Node, settings: HttpServerSettings) -> None:
    async def take(request: web.Request) -> web.Response:
        with suppress(ConnectionError):
            node.ledger.arrived(await request.read())
        return web.Response(status=204)

    devices = list(reporting.devices_of(node, HttpDeviceSettings))
    largest = max([2**20, *(device.size + 1 for _, device in devices)])
    async with serving([web.post("/{path:.*}", take)], settings.port, largest), asyncio.TaskGroup() as tasks:
        for name, device in devices:
            if device.mode == "polling":
                tasks.create_task(_poll(node, name, device))
        await node.ready()
        await node.serve_forever()


ROLE = Role(
    "Takes what is posted to any path, and polls the devices that ask for it.",
    HttpServerSettings,
    run,
    serves=True,
)
