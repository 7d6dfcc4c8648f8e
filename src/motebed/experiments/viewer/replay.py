"""Reads a run's ledger and its packets together, in order of time, while the run goes on or afterwards."""

import heapq
import math
from collections.abc import Callable, Iterator
from itertools import count

import msgspec

from motebed.errors import BadInput
from motebed.nodes.dissection.decoded import Decoded
from motebed.nodes.dissection.dissection import LOOK_AHEAD, Dissection
from motebed.results.folder import RunFolder
from motebed.results.ledger_reader import LedgerReader, Record
from motebed.results.packet_log import PacketReader
from motebed.scenario.plan import Plan

# The tracker writes of a moment only after it, so the ledger is not quite in order of time.
_READ_AHEAD = 5.0


class Replay:
    """Decodes a run's packets. `on_record` is given each record of the ledger, in the ledger's own order."""

    def __init__(self, plan: Plan, folder: RunFolder, on_record: Callable[[Record], None]) -> None:
        self._folder = folder
        self._on_record = on_record
        self._ledger = LedgerReader(folder.ledger)
        self._packets = PacketReader(folder.packets)
        self._dissection = Dissection(plan.peers())
        self._unnoted: list[tuple[float, int, Record]] = []
        self._order = count()
        self._read_until = -math.inf

    def new_packets(self) -> Iterator[Decoded]:
        """Yields the packets that have been recorded since the last call, and reads the ledger to its end."""
        records, unnoted, path = self._ledger.new_records(), self._unnoted, self._folder.ledger
        has_packets = self._folder.packets.exists()
        try:
            for packet in self._packets.new_records() if has_packets else ():
                now = max(0.0, packet.times[0]) + LOOK_AHEAD
                while self._read_until < now + _READ_AHEAD and (record := next(records, None)):
                    self._take(record)
                while unnoted and unnoted[0][0] <= now:
                    self._dissection.note(heapq.heappop(unnoted)[2])
                yield self._dissection.decode(packet)
            for record in records:
                self._take(record) if has_packets else self._on_record(record)
        except msgspec.DecodeError as error:
            raise BadInput(f"the ledger or the packets in {path.parent} are damaged: {error}") from None

    def _take(self, record: Record) -> None:
        self._on_record(record)
        self._read_until = max(self._read_until, record.t)
        heapq.heappush(self._unnoted, (record.t, next(self._order), record))
