"""Keeps the tally's unsettled messages and its lists of rows in bounded memory, by spilling to disk."""

import errno
import json
import sqlite3
import tempfile
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import msgspec

_MOST_BYTES_IN_MEMORY = 1 << 20

Note = tuple[float, str, str]
"""A time, a cause, and the cause in words."""


class OpenMessage(msgspec.Struct, gc=False, array_like=True):
    """Describes a sent message that a receiver or an acknowledgement is still awaited for."""

    sender: str
    broker: str | None
    sent_at: float
    awaited_by: tuple[str, ...] | dict[str, None]
    """Its route's own tuple of receivers, until the first of several has it."""
    awaits_ack: bool
    acked: bool = False
    dropped_because: str = ""
    route: int = 0
    acked_at: float = 0.0
    resent_at: float = 0.0
    refused_at: float = -1.0
    """When its sender heard of a refusal. The end of that handshake acknowledges nothing."""
    readings: dict[str, float] | None = None
    """For a proxy's notification, when the reading of each sensor was taken."""
    drops: dict[str, Note] | None = None
    """The last time that a node gave it up, by the receiver that this concerns, or by "" for all."""
    lost_packets: dict[str, Note] | None = None
    """The last datagram with this message that a link lost, by the node that it was going to."""
    name: str | None = None
    """For a tracked message, the id or the payload by which its own program knows it."""
    expiry: float | None = None
    """The seconds for which a broker may keep it."""
    is_dropped_by_gateway: bool = False

    def reached(self, receiver: str) -> None:
        """Takes one of those that await it off the list, in a time that does not grow with their number."""
        if len(self.awaited_by) == 1:
            self.awaited_by = ()
            return
        if isinstance(self.awaited_by, tuple):
            self.awaited_by = dict.fromkeys(self.awaited_by)
        del self.awaited_by[receiver]

    def note(self, receiver: str | None, cause: str, why: str, now: float) -> None:
        self.drops = self.drops or {}
        self.drops[receiver or ""] = now, cause, why

    def note_lost_packet(self, target: str, cause: str, why: str, now: float) -> None:
        self.lost_packets = self.lost_packets or {}
        self.lost_packets[target] = now, cause, why


_decode = msgspec.msgpack.Decoder(OpenMessage).decode


class OpenMessages:
    """Holds open messages by id. A lost one stays open for ever, so the oldest move to a temporary file."""

    def __init__(self, capacity: int = 20_000) -> None:
        self._capacity = capacity
        self._recent: dict[str, OpenMessage] = {}
        self._old: sqlite3.Connection | None = None
        self._old_count = 0

    def __len__(self) -> int:
        return len(self._recent) + self._old_count

    def add(self, key: str, message: OpenMessage) -> None:
        if len(self._recent) >= self._capacity:
            self._spill()
        self._recent[key] = message

    def recent(self, key: str) -> OpenMessage | None:
        """Returns the message if it is in memory."""
        return self._recent.get(key)

    def get(self, key: str) -> OpenMessage | None:
        """Returns the message if it is open, and brings it back into memory if it was on disk."""
        message = self._recent.get(key)
        if message is None and self._old:
            row = self._old.execute("SELECT message FROM old WHERE id = ?", (key,)).fetchone()
            if row:
                self._change("DELETE FROM old WHERE id = ?", [(key,)])
                self._old_count -= 1
                message = _decode(row[0])
                self.add(key, message)
        return message

    def remove(self, key: str) -> None:
        """Forgets a message. It must be in memory, as it is just after `get`."""
        del self._recent[key]

    def items(self) -> Iterator[tuple[str, OpenMessage]]:
        if self._old:
            for key, stored in self._old.execute("SELECT id, message FROM old ORDER BY rowid"):
                yield key, _decode(stored)
        yield from self._recent.items()

    def close(self) -> None:
        if self._old:
            self._old.close()

    def _spill(self) -> None:
        if self._old is None:
            # An empty name gives a file that SQLite deletes, however the process ends.
            self._old = sqlite3.connect("")
            self._old.execute("CREATE TABLE old (id TEXT PRIMARY KEY, message BLOB)")
        oldest = list(islice(self._recent, self._capacity // 2))
        rows = ((key, msgspec.msgpack.encode(self._recent.pop(key))) for key in oldest)
        self._change("INSERT INTO old VALUES (?, ?)", rows)
        self._old_count += len(oldest)

    def _change(self, statement: str, rows: Iterable[tuple[object, ...]]) -> None:
        assert self._old
        try:
            self._old.executemany(statement, rows)
        except sqlite3.OperationalError as error:
            raise OSError(errno.ENOSPC, str(error), "in the temporary folder (TMPDIR)") from None


class Spool:
    """Collects rows for reading later. They move to a temporary file, so memory does not grow with them."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY, "w+")  # noqa: SIM115

    def add(self, *row: object) -> None:
        self._file.write(json.dumps(row) + "\n")

    def __iter__(self) -> Iterator[list[Any]]:
        self._file.seek(0)
        return map(json.loads, self._file)

    def close(self) -> None:
        self._file.close()


class SpareCopies:
    """Remembers the latest messages of which a shared subscription may get a copy that is no duplicate."""

    _MOST = 100_000

    def __init__(self) -> None:
        self._allowed: OrderedDict[tuple[str, str], None] = OrderedDict()

    def allow(self, message: str, share: str) -> None:
        self._allowed[message, share] = None
        if len(self._allowed) > self._MOST:
            self._allowed.popitem(last=False)

    def take(self, message: str, shares: Iterable[str]) -> bool:
        """Says whether one of these was allowed a copy, and uses that up."""
        for share in shares:
            if (message, share) in self._allowed:
                del self._allowed[message, share]
                return True
        return False
