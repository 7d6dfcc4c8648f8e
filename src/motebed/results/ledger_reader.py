"""Reads the ledger back, quickly enough to follow a simulation."""

import hashlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from motebed.results.files import GrowingFile


class Record(msgspec.Struct, gc=False):
    """Holds the facts of one line that metrics use.

    Most are untyped: a role's own events may reuse a name.
    """

    t: float
    event: str
    node: Any = None
    id: Any = None
    to: Any = None
    broker: Any = None
    topic: Any = None
    ack: Any = None
    why: Any = None
    warmup: Any = None
    packets: Any = None
    bytes: Any = None
    packets_in: Any = 0
    bytes_in: Any = 0
    fault: Any = None
    what: Any = None
    of: Any = None
    nodes: Any = None
    network: Any = None
    source: Any = None
    target: Any = None
    dropped: Any = None
    overflowed: Any = None
    held: Any = None
    since: Any = None
    values: Any = None
    duration: Any = None
    cause: Any = None
    via: Any = None
    readings: Any = None
    thing: Any = None
    origin: Any = None
    client: Any = None
    how: Any = None
    resumed: Any = None
    lasting: Any = None
    no_local: Any = None
    expiry: Any = None
    qos: Any = None
    until: Any = None
    programs: Any = None
    links: Any = None
    switches: Any = None
    unnamed: Any = None
    corrupted: Any = 0
    name: Any = None
    text: Any = None
    things: Any = None
    rto: Any = None


_DECODER = msgspec.json.Decoder(Record)


class LedgerReader:
    """Reads a ledger that may still be growing. A line counts once it is whole."""

    _CHUNK = 1 << 15

    def __init__(self, path: Path) -> None:
        self._file = GrowingFile(path, self._CHUNK)
        self._hash = hashlib.sha256()

    def new_records(self) -> Iterator[Record]:
        """Returns the records that have been appended since the last call."""
        return chain.from_iterable(self._new_batches())

    def _new_batches(self) -> Iterator[list[Record]]:
        for lines in self._file.new_lines():
            self._hash.update(lines)
            yield _DECODER.decode_lines(lines)

    @property
    def fingerprint(self) -> str:
        """The SHA-256 hash of what has been read so far."""
        return self._hash.hexdigest()
