"""Writes and reads packets.jsonl, which has a line for each packet of a run: its bytes, its way and its fate.

Every engine writes the same lines. docs/results.md describes them.
"""

import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import msgspec

from motebed.results.files import GrowingFile, open_log

ARRIVED = "arrived"
"""The fate of a packet that reached a node. Any other fate is a `Cause`."""


class PacketRecord(msgspec.Struct, omit_defaults=True, gc=False):
    """Holds one packet's journey. Times are scenario time, and so negative during set-up."""

    path: list[str]
    """The nodes and switches that it reached, from the one that sent it."""
    times: list[float]
    """When it was at each of them."""
    data: bytes
    """The IP packet as it set out, from the first byte of its header."""
    fate: str = ""
    """`arrived`, `under_way` if the run ended first, or the cause of its loss."""
    towards: str | None = None
    """The far end of the link that lost it or still held it. It is None if a switch dropped the packet."""
    ended: float | None = None
    """When it was lost."""
    why: str = ""
    """How it was lost, in words."""
    arrived_as: bytes | None = None
    """The IP packet as it reached the last node, if a NAT, the controller or damage had changed it."""
    is_copy: bool = False
    """Whether the network made it of another packet: as a duplicate, a fragment, or a broadcast's branch."""
    is_injected: bool = False
    """Whether the network made it in a node's name, as it does a reset or an ICMP error."""


_ENCODER = msgspec.json.Encoder()
_DECODER = msgspec.json.Decoder(PacketRecord)


class PacketLog:
    """Writes records in the order in which they began, each once it and all before it have a fate.

    Its caller fills the records in with times of its own clock, which `start` relates to scenario time.
    """

    def __init__(self, path: Path) -> None:
        self._file = os.fdopen(open_log(path), "wb")
        self._open: deque[PacketRecord] = deque()
        self._zero: float | None = None
        self._speedup = 1.0

    def start(self, zero: float, speedup: float = 1.0) -> None:
        """Takes the clock's time at scenario time 0. Until then, nothing is written."""
        self._zero, self._speedup = zero, speedup

    def add(self, record: PacketRecord) -> PacketRecord:
        """Takes a record whose journey may go on, and returns it."""
        self._open.append(record)
        return record

    def write_finished(self) -> None:
        """Appends the records whose turn has come. Their times are scenario time from then on."""
        zero, speedup, finished = self._zero, self._speedup, []
        while zero is not None and self._open and self._open[0].fate:
            record = self._open.popleft()
            record.times = [round((time - zero) * speedup, 6) for time in record.times]
            if record.ended is not None:
                record.ended = round((record.ended - zero) * speedup, 6)
            finished.append(record)
        if finished:
            self._file.write(_ENCODER.encode_lines(finished))
            self._file.flush()

    def close(self, now: float) -> None:
        """Writes the rest. A packet with no fate is `under_way`, and a set-up that failed ends at 0."""
        if self._zero is None:
            self._zero = now
        for record in self._open:
            record.fate = record.fate or "under_way"
        with self._file:
            self.write_finished()


class PacketReader:
    """Reads a file that may still be growing. A line counts once it is whole."""

    _CHUNK = 1 << 18

    def __init__(self, path: Path) -> None:
        self._file = GrowingFile(path, self._CHUNK)

    def new_records(self) -> Iterator[PacketRecord]:
        """Yields the records that have been appended since the last call."""
        for lines in self._file.new_lines():
            yield from _DECODER.decode_lines(lines)
