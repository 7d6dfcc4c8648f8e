"""Counts each node's packets, and how many of them came after its messages were settled."""

import math
from collections import defaultdict

from motebed.results.counts import Counts
from motebed.results.ledger_reader import Record


class Traffic:
    """Takes the ledger's `traffic` records, and adds them to each node's `counts`."""

    def __init__(self, counts: defaultdict[str, Counts]) -> None:
        self.duration = math.inf
        self.active_at: dict[str, float] = {}
        """By sender, when something last happened to one of its messages. It matters only in the drain."""
        self._counts = counts
        self._idle: dict[str, tuple[float, int, int]] = {}
        """By node, what it has sent and received since its last activity: from when, packets and bytes."""

    def add(self, record: Record) -> None:
        """Adds what a node has sent and received since its last such record."""
        if record.warmup:
            return
        counts = self._counts[record.node]
        counts.packets += record.packets
        counts.bytes += record.bytes
        counts.packets_in += record.packets_in
        counts.bytes_in += record.bytes_in
        began, packets, size = self._idle.pop(record.node, (record.since, 0, 0))
        active_at = max(self.duration, self.active_at.get(record.node, 0.0))
        if record.since is not None and record.since > active_at:
            if began <= active_at:
                began, packets, size = record.since, 0, 0
            packets += record.packets + record.packets_in
            self._idle[record.node] = began, packets, size + record.bytes + record.bytes_in

    def finish(self) -> None:
        for node, (began, packets, size) in self._idle.items():
            if began > self.active_at.get(node, 0.0):
                self._counts[node].idle_packets, self._counts[node].idle_bytes = packets, size
