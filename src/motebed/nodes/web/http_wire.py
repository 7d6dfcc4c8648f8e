"""Finds where each HTTP/1.1 message in one direction of a connection ends (RFC 9112, section 6).

aiohttp's parser needs a connection and a loop, and does not say at which byte a message ends.
"""

import math
import re
from dataclasses import dataclass, field
from enum import Enum, auto

REQUEST_LINE = re.compile(rb"([A-Z-]{3,20}) ([^ \r\n]+) HTTP/1\.[01]\r?\n")
_STATUS_LINE = re.compile(rb"HTTP/1\.[01] (\d{3}) ?([^\r\n]*)\r?\n")
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_LONGEST_HEAD = 1 << 17


class _Awaits(Enum):
    HEAD = auto()
    BODY = auto()
    CHUNK_SIZE = auto()
    CHUNK = auto()
    TRAILER = auto()


@dataclass(slots=True)
class Head:
    first: str
    """The method, or the status code."""
    second: str
    """The target, or the reason phrase."""
    text: str
    by_name: dict[str, str] = field(default_factory=dict)
    """The headers, by their names in lower case."""

    @property
    def headers(self) -> list[tuple[str, str]]:
        lines = (line.partition(":") for line in self.text.split("\n")[1:])
        return [(name, value.strip()) for name, _, value in lines]


class Messages:
    """Reads a head, is told whether a body follows, and then reads that. It raises ValueError."""

    def __init__(self, *, is_request: bool) -> None:
        self.head: Head | None = None
        """The head of the message that has begun, or None between messages."""
        self._first_line = REQUEST_LINE if is_request else _STATUS_LINE
        self._is_request = is_request
        self._awaits = _Awaits.HEAD
        self._unread = b""
        self._left = 0.0

    @property
    def ends_with_connection(self) -> bool:
        return self._awaits is _Awaits.BODY and self._left == math.inf

    def read_head(self, data: bytes, position: int) -> int:
        """Takes bytes of a head, and returns the position after them. `head` is set once it is whole."""
        held = len(self._unread)
        text, start = (self._unread + data[position:], 0) if held else (data, position)
        if (end := _END_OF_HEAD.search(text, start)) is None:
            return self._hold(text[start:], len(data))
        whole, self._unread = text[start : end.end()].lstrip(b"\r\n"), b""
        if (line := self._first_line.match(whole)) is None:
            raise ValueError("a message starts with neither a request line nor a status line")
        self.head = Head(line[1].decode(), line[2].decode("latin-1"), whole.rstrip().decode("latin-1"))
        self.head.by_name = {name.lower(): value for name, value in self.head.headers}
        return position + end.end() - start - held

    def expect_body(self, head: Head, *, is_possible: bool) -> None:
        length = head.by_name.get("content-length")
        if is_possible and head.by_name.get("transfer-encoding", "").lower().endswith("chunked"):
            self._awaits = _Awaits.CHUNK_SIZE
        elif is_possible and length is not None and not (length.isascii() and length.isdecimal()):
            raise ValueError("a Content-Length is no number")
        else:
            unsaid = 0 if self._is_request else math.inf
            self._left = (int(length) if length else unsaid) if is_possible else 0
            self._awaits = _Awaits.BODY
            self._end_if_whole()

    def read_body(self, data: bytes, position: int) -> tuple[int, bytes]:
        """Returns the position after some bytes of a body, and their content. `head` is None at its end."""
        if self._awaits in (_Awaits.BODY, _Awaits.CHUNK):
            content = data[position : position + int(min(self._left, len(data)))]
            self._left -= len(content)
            self._end_if_whole()
            return position + len(content), content
        if (end := data.find(b"\n", position)) < 0:
            return self._hold(self._unread + data[position:], len(data)), b""
        line, self._unread = (self._unread + data[position:end]).strip(), b""
        if self._awaits is _Awaits.TRAILER and not line:
            self._awaits, self.head = _Awaits.HEAD, None
        elif self._awaits is _Awaits.CHUNK_SIZE and line:
            if not re.fullmatch(rb"[0-9A-Fa-f]{1,15}", size := line.partition(b";")[0].strip()):
                raise ValueError("a chunk's size is no number")
            self._left = int(size, 16)
            self._awaits = _Awaits.CHUNK if self._left else _Awaits.TRAILER
        return end + 1, b""

    def _end_if_whole(self) -> None:
        if not self._left and self._awaits is _Awaits.CHUNK:
            self._awaits = _Awaits.CHUNK_SIZE
        elif not self._left:
            self._awaits, self.head = _Awaits.HEAD, None

    def _hold(self, unread: bytes, position: int) -> int:
        if len(unread) > _LONGEST_HEAD:
            raise ValueError("a head or a line has no end")
        self._unread = unread
        return position
