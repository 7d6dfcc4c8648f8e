"""Implements `http.device`, which posts its messages or lets the server poll for them."""

import asyncio
from typing import Annotated, Literal

from aiohttp import web
from pydantic import Field

from motebed.nodes.common import reporting
from motebed.nodes.common.tls import FailureLog, client_context, server_context, server_name
from motebed.nodes.common.tls_settings import TlsClientSettings
from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Idle, Role
from motebed.nodes.web.aiohttp_adapter import FAILURES, client_session, serving
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId
from motebed.settings import AnyCase, Name, PositiveSeconds, Settings, Text, written

HTTP_PORT = 80
HTTPS_PORT = 443


class HttpDeviceSettings(TlsClientSettings, reporting.Reporting):
    to: Annotated[Name, RefersTo(("http.server",))] = Field(
        description="The server that the device reports to."
    )
    mode: Annotated[Literal["keep-alive", "close", "polling"], AnyCase] = Field(
        "keep-alive",
        description="How the device reports: by POST on one connection (`keep-alive`) or on a new one each "
        "time (`close`), or by letting the server poll it (`polling`).",
    )
    path: Text = Field("/data", pattern="^/", description="The path that the device posts to.")
    poll: PositiveSeconds = written("1s", "The time between the server's requests, with `mode: polling`.")
    timeout: PositiveSeconds = written(
        "30s", "The longest that one request may take. A message whose POST fails is given up."
    )

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        return self.check_against_server("to", other)


async def _post(node: Node, settings: HttpDeviceSettings, queue: "asyncio.Queue[MessageId]") -> None:
    server, ledger = node.peers[settings.to], node.ledger
    scheme, port = ("https", HTTPS_PORT) if settings.tls else ("http", HTTP_PORT)
    url = f"{scheme}://{server.address}:{server.port or port}{settings.path}"
    context = client_context(node.tls) if settings.tls else None
    name = server_name(node, settings.to, settings.tls) if settings.tls else None
    failures = FailureLog(node, settings.to)
    async with client_session(
        keep_alive=settings.mode == "keep-alive", timeout=settings.timeout, tls=context
    ) as session:
        while True:
            message = await queue.get()
            try:
                async with session.post(
                    url,
                    data=ledger.payload(message, settings.size),
                    allow_redirects=False,
                    server_hostname=name,
                ) as response:
                    await response.read()
            except FAILURES as error:
                why = failures.note(error) or type(error).__name__
                ledger.dropped(message, f"the request failed: {why}", Cause.NOT_CONNECTED)
            else:
                if response.status // 100 == 2:
                    ledger.acknowledged(message)
                else:
                    ledger.dropped(message, f"refused by the server: {response.status}", Cause.REFUSED)


async def _be_polled(node: Node, settings: HttpDeviceSettings, queue: "asyncio.Queue[MessageId]") -> None:
    """Serves the queued messages in batches, to a server that polls.

    A batch is offered until a request names its last message as `after`, so an answer that gets lost loses
    nothing.
    """
    batch: list[MessageId] = []

    async def answer(request: web.Request) -> web.Response:
        if not batch or request.query.get("after") == str(batch[-1]):
            batch[:] = [queue.get_nowait() for _ in range(queue.qsize())]
        if not batch:
            return web.Response(status=204)
        return web.Response(body=b"".join(node.ledger.payload(message, settings.size) for message in batch))

    port, context = (HTTPS_PORT, server_context(node.tls)) if settings.tls else (HTTP_PORT, None)
    async with serving([web.get("/data", answer)], port, tls=context):
        await reporting.fill(node, settings, queue, wants_ack=False)
        await node.serve_forever()


async def run(node: Node, settings: HttpDeviceSettings) -> None:
    queue: asyncio.Queue[MessageId] = asyncio.Queue()
    if settings.mode == "polling":
        await _be_polled(node, settings, queue)
    else:
        await asyncio.gather(
            _post(node, settings, queue), reporting.fill(node, settings, queue, wants_ack=True)
        )


_IDLE = (
    Idle("poll", "mode", lambda s: s.mode != "polling", "without `mode: polling`"),
    Idle("path", "mode", lambda s: s.mode == "polling", "with `mode: polling`, which posts nothing"),
    Idle(
        "tls.server_name", "mode", lambda s: s.mode == "polling", "with `mode: polling`, where it is called"
    ),
)
ROLE = Role("Reports by HTTP/1.1, one request at a time.", HttpDeviceSettings, run, idle=_IDLE)
