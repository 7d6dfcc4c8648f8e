"""Carries commands over HTTP, where a server can only answer: by polling, and long polling (RFC 6202).

A device asks with `GET /commands?after=TAG&wait=SECONDS`. The answer is 204 if none comes within `wait`.
Otherwise it is 200, with the commands end to end, the size of each as `Command-Size`, and a tag as `ETag`.
They are offered until a request names that tag as `after`, so an answer that gets lost loses nothing.
"""

import asyncio
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from aiohttp import web

from motebed.nodes.common.commands import Commands
from motebed.nodes.node import Node
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId
from motebed.topologies.graph import own_address

COMMANDS_PATH = "/commands"
LONGEST_HOLD = 3600.0
_SIZE_HEADER = "Command-Size"
_LARGEST_BATCH = 2**14
"""The most bytes in an answer of several commands, so that it can cross a slow link in time."""


def command_query(after: str, hold: float) -> dict[str, str]:
    """Returns the query of a request for commands."""
    return ({"after": after} if after else {}) | ({"wait": f"{hold:g}"} if hold else {})


def commands_in(body: bytes, headers: Mapping[str, str]) -> list[bytes]:
    """Splits an answer into its commands. One that gives no size is a single command."""
    given = headers.get(_SIZE_HEADER, "")
    size = (int(given) if given.isdecimal() else len(body)) or 1
    return [body[start : start + size] for start in range(0, len(body), size)]


@dataclass
class _Mailbox:
    unconfirmed: deque[MessageId] = field(default_factory=deque)
    offered: int = 0
    """How many of those, from the oldest, have been in an answer."""
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    """Ends the wait of the device's latest request."""


class Mailboxes:
    """Keeps a server's commands until their devices have confirmed them. It knows a device by its address."""

    def __init__(self, node: Node, commands: Commands | None) -> None:
        self._node = node
        self._size, self._most = (commands.size, commands.max_queued) if commands else (0, 0)
        devices = commands.devices(node) if commands else ()
        self._boxes = {node.resolve(name): _Mailbox() for name in devices}

    def add(self, command: MessageId, device: str) -> None:
        box = self._boxes[self._node.resolve(device)]
        if len(box.unconfirmed) < self._most:
            box.unconfirmed.append(command)
            box.wake.set()
        else:
            self._node.ledger.dropped(command, f"the queue for {device} is full", Cause.QUEUE_FULL)

    async def answer(self, request: web.Request) -> web.Response:
        """Answers a request for commands."""
        hold = _hold_of(request)
        box = self._boxes.get(own_address(request.remote or "")) or _Mailbox()
        self._confirm(box, request.query.get("after", ""))
        # A device that asks again has given up its earlier request.
        box.wake.set()
        wake = box.wake = asyncio.Event()
        if hold and not box.unconfirmed:
            with suppress(TimeoutError):
                await asyncio.wait_for(wake.wait(), hold)
        if not box.unconfirmed or box.wake is not wake or request.transport is None:
            return web.Response(status=204)
        return self._offer(box)

    def _confirm(self, box: _Mailbox, after: str) -> None:
        tags = [f"{command:x}" for command in islice(box.unconfirmed, box.offered)]
        for _ in range(tags.index(after) + 1 if after in tags else 0):
            self._node.ledger.acknowledged(box.unconfirmed.popleft())
            box.offered -= 1

    def _offer(self, box: _Mailbox) -> web.Response:
        ledger = self._node.ledger
        batch = list(islice(box.unconfirmed, max(1, _LARGEST_BATCH // self._size)))
        for command in batch[: box.offered]:
            ledger.retransmitted(command)
        box.offered = len(batch)
        body = b"".join(ledger.payload(command, self._size) for command in batch)
        return web.Response(body=body, headers={"ETag": f'"{batch[-1]:x}"', _SIZE_HEADER: str(self._size)})


def _hold_of(request: web.Request) -> float:
    with suppress(ValueError):
        if 0 <= (hold := float(request.query.get("wait", 0))) <= LONGEST_HOLD:
            return hold
    raise web.HTTPBadRequest(text=f"wait is a number of seconds from 0 to {LONGEST_HOLD:g}")
