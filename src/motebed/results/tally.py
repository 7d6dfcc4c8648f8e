"""One pass over the ledger that settles the fate of every message. It knows no engine."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from motebed import topics
from motebed.results.counts import Counts, Measure, latency_bin
from motebed.results.families import protocols, routing
from motebed.results.ledger import split_id
from motebed.results.ledger_reader import Record
from motebed.results.open_messages import OpenMessage, OpenMessages
from motebed.results.outages import Outages


@dataclass(frozen=True)
class Loss:
    message: str
    sender: str
    receiver: str
    sent_at: float
    acked: bool
    why: str


class Tally:
    def __init__(self, on_delivery: Callable[[str, str, float, float], None] | None = None) -> None:
        """`on_delivery` is told each first arrival: sender, receiver, time sent and time received."""
        self._on_delivery = on_delivery
        self._warmup = 0.0
        self._own: defaultdict[str, Counts] = defaultdict(Counts)
        self._flows: defaultdict[tuple[str, str], Counts] = defaultdict(Counts)
        """By sender and receiver."""
        self._first_expected: dict[tuple[str, str], int] = {}
        self._filters: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
        self._exact: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        """Receivers by broker and topic, for filters with no wildcard."""
        self._overlay_of: dict[str, str] = {}
        """Joined brokers count as the first of them."""
        self._audiences: dict[tuple[str, str], tuple[str, ...]] = {}
        self._open = OpenMessages()
        self.outages = Outages(self._own)
        self.tables: defaultdict[str, dict[str, list[dict[str, Any]]]] = defaultdict(dict)
        """By name and then by node, the rows that it gave last."""
        self._handlers: dict[str, Callable[[Record], None]] = {
            "run": self._run,
            "overlay": self._overlay,
            "wants": self._wants,
            "generated": self._generated,
            "sent": self._sent,
            "retransmitted": self._retransmitted,
            "acknowledged": self._acknowledged,
            "received": self._received,
            "dropped": self._dropped,
            "untracked": self._untracked,
            "measured": self._measured,
            "counts": self._counts,
            "table": self._table,
            "traffic": self._traffic,
            "fault": self.outages.fault,
            "fault_over": self.outages.fault_over,
            "decision": self.outages.decision,
        }

    def add(self, records: Iterable[Record]) -> None:
        handler_for = self._handlers.get
        for record in records:
            if handler := handler_for(record.event):
                handler(record)

    @property
    def settled(self) -> bool:
        """No message still waits to arrive or to be acknowledged."""
        return not self._open

    def sent_and_delivered(self) -> tuple[int, int]:
        return sum(c.sent for c in self._own.values()), sum(c.delivered for c in self._flows.values())

    def losses(self) -> Iterator[Loss]:
        for key, message in self._open.items():
            for receiver in message.awaited_by:
                yield Loss(
                    key, message.sender, receiver, message.sent_at, message.acked, message.dropped_because
                )

    def finish(self) -> None:
        """Whatever has not arrived by now is lost. Call it once."""
        self.outages.finish()
        for counts in self._own.values():
            routing.conclude(counts)
            protocols.conclude(counts)
        for loss in self.losses():
            self._flows[loss.sender, loss.receiver].acked_lost += loss.acked

    def close(self) -> None:
        self._open.close()

    def total(self) -> Counts:
        return Counts.sum([*self._own.values(), *self._flows.values()])

    def of_nodes(self, nodes: Collection[str]) -> Counts:
        """A delivery belongs to both its sender and its receiver."""
        flows = [c for (sender, receiver), c in self._flows.items() if sender in nodes or receiver in nodes]
        return Counts.sum([*(self._own[node] for node in nodes), *flows])

    def per_node(self, nodes: Iterable[str]) -> Iterator[tuple[str, Counts]]:
        """`of_nodes` for each node alone, without a pass over all flows for each."""
        parts = {node: [self._own[node]] for node in nodes}
        for ends, counts in self._flows.items():
            for node in dict.fromkeys(ends):
                parts[node].append(counts)
        return ((node, Counts.sum(counts)) for node, counts in parts.items())

    def _run(self, record: Record) -> None:
        self._warmup = self.outages.warmup = record.warmup

    def _overlay(self, record: Record) -> None:
        self._overlay_of |= dict.fromkeys(record.nodes, record.nodes[0])

    def _reach(self, record: Record) -> str:
        broker: str = record.broker
        return broker if record.to or record.topic[:1] == "$" else self._overlay_of.get(broker, broker)

    def _wants(self, record: Record) -> None:
        self.outages.wants(record.node, broker := self._reach(record))
        if topics.has_wildcard(record.topic):
            self._filters[broker].append((record.node, record.topic))
        else:
            self._exact[broker, record.topic].append(record.node)
        self._audiences.clear()

    def _audience(self, broker: str, topic: str) -> tuple[str, ...]:
        if (broker, topic) not in self._audiences:
            nodes = (node for node, wanted in self._filters[broker] if topics.matches(wanted, topic))
            self._audiences[broker, topic] = tuple(
                dict.fromkeys([*self._exact.get((broker, topic), ()), *nodes])
            )
        return self._audiences[broker, topic]

    def _generated(self, record: Record) -> None:
        if record.t >= self._warmup:
            self._own[record.node].generated += 1

    def _sent(self, record: Record) -> None:
        if record.t < self._warmup:
            return
        sender = record.node
        self._own[sender].sent += 1
        broker = self._reach(record) if self._overlay_of else record.broker
        receivers = (record.to,) if record.to else self._audience(broker, record.topic)
        for receiver in receivers:
            flow = self._flows[sender, receiver]
            if not flow.expected:
                self._first_expected[sender, receiver] = split_id(record.id)[1]
            flow.expected += 1
        if self.outages.onsets:
            self.outages.sent(receivers, broker)
        if receivers or record.ack:
            self._open.add(record.id, OpenMessage(sender, broker, record.t, receivers, record.ack))

    def _retransmitted(self, record: Record) -> None:
        if self._open.get(record.id):
            self._own[record.node].retransmissions += 1

    def _acknowledged(self, record: Record) -> None:
        message = self._open.get(record.id)
        if message is None or not message.awaits_ack:
            return
        message.awaits_ack, message.acked = False, True
        counts = self._own[record.node]
        counts.acked += 1
        counts.rtt_sum += record.t - message.sent_at
        if not message.awaited_by:
            self._open.remove(record.id)

    def _received(self, record: Record) -> None:
        key, receiver = record.id, record.node
        message = self._open.get(key)
        if message is None or receiver not in message.awaited_by:
            sender, number = split_id(key)
            # Earlier numbers were sent in the warm-up, or retained from before the receiver wanted them.
            if number >= self._first_expected.get((sender, receiver), math.inf):
                self._flows[sender, receiver].duplicates += 1
            return
        if self.outages.onsets:
            self.outages.arrived(receiver, message.broker, message.sent_at, record.t)
        if self._on_delivery:
            self._on_delivery(message.sender, receiver, message.sent_at, record.t)
        latency = record.t - message.sent_at
        flow = self._flows[message.sender, receiver]
        flow.delivered += 1
        flow.last_arrival = record.t
        flow.latency_sum += latency
        flow.latencies[latency_bin(latency)] += 1
        awaited = message.awaited_by
        position = awaited.index(receiver)
        message.awaited_by = awaited[:position] + awaited[position + 1 :] if len(awaited) > 1 else ()
        if not message.awaited_by and not message.awaits_ack:
            self._open.remove(key)

    def _dropped(self, record: Record) -> None:
        if message := self._open.get(record.id):
            message.dropped_because = record.why

    def _untracked(self, record: Record) -> None:
        if record.t >= self._warmup:
            self._own[record.node].untracked += 1

    def _measured(self, record: Record) -> None:
        if record.t >= self._warmup:
            counts = self._own[record.node]
            for name, value in record.values.items():
                counts.add_measure(name, Measure.of(value))

    def _counts(self, record: Record) -> None:
        for name in record.values:
            self._own[record.node].add_measure(name, Measure())

    def _table(self, record: Record) -> None:
        self.tables[record.of][record.node] = record.values

    def _traffic(self, record: Record) -> None:
        """Each record counts what a node has sent since its last; one is made as the warm-up ends."""
        if not record.warmup:
            counts = self._own[record.node]
            counts.packets += record.packets
            counts.bytes += record.bytes
            counts.packets_in += record.packets_in
            counts.bytes_in += record.bytes_in
