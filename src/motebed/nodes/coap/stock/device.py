"""Implements `aiocoap.device`, which posts its messages or lets the server observe them."""

import asyncio
from typing import Annotated, Any, Literal

import aiocoap
from aiocoap import resource
from pydantic import Field

from motebed.nodes.coap.dtls_settings import dtls_mismatch
from motebed.nodes.coap.message import COAP_PORT, NO_RESPONSE_AT_ALL
from motebed.nodes.common import reporting
from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Role
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId, Sending
from motebed.settings import AnyCase, Name, Settings

# aiocoap's default transport opens a raw socket. These two ask the loop.
AS_CLIENT, AS_SERVER = ["simple6"], ["simplesocketserver"]
_HOW: dict[str, Sending] = {"con": "repeats", "non": "once", "observe": "latest"}


class AiocoapDeviceSettings(reporting.Reporting):
    to: Annotated[Name, RefersTo(("aiocoap.server", "coap.server"))] = Field(
        description="The server that the device reports to."
    )
    mode: Annotated[Literal["con", "non", "observe"], AnyCase] = Field(
        "con",
        description="How the device reports: by a confirmable POST (`con`), by one that asks for no "
        "response (`non`), or by letting the server observe it (`observe`).",
    )

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        return dtls_mismatch(None, "to", self.to, other)


class _Latest(resource.ObservableResource):
    payload = b""
    observers = 0

    def update_observation_count(self, newcount: int) -> None:
        self.observers = newcount

    async def render_get(self, request: Any) -> Any:
        return aiocoap.Message(payload=self.payload)


async def _post(
    node: Node, settings: AiocoapDeviceSettings, queue: "asyncio.Queue[MessageId]", context: Any
) -> None:
    server, ledger = node.peers[settings.to], node.ledger
    uri = f"coap://{server.address}:{server.port or COAP_PORT}/data"
    while True:
        message = await queue.get()
        request = aiocoap.Message(code=aiocoap.POST, uri=uri, payload=ledger.payload(message, settings.size))
        if settings.mode == "non":
            request.transport_tuning, request.opt.no_response = aiocoap.Unreliable(), NO_RESPONSE_AT_ALL
            asked = context.request(request, handle_blockwise=False)
            # It has gone out by then, and no response will come.
            asyncio.get_running_loop().call_later(1, _give_up, asked)
            continue
        try:
            response = await context.request(request).response
        except aiocoap.error.Error as error:
            cause = Cause.GAVE_UP if isinstance(error, aiocoap.error.TimeoutError) else Cause.NOT_CONNECTED
            ledger.dropped(message, f"the request failed: {type(error).__name__}", cause)
        else:
            if response.code.is_successful():
                ledger.acknowledged(message)
            else:
                ledger.dropped(message, f"refused by the server: {response.code.dotted}", Cause.REFUSED)


def _give_up(request: Any) -> None:
    """Stops waiting for the response to a request that asked for none."""
    if request.response.cancel():
        # At once: aiocoap would do it a turn later, and fail on an ICMP error that came in between.
        request._response_cancellation_handler(request.response)
    else:
        request.response.exception()


async def _announce(node: Node, size: int, queue: "asyncio.Queue[MessageId]", latest: _Latest) -> None:
    """Makes each queued message the resource's state, which notifies its observers."""
    while True:
        latest.payload = node.ledger.payload(await queue.get(), size)
        latest.updated_state()
        if not latest.observers:
            node.ledger.dropped_payload(
                latest.payload, "the server was not observing it", Cause.NOT_SUBSCRIBED
            )


async def run(node: Node, settings: AiocoapDeviceSettings) -> None:
    queue: asyncio.Queue[MessageId] = asyncio.Queue()
    if settings.mode != "non":
        node.ledger.note("unmeasured", values=["retransmissions", "retransmissions_per_message"])
    if settings.mode == "observe":
        site = resource.Site()
        latest = _Latest()
        site.add_resource(["data"], latest)
        await aiocoap.Context.create_server_context(
            site, bind=(node.address, COAP_PORT), transports=AS_SERVER
        )
        work = _announce(node, settings.size, queue, latest)
    else:
        work = _post(node, settings, queue, await aiocoap.Context.create_client_context(transports=AS_CLIENT))
    filling = reporting.fill(node, settings, queue, wants_ack=settings.mode == "con", how=_HOW[settings.mode])
    await asyncio.gather(work, filling)


ROLE = Role(
    "Reports by CoAP. Its retransmissions happen inside aiocoap, and are not counted.",
    AiocoapDeviceSettings,
    run,
)
