"""Shows HTTP/1.1's requests and responses to people. After an upgrade, the connection is a WebSocket's."""

import re
from collections import deque
from functools import partial

from motebed.nodes.dissection.decoded import Field, Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector, payload_fields
from motebed.nodes.dissection.text import printable, short
from motebed.nodes.web.http_wire import REQUEST_LINE, Head, Messages
from motebed.nodes.web.websocket_dissector import WebSocketDissector
from motebed.results.ledger import STAMP_SIZE

_OPENING = re.compile(rb"(GET|HEAD|POST|PUT|DELETE|PATCH|OPTIONS) (/|http)")
_NO_DOT = re.compile(rb"[^.]")
_MOST_KEPT = 2048
_MOST_PIPELINED = 1024
_SWITCHING, _WITHOUT_BODY = "101", ("204", "304")


class _Side:
    """Holds the message that one end is sending."""

    def __init__(self, *, is_request: bool) -> None:
        self.messages = Messages(is_request=is_request)
        self.is_counted = False
        self.unit = Unit("HTTP", "", "", list)
        self.start = b""
        """The first bytes of the body."""
        self.size = 0
        self.rest: bytes | None = b""
        """The start of the next payload of a batch, or None if the body is no batch."""


class HttpDissector(Dissector):
    protocol = "HTTP"

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._sides = {each: _Side(is_request=each) for each in (True, False)}
        self._unanswered: deque[Unit] = deque(maxlen=_MOST_PIPELINED)
        self._websocket: WebSocketDissector | None = None

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        side, units, position = self._sides[is_from_client], [], 0
        messages = side.messages
        while position < len(data) and not self._websocket:
            if head := messages.head:
                position, content = messages.read_body(data, position)
                self._add_to_body(side, content)
            else:
                position = messages.read_head(data, position)
                if (head := messages.head) is None:
                    break
                self._begin(side, head, is_from_client)
            if messages.head is None and 0 < side.size <= _MOST_KEPT and not side.unit.carries:
                side.unit.carries = self._conversation.carried(side.start)
            side.unit.fields = partial(
                _fields, head, is_from_client, side.start, side.size, side.unit.carries
            )
            if messages.ends_with_connection and position == len(data) and not side.is_counted:
                # No byte says where it ends, so it counts where it begins.
                units.append((position, side.unit))
                side.is_counted = True
            elif messages.head is None:
                units.append((position, side.unit))
        if self._websocket:
            units += [
                (position + end, unit) for end, unit in self._websocket.feed(data[position:], is_from_client)
            ]
        return units

    def unfinished(self, is_from_client: bool) -> Unit | None:
        if self._websocket:
            return self._websocket.unfinished(is_from_client)
        side = self._sides[is_from_client]
        kind = "request" if is_from_client else "response"
        return side.unit if side.messages.head else Unit(self.protocol, kind, f"HTTP {kind}", list)

    def _begin(self, side: _Side, head: Head, is_request: bool) -> None:
        side.start, side.size, side.rest = b"", 0, b""
        side.unit = unit = Unit(self.protocol, head.first, f"{head.first} {short(head.second)}".strip(), list)
        is_upgrade, can_have_body = head.by_name.get("upgrade", "").lower() == "websocket", True
        if is_request:
            self._unanswered.append(unit)
            unit.label += " (WebSocket)" if is_upgrade else ""
        else:
            is_interim = head.first.startswith("1")
            request = self._unanswered[0] if self._unanswered else None
            if request and not is_interim:
                unit.answers = list(self._unanswered.popleft().carries)
            can_have_body = not (
                is_interim or head.first in _WITHOUT_BODY or (request and request.kind == "HEAD")
            )
            if head.first == _SWITCHING and is_upgrade:
                self._websocket = WebSocketDissector(self._conversation)
                self.protocol = self._websocket.protocol
        side.messages.expect_body(head, is_possible=can_have_body)

    def _add_to_body(self, side: _Side, content: bytes) -> None:
        """Finds the messages in a body. One of ours may be a batch: ids, each followed by its dots."""
        side.size += len(content)
        side.start += content[: _MOST_KEPT - len(side.start)]
        carries = side.unit.carries
        if side.start.startswith(b"[{"):
            carries = self._conversation.stamped(side.start)
        elif side.rest is not None:
            rest, position = side.rest + content, 0
            while side.rest is not None:
                if carries:
                    position = _after_dots(rest, position)
                if len(rest) - position < STAMP_SIZE:
                    side.rest = rest[position:]
                    break
                found = self._conversation.stamped(rest[position : position + STAMP_SIZE])
                carries, position = [*carries, *found], position + STAMP_SIZE
                side.rest = b"" if found else None
        # An earlier segment keeps the list that it was given.
        side.unit.carries = carries


def _after_dots(data: bytes, position: int) -> int:
    found = _NO_DOT.search(data, position)
    return found.start() if found else len(data)


def _fields(head: Head, is_request: bool, start: bytes, size: int, carries: list[str]) -> list[Field]:
    names = ("Method", "Target") if is_request else ("Status", "Reason")
    fields = [*zip(names, (head.first, head.second), strict=True), *head.headers]
    return [
        *((short(name), printable(value)) for name, value in fields),
        *payload_fields(start, carries, size),
    ]


def recognise(conversation: Conversation, opening: bytes) -> HttpDissector | None:
    is_http = conversation.transport == "tcp" and (_OPENING.match(opening) or REQUEST_LINE.match(opening))
    return HttpDissector(conversation) if is_http else None
