"""Implements `http.server`, which takes POSTs and polls the devices that ask for it."""

import asyncio
from contextlib import suppress

from aiohttp import web
from pydantic import Field

from motebed.nodes.common import reporting
from motebed.nodes.common.tls import FailureLog, client_context, server_context, server_name
from motebed.nodes.common.tls_settings import TlsServerSettings
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.nodes.web.aiohttp_adapter import FAILURES, client_session, serving
from motebed.nodes.web.http_device import HTTP_PORT, HttpDeviceSettings
from motebed.settings import Port


class HttpServerSettings(TlsServerSettings):
    port: Port = Field(HTTP_PORT, description="The TCP port to listen on.")


async def _poll(node: Node, name: str, device: HttpDeviceSettings) -> None:
    """Polls one device for good. Each request names the last message received, as `after`."""
    after, due = 0, node.started_at + node.random.random() * device.poll
    url = f"{'https' if device.tls else 'http'}://{node.resolve(name)}/data"
    context, proven = (client_context(node.tls), server_name(node, name)) if device.tls else (None, None)
    failures = FailureLog(node, name)
    async with client_session(timeout=device.timeout, tls=context) as session:
        while True:
            await node.clock.until(due)
            try:
                async with session.get(f"{url}?after={after}", server_hostname=proven) as response:
                    body = await response.read()
            except FAILURES as error:
                failures.note(error)
            else:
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
    context = server_context(node.tls, client_certs=settings.tls.client_certs) if settings.tls else None
    async with (
        serving([web.post("/{path:.*}", take)], settings.port, largest, tls=context),
        asyncio.TaskGroup() as tasks,
    ):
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
