"""Implements `aiocoap.server`, which takes POSTs and observes the devices that ask for it."""

import asyncio
from contextlib import suppress
from typing import Any

import aiocoap
from aiocoap import resource
from pydantic import Field

from motebed.nodes.coap.message import COAP_PORT, DEFAULT_MAX_AGE
from motebed.nodes.coap.stock.device import AS_CLIENT, AS_SERVER, AiocoapDeviceSettings
from motebed.nodes.common import reporting
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.settings import Port, PositiveSeconds, Settings, written


class AiocoapServerSettings(Settings):
    port: Port = Field(COAP_PORT, description="The UDP port to listen on.")
    patience: PositiveSeconds = written(
        f"{DEFAULT_MAX_AGE}s",
        "How long an observed device may be silent before the server registers with it again.",
    )


class _Data(resource.Resource):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._node = node

    async def render_post(self, request: Any) -> Any:
        self._node.ledger.arrived(request.payload)
        return aiocoap.Message(code=aiocoap.CHANGED)


async def _observe(node: Node, context: Any, device: str, timeout: float) -> None:
    """Observes one device for good, and registers again after an error or `timeout` seconds of silence."""
    last = b""
    while True:
        request = context.request(
            aiocoap.Message(code=aiocoap.GET, uri=f"coap://{node.resolve(device)}/data", observe=0)
        )
        with suppress(aiocoap.error.Error, TimeoutError, StopAsyncIteration):
            response, notifications = await request.response, aiter(request.observation)
            while True:
                if response.payload not in (b"", last):
                    last = response.payload
                    node.ledger.arrived(last)
                async with asyncio.timeout(timeout):
                    response = await anext(notifications)
        if not request.observation.cancelled:
            request.observation.cancel()
        await asyncio.sleep(reporting.RETRY_AFTER)


async def run(node: Node, settings: AiocoapServerSettings) -> None:
    site = resource.Site()
    site.add_resource(["data"], _Data(node))
    site.add_resource(
        [".well-known", "core"], resource.WKCResource(site.get_resources_as_linkheader, impl_info=None)
    )
    await aiocoap.Context.create_server_context(
        site, bind=(node.address, settings.port), transports=AS_SERVER
    )
    client = await aiocoap.Context.create_client_context(transports=AS_CLIENT)
    await node.ready()
    async with asyncio.TaskGroup() as tasks:
        for name, device in reporting.devices_of(node, AiocoapDeviceSettings):
            if device.mode == "observe":
                tasks.create_task(_observe(node, client, name, settings.patience))
        await node.serve_forever()


ROLE = Role(
    "Takes what is posted to `/data`, and observes the devices that ask for it.",
    AiocoapServerSettings,
    run,
    serves=True,
)
