"""Implements `http.server`, which takes POSTs, polls the devices that ask for it, and offers commands."""

import asyncio
from contextlib import suppress
from typing import Annotated

from aiohttp import web
from pydantic import Field

from motebed.nodes.common import reporting
from motebed.nodes.common.commands import DEVICES, Commands, DeviceNames, issue
from motebed.nodes.common.tls import FailureLog, client_context, server_context, server_name
from motebed.nodes.common.tls_settings import TlsServerSettings
from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Role
from motebed.nodes.web.aiohttp_adapter import FAILURES, client_session, serving
from motebed.nodes.web.http_commands import COMMANDS_PATH, Mailboxes
from motebed.nodes.web.http_device import HTTP_PORT, HttpDeviceSettings
from motebed.settings import Port


class HttpCommands(Commands):
    to: Annotated[DeviceNames, RefersTo(("http.device",), or_group=True)] = Field(description=DEVICES)


class HttpServerSettings(TlsServerSettings):
    port: Port = Field(HTTP_PORT, description="The TCP port to listen on.")
    commands: HttpCommands | None = Field(
        None,
        description="Commands for devices to fetch: `{to, every, size, messages, max_queued}`. "
        "Each is offered until the device's next request confirms it.",
    )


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
    mailboxes = Mailboxes(node, settings.commands)
    routes = [web.get(COMMANDS_PATH, mailboxes.answer, allow_head=False), web.post("/{path:.*}", take)]
    async with serving(routes, settings.port, largest, tls=context), asyncio.TaskGroup() as tasks:
        for name, device in devices:
            if device.mode == "polling":
                tasks.create_task(_poll(node, name, device))
        if settings.commands:
            await issue(node, settings.commands, mailboxes.add, wants_ack=True, how="repeats")
        await node.ready()
        await node.serve_forever()


ROLE = Role(
    "Takes what is posted to any path, polls the devices that ask for it, and offers commands.",
    HttpServerSettings,
    run,
    serves=True,
    uses_tcp=True,
)
