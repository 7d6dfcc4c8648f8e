"""Defines the protocol between participants and their broker: a line of JSON each, over TCP.

Terms are written as in N-Triples.
"""

import asyncio
from typing import Literal, cast

import msgspec

PORT = 10010
LONGEST_LINE = 1 << 22
Triple = tuple[str, str, str]
Pattern = tuple[str | None, str | None, str | None]
Fact = tuple[str, str, str, int]
"""A triple, and how often its subject has been given a value for its predicate."""


class Request(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    op: Literal["insert", "remove", "update", "query", "sparql", "subscribe", "unsubscribe"]
    id: int = 0
    patterns: list[Pattern] = []
    triples: list[Triple] = []
    query: str = ""
    subscription: int = 0


class Answer(msgspec.Struct, omit_defaults=True, gc=False):
    """Is a reply or a notification.

    A reply has its request's `id`, and a notification has that of the request that subscribed, as
    `subscription`.
    """

    id: int = 0
    subscription: int | None = None
    facts: list[Fact] = []
    removed: list[Triple] = []
    rows: list[dict[str, str]] | bool | None = None
    error: str | None = None


read_request = msgspec.json.Decoder(Request).decode
read_answer = msgspec.json.Decoder(Answer).decode


def stamp_in(literal: str) -> bytes:
    """Returns the message's id that follows a participant's value. Raises ValueError."""
    return bytes.fromhex(literal.strip('"').partition(" ")[2])


class Lines(asyncio.Protocol):
    """Splits a TCP stream into lines, and aborts a connection whose line grows too long."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._rest = b""

    def data_received(self, data: bytes) -> None:
        *lines, self._rest = (self._rest + data).split(b"\n")
        for line in lines:
            self.line_received(line)
        if len(self._rest) > LONGEST_LINE:
            self.transport.abort()

    def line_received(self, line: bytes) -> None:
        raise NotImplementedError

    def say(self, message: Request | Answer) -> None:
        if not self.transport.is_closing():
            self.transport.write(msgspec.json.encode(message) + b"\n")
