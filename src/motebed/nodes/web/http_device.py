"""Implements `http.device`, which posts its messages or is polled for them, and fetches commands."""

import asyncio
from functools import partial
from http import HTTPStatus
from typing import Annotated, Literal, Self

from aiohttp import ClientSession, web
from pydantic import Field, model_validator

from motebed.nodes.common import reporting
from motebed.nodes.common.commands import Commands
from motebed.nodes.common.tls import FailureLog, client_context, server_context, server_name
from motebed.nodes.common.tls_settings import TlsClientSettings
from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Idle, Role
from motebed.nodes.web.aiohttp_adapter import FAILURES, client_session, request_anew_if_stale, serving
from motebed.nodes.web.http_commands import COMMANDS_PATH, LONGEST_HOLD, command_query, commands_in
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId
from motebed.settings import (
    AnyCase,
    Name,
    PositiveSeconds,
    Seconds,
    Settings,
    Text,
    between,
    error_at,
    written,
)

HTTP_PORT = 80
HTTPS_PORT = 443
GATEWAY_PATH = "/hc/"
"""The path of a gateway to which a CoAP URI is appended (RFC 8075, section 5.3)."""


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
    via: Annotated[Name | None, RefersTo(("http.gateway",))] = Field(
        None, description="A gateway to post through. `to` is then a CoAP server."
    )
    fetch: Annotated[Literal["polling", "long-polling"], AnyCase] | None = Field(
        None,
        description="How the device asks for commands: every `poll` (`polling`), or by a request that the "
        "server holds until it has one (`long-polling`). The default is `long-polling` if the server's "
        "`commands` name the device, and otherwise not to ask.",
    )
    poll: PositiveSeconds = written(
        "1s",
        "The time between the server's requests with `mode: polling`, and the device's with `fetch`.",
    )
    hold: Annotated[Seconds, between(1, LONGEST_HOLD, "from 1s to 1h")] = written(
        "30s", "How long the server may hold a long poll before it answers that it has no command."
    )
    timeout: PositiveSeconds = written(
        "30s",
        "The longest that one request may take, beyond any `hold`. A message whose POST fails is given up, "
        "unless the server had closed the kept connection: it then goes once more on a new one.",
    )

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        return self.check_against_server("via" if self.via else "to", other)

    @model_validator(mode="after")
    def _check_via(self) -> Self:
        if self.via and (self.mode == "polling" or self.fetch):
            raise error_at("via", "a device can only post through a gateway; drop `via`, or the polling")
        return self


class _Client:
    """Makes a device's requests to its server, or to its gateway."""

    def __init__(self, node: Node, settings: HttpDeviceSettings) -> None:
        self._node, self._settings = node, settings
        first_hop = settings.via or settings.to
        peer = node.peers[first_hop]
        scheme, usual_port = ("https", HTTPS_PORT) if settings.tls else ("http", HTTP_PORT)
        port = getattr(peer.settings, "http_port", peer.port) or usual_port
        self._origin = f"{scheme}://{node.host_of(first_hop)}:{port}"
        self._context = client_context(node.tls) if settings.tls else None
        self._proven = server_name(node, first_hop, settings.tls) if settings.tls else None
        self._failures = FailureLog(node, first_hop)
        self._last_status = 0

    def _session(self, timeout: float) -> ClientSession:
        return client_session(keep_alive=self._settings.mode != "close", timeout=timeout, tls=self._context)

    async def post(self, queue: "asyncio.Queue[MessageId]") -> None:
        """Posts the queued messages for good, one at a time."""
        settings, ledger = self._settings, self._node.ledger
        url = self._origin + settings.path
        if settings.via:
            server = self._node.peers[settings.to]
            port = f":{server.port}" if server.port else ""
            url = f"{self._origin}{GATEWAY_PATH}coap://{server.address}{port}{settings.path}"
        async with self._session(settings.timeout) as session:
            while True:
                message = await queue.get()
                try:
                    response, _ = await request_anew_if_stale(
                        session,
                        "POST",
                        url,
                        partial(ledger.retransmitted, message),
                        data=ledger.payload(message, settings.size),
                        server_hostname=self._proven,
                    )
                except FAILURES as error:
                    why = self._failures.note(error) or type(error).__name__
                    ledger.dropped(message, f"the request failed: {why}", Cause.NOT_CONNECTED)
                else:
                    if response.status // 100 == 2:
                        ledger.acknowledged(message)
                    else:
                        ledger.dropped(message, f"refused by the server: {response.status}", Cause.REFUSED)

    async def fetch(self) -> None:
        """Asks for commands for good, if the device is to."""
        node, settings = self._node, self._settings
        commands = getattr(node.peers[settings.to].settings, "commands", None)
        is_commanded = isinstance(commands, Commands) and node.name in commands.devices(node)
        if not settings.fetch and not is_commanded:
            return
        hold = 0.0 if settings.fetch == "polling" else settings.hold
        due = node.started_at + (0.0 if hold else node.random.random() * settings.poll)
        after = ""
        async with self._session(hold + settings.timeout) as session:
            while True:
                await node.clock.until(due)
                earlier, after = after, await self._ask(session, after, hold)
                if not hold:
                    due += settings.poll
                elif after == earlier:
                    # Nothing came. A server that says so at once, or refuses, must not be asked without rest.
                    due += reporting.RETRY_AFTER
                due = max(due, node.clock.now())

    async def _ask(self, session: ClientSession, after: str, hold: float) -> str:
        """Asks once, records the commands that come, and returns the tag that confirms them."""
        url = self._origin + COMMANDS_PATH
        try:
            async with session.get(
                url, params=command_query(after, hold), allow_redirects=False, server_hostname=self._proven
            ) as response:
                body = await response.read()
        except FAILURES as error:
            self._failures.note(error)
            return after
        if response.status not in (HTTPStatus.OK, HTTPStatus.NO_CONTENT, self._last_status):
            self._node.log(f"{self._settings.to} answered a request for commands with {response.status}")
        self._last_status = response.status
        if response.status != HTTPStatus.OK:
            return after
        for payload in commands_in(body, response.headers):
            self._node.ledger.arrived(payload)
        return response.headers.get("ETag", after).strip('"')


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
    client = _Client(node, settings)
    if settings.mode == "polling":
        await asyncio.gather(_be_polled(node, settings, queue), client.fetch())
    else:
        filling = reporting.fill(node, settings, queue, wants_ack=True, via=settings.via)
        await asyncio.gather(client.post(queue), filling, client.fetch())


_IDLE = (
    Idle("poll", "mode", lambda s: s.mode != "polling" and not s.fetch, "without `mode: polling`"),
    Idle("poll", "fetch", lambda s: s.mode != "polling" and s.fetch == "long-polling", "with long polling"),
    Idle("hold", "fetch", lambda s: s.fetch == "polling", "with `fetch: polling`"),
    Idle("path", "mode", lambda s: s.mode == "polling", "with `mode: polling`, which posts nothing"),
    Idle(
        "tls.server_name",
        "mode",
        lambda s: s.mode == "polling" and not s.fetch,
        "with `mode: polling`, where it is called",
    ),
)
ROLE = Role(
    "Reports by HTTP/1.1, one request at a time, and fetches commands.",
    HttpDeviceSettings,
    run,
    idle=_IDLE,
    looks_up_names=True,
    uses_tcp=True,
)
