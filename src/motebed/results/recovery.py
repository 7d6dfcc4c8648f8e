"""Measures how long after a fault each pair of sender and receiver had data again, if it ever had."""

import math
from bisect import bisect_left
from collections.abc import Iterable

from motebed.results.ledger_reader import Record
from motebed.results.outages import Outages
from motebed.results.routes import Pair


class Recovery:
    def __init__(self, outages: Outages) -> None:
        self.stalled: list[tuple[Pair, float]] = []
        """After `finish`, each pair that never recovered, with the time of the fault that stopped it."""
        self.proxies: set[str] = set()
        """The proxies. What one sends counts for the sensors whose readings it carries."""
        self.cut_off: set[Pair] = set()
        """The pairs whose last messages met something that stops every later one too."""
        self._outages = outages
        self._finished: dict[tuple[str, str | None], float] = {}
        """When there was nothing more to send, by sender, and by receiver if it concerns one alone."""

    def finished(self, record: Record) -> None:
        """Notes a `done_sending` record."""
        self._finished[record.of or record.node, record.node if record.of else None] = record.t

    def released(self, pair: Pair, now: float) -> None:
        """Notes that the pair's receiver has unsubscribed, and so waits for nothing after a later fault."""
        self._finished[pair.sender, pair.receiver] = now

    def has_finished(self, sender: str) -> bool:
        return (sender, None) in self._finished

    def arrived(self, pair: Pair, made_at: float, now: float) -> None:
        """Ends the pair's wait after each fault that had taken hold before this message was made."""
        outages = self._outages
        number = bisect_left(outages.held, made_at)
        if number > pair.recovered:
            # A pair that begins after a fault has waited only since it began.
            since = max(outages.onsets[pair.recovered], min(pair.began, made_at))
            pair.recovered, counts = number, pair.counts
            counts.recovery_time = max(counts.recovery_time, now - since)
            counts.faults_survived = max(counts.faults_survived, number)

    def finish(self, pairs: Iterable[Pair]) -> list[Pair]:
        """Marks what never happened, and returns the pairs that had no data at all after some fault."""
        onsets, silent = self._outages.onsets, []
        for pair in (pair for pair in pairs if pair.sender not in self.proxies):
            pair.counts.faults_faced = len(onsets)
            if pair.recovered < len(onsets) and not self._had_finished(pair):
                pair.counts.recovery_time = math.inf
                self.stalled.append((pair, onsets[pair.recovered]))
                silent.append(pair)
            elif pair.recovered == len(onsets) and pair in self.cut_off:
                # A message or two may slip through before a fault, or the answer to it, has its effect.
                pair.counts.recovery_time = math.inf
                self.stalled.append((pair, onsets[-1]))
        return silent

    def _had_finished(self, pair: Pair) -> bool:
        """Says whether the sender had sent all that it meant to before the first fault still in question."""
        ends = (self._finished.get((pair.sender, receiver), math.inf) for receiver in (None, pair.receiver))
        return max(min(ends), pair.last_sent) <= self._outages.held[pair.recovered]
