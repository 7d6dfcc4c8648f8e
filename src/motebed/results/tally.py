"""Settles the fate of every message in one pass over the ledger. It knows no engine.

Each record goes to the handler of its event. A `sent` record opens a message, and its route (`routes.py`)
says which receivers await it. Each first arrival takes one receiver off that list, and the message is
forgotten once the list is empty and no acknowledgement is due. An arrival that is not awaited is looked up in
the sender's history of routes, which tells a duplicate from a misdelivery. `finish` takes what is still
awaited as lost, and asks `causes` why. Messages sent in the warm-up are never opened.

Counts are kept in two places. What a node itself did, such as sending, is in its own counts. What became of a
message is in the counts of its flow, which belong to the sender, the receiver and every node between. The
metrics of any set of nodes are then a sum in which no message counts twice.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from typing import Any

import msgspec

from motebed.results.causes.cause import Cause
from motebed.results.causes.evidence import Evidence
from motebed.results.causes.inquiry import is_cut_off
from motebed.results.counts import Counts, Measure, latency_bin
from motebed.results.layout import Layout
from motebed.results.ledger import split_id
from motebed.results.ledger_reader import Record
from motebed.results.losses import Loss, explain_losses
from motebed.results.metrics import conclude
from motebed.results.moves import Moves
from motebed.results.open_messages import OpenMessage, OpenMessages, SpareCopies, Spool
from motebed.results.outages import Outages
from motebed.results.own_metrics import counts_in_warmup
from motebed.results.radio_energy import charge_by_airtime
from motebed.results.recovery import Recovery
from motebed.results.routes import Pair, Routes
from motebed.results.traffic import Traffic


def _call_both(first: Callable[[Record], None], second: Callable[[Record], None], record: Record) -> None:
    first(record)
    second(record)


class Tally:
    def __init__(self, on_delivery: Callable[[str, str, float, float], None] | None = None) -> None:
        """Starts empty.

        `on_delivery` gets each first arrival's sender, receiver, and times sent and received.
        """
        self._on_delivery = on_delivery
        self.on_first_arrival: Callable[[Record, float], None] | None = None
        """Is given the record of each first arrival, and the time at which its message was sent."""
        self._warmup = 0.0
        self._duration = math.inf
        self._own: defaultdict[str, Counts] = defaultdict(Counts)
        self._open = OpenMessages()
        self._spare_copies = SpareCopies()
        self._losses = Spool()
        self._declared: dict[tuple[str, str | None], Record] = {}
        """The first `will_send` record of each sender for each receiver."""
        self._currents: list[Record] = []
        self._is_finished = False
        self._traffic = Traffic(self._own)
        self.layout = Layout()
        self.routes = Routes(self.layout)
        self.outages = Outages(self._own)
        self.recovery = Recovery(self.outages)
        self.evidence = Evidence(self.layout)
        self.duplicates, self.misdelivered = Spool(), Spool()
        """For each such arrival, a row of the message, its sender, the receiver and the time."""
        self.unheard: defaultdict[str, dict[str, None]] = defaultdict(dict)
        """By sender, the topics to which it sent a message that nobody wanted."""
        self.tables: defaultdict[str, dict[str, list[dict[str, Any]]]] = defaultdict(dict)
        """By table and then by node, the rows that the node gave last."""
        self.unmeasured: defaultdict[str, list[str]] = defaultdict(list)
        """By metric, the nodes that cannot count their share of it."""
        self._handlers = self._with_evidence(
            run=self._run,
            overlay=self.layout.overlay,
            bridge=self.layout.bridge,
            will_send=self._will_send,
            wants=self._wants,
            unwants=self._unwants,
            awaits_readings=self._awaits_readings,
            done_sending=self.recovery.finished,
            generated=self._generated,
            sent=self._sent,
            retransmitted=self._retransmitted,
            acknowledged=self._acknowledged,
            received=self._received,
            dropped=self._dropped,
            packet_lost=self._packet_lost,
            untracked=self._untracked,
            measured=self._measured,
            counts=self._counts,
            table=self._table,
            radio_currents=self._currents.append,
            traffic=self._traffic.add,
            watched_brokers=self.outages.watches,
            link_blackout=self.outages.blackout,
            unmeasured=self._unmeasured,
            fault=self.outages.fault,
            fault_over=self.outages.fault_over,
            decision=self.outages.decision,
        )

    def add(self, records: Iterable[Record]) -> None:
        handler_for = self._handlers.get
        for record in records:
            if handler := handler_for(record.event):
                handler(record)

    @property
    def settled(self) -> bool:
        """Whether no message still waits to arrive or to be acknowledged, and no death to be detected."""
        return not self._open and not self.outages.awaits_detection

    def sent_and_delivered(self) -> tuple[int, int]:
        return sum(c.sent for c in self._own.values()), sum(c.delivered for c in self.routes.flows.values())

    def losses(self) -> Iterator[Loss]:
        """Yields each pair that has not arrived, with its cause."""
        if self._is_finished:
            return (Loss(*row) for row in self._losses)
        return (loss for loss, *_ in explain_losses(self._open, self.routes, self.evidence))

    def finish(self) -> None:
        """Takes whatever has not arrived by now as lost. Call it once."""
        for (sender, _), sends in self._declared.items():
            # A sender that a fault silenced before its first message still owes its receivers data.
            if not self.recovery.has_finished(sender):
                self.routes.of(msgspec.structs.replace(sends, t=math.inf))
        for loss, (pair, counts), case in explain_losses(self._open, self.routes, self.evidence):
            if loss.acked:
                counts.acked_lost += 1
            if loss.cause == Cause.UNDER_WAY:
                counts.under_way += 1
            self._losses.add(*vars(loss).values())
            if self.outages.onsets and is_cut_off(case, loss.cause):
                self.recovery.cut_off.add(pair)
        for pair in self.recovery.finish(self.routes.pairs.values()):
            self.outages.is_owed(pair.receiver, pair.reach)
        self.outages.finish(self.layout.members)
        self._traffic.finish()
        for record in (each for each in self._currents if not each.node):
            for node in record.nodes:
                charge_by_airtime(self._own[node], record)
        for counts in self._own.values():
            conclude(counts)
        self._is_finished = True

    def close(self) -> None:
        for each in (self._open, self._losses, self.duplicates, self.misdelivered):
            each.close()

    def total(self) -> Counts:
        return Counts.sum([*self._own.values(), *self.routes.flows.values()])

    def of_nodes(self, nodes: Collection[str]) -> Counts:
        """Sums these nodes' counts. A message belongs to its sender, its receiver and the nodes between."""
        return Counts.sum([*(self._own[node] for node in nodes), *self.routes.flows_through(nodes)])

    def per_node(self, nodes: Iterable[str]) -> Iterator[tuple[str, Counts]]:
        """Yields `of_nodes` for each node alone, without a pass over all flows for each."""
        by_node = self.routes.flows_by_node(dict.fromkeys(nodes))
        return ((node, Counts.sum([self._own[node], *flows])) for node, flows in by_node)

    def _with_evidence(self, **handlers: Callable[[Record], None]) -> dict[str, Callable[[Record], None]]:
        moves = Moves(self.layout, self.routes)
        for event, handler in (*moves.handlers().items(), *self.evidence.handlers().items()):
            handlers[event] = partial(_call_both, handlers[event], handler) if event in handlers else handler
        return handlers

    def _run(self, record: Record) -> None:
        self._warmup = self.outages.warmup = record.warmup
        self._duration = self.outages.duration = self._traffic.duration = record.duration or math.inf

    def _will_send(self, record: Record) -> None:
        self.layout.sends.setdefault(record.node, record)
        self._declared.setdefault((record.node, record.to), record)

    def _wants(self, record: Record) -> None:
        receiver = self.layout.wants(record)
        self.routes.reconsider()
        self.outages.wants(receiver, self.layout.reach(record.broker, record.topic))

    def _unwants(self, record: Record) -> None:
        receiver = self.layout.unwants(record)
        self.routes.reconsider()
        for pair in self.routes.pairs_to(receiver):
            if not self.layout.still_wants(receiver, pair.reach):
                self.recovery.released(pair, record.t)

    def _awaits_readings(self, record: Record) -> None:
        self.recovery.proxies.add(record.via)
        pair = self._sensor_pair(record.of, record.via, record.node)
        pair.began = min(pair.began, record.t)

    def _sensor_pair(self, sensor: str, proxy: str, observer: str) -> Pair:
        return self.routes.pair(sensor, observer, None, None, self.routes.flows[sensor, proxy, observer])

    def _generated(self, record: Record) -> None:
        if record.t >= self._warmup:
            self._own[record.node].generated += 1

    def _sent(self, record: Record) -> None:
        sender, now, route = record.node, record.t, self.routes.of(record)
        history, number = self.routes.histories[sender], split_id(record.id)[1]
        if now < self._warmup:
            history.add(number, None)
            for pair, _ in route.flows.values():
                pair.began = min(pair.began, now)
            return
        self._own[sender].sent += 1
        if now > self._duration:
            self._traffic.active_at[sender] = now
        receivers = route.receivers
        if message := self._open.recent(record.id):
            # One message may be sent to several nodes in turn.
            earlier = self.routes.all[message.route]
            receivers = tuple(receiver for receiver in receivers if receiver not in earlier.flows)
            route = self.routes.joined(earlier, route)
            message.awaited_by = (*message.awaited_by, *receivers)
            message.route = route.number
        elif receivers or record.ack:
            message = OpenMessage(sender, route.reach, now, receivers, record.ack, route=route.number)
            message.readings, message.name, message.expiry = record.readings, record.name, record.expiry
            self._open.add(record.id, message)
        history.add(number, route)
        for receiver in receivers:
            pair, counts = route.flows[receiver]
            counts.expected += 1
            pair.last_sent = now
            if now < pair.began:
                pair.began = now
        if not route.receivers and len(self.unheard[sender]) < 3:
            self.unheard[sender][f"{record.topic!r} at {record.broker}"] = None
        if self.outages.onsets:
            self.outages.sent(tuple(each for each in receivers if each not in route.bridges), route.reach)
            for receiver in route.bridges:
                self.outages.is_owed(receiver, route.flows[receiver][0].reach)

    def _retransmitted(self, record: Record) -> None:
        if message := self._open.get(record.id):
            self._own[record.node].retransmissions += 1
            self._traffic.active_at[message.sender] = message.resent_at = record.t

    def _acknowledged(self, record: Record) -> None:
        message = self._open.get(record.id)
        if message is None or not message.awaits_ack or message.refused_at >= message.resent_at:
            return
        message.awaits_ack, message.acked, message.acked_at = False, True, record.t
        if record.t > self._duration:
            self._traffic.active_at[message.sender] = record.t
        counts = self._own[record.node]
        counts.acked += 1
        counts.rtt_sum += record.t - message.sent_at
        if not message.awaited_by:
            self._open.remove(record.id)

    def _received(self, record: Record) -> None:
        key, receiver, now = record.id, record.node, record.t
        message = self._open.get(key)
        if message and receiver not in message.awaited_by:
            receiver = self.layout.among(receiver, message.awaited_by)
        if message is None or receiver is None:
            self._arrived_unawaited(key, record.node, now)
            return
        # A broker may send one copy for a client's own subscription and for its shared ones.
        for share in self.layout.shares.get(record.node, ()):
            if share != receiver and share in message.awaited_by:
                self._deliver(message, share, record)
                self._spare_copies.allow(key, share)
        self._deliver(message, receiver, record)
        if not message.awaited_by and not message.awaits_ack:
            self._open.remove(key)

    def _deliver(self, message: OpenMessage, receiver: str, record: Record) -> None:
        now = record.t
        pair, counts = self.routes.all[message.route].flows[receiver]
        sent_at = message.sent_at
        if now >= self.evidence.next_blackout:
            self.evidence.reach_time(now)
        pair.note_arrival(sent_at, now, self.evidence.changes)
        if self.evidence.last_break is not None:
            pair.note_resumption(sent_at, self.evidence.last_break)
        if receiver != record.node and receiver in self.layout.members:
            pair.as_seen_by(record.node).note_arrival(sent_at, now, self.evidence.changes)
            counts.expected -= 1
            counts = self.routes.share_of(counts, record.node)
            counts.expected += 1
        if self.outages.onsets:
            self._note_recovery(message, pair, now)
        if now > self._duration:
            self._traffic.active_at[message.sender] = now
        if self._on_delivery:
            self._on_delivery(message.sender, record.node, sent_at, now)
        if self.on_first_arrival:
            self.on_first_arrival(record, sent_at)
        counts.delivered += 1
        counts.last_arrival = now
        counts.latency_sum += now - sent_at
        counts.latencies[latency_bin(now - sent_at)] += 1
        message.reached(receiver)

    def _note_recovery(self, message: OpenMessage, pair: Pair, now: float) -> None:
        """Reports an arrival that may end an outage. A cached reading is as old as when it was taken."""
        readings = message.readings or {}
        made_at = min(message.sent_at, max(readings.values(), default=math.inf))
        self.outages.arrived(pair.receiver, pair.reach, made_at, now)
        if not readings:
            self.recovery.arrived(pair, made_at, now)
        for sensor, taken_at in readings.items():
            self.recovery.arrived(self._sensor_pair(sensor, message.sender, pair.receiver), taken_at, now)

    def _arrived_unawaited(self, key: str, receiver: str, now: float) -> None:
        if self._spare_copies.take(key, self.layout.shares.get(receiver, ())):
            return
        sender, number = split_id(key)
        history = self.routes.histories[sender]
        route = history.route_of(number)
        if route is None and not history.has_forgotten(number):
            # It was sent in the warm-up.
            return
        if route and receiver in route.flows:
            counts = route.flows[receiver][1]
        elif route and (share := self.layout.among(receiver, route.flows)):
            counts = route.flows[share][1]
            counts = self.routes.share_of(counts, receiver) if share in self.layout.members else counts
        elif (
            route
            and route.broker
            and route.topic
            and self.layout.among(receiver, self.layout.served(route.broker, route.topic))
        ):
            # It was retained, or queued, from before the receiver wanted it.
            return
        elif not route and (pair := self.routes.any_pair(sender, receiver)):
            counts = pair.counts
        else:
            self.routes.astray(route, sender, receiver, now).misdelivered += 1
            self.misdelivered.add(key, sender, receiver, now)
            return
        counts.duplicates += 1
        self.duplicates.add(key, sender, receiver, now)

    def _dropped(self, record: Record) -> None:
        if (message := self._open.get(record.id)) is None:
            return
        message.dropped_because = record.why
        if record.client:
            self.evidence.names_drops.add(record.node)
        receiver = self.evidence.node_of(record.client) if record.client else record.to
        is_refusal = record.cause == Cause.REFUSED and record.node == message.sender
        cause, why = record.cause or Cause.DROPPED, record.why
        if is_refusal and message.is_dropped_by_gateway and message.drops and "" in message.drops:
            # The sender knows only the gateway's error code, and the gateway has said what lay behind it.
            _, cause, why = message.drops[""]
        message.is_dropped_by_gateway |= record.node in self.evidence.holders
        message.note(receiver, cause, why, record.t)
        if not is_refusal:
            return
        message.refused_at = record.t
        if message.acked:
            # An empty ACK promised a response, and that has turned the message down.
            message.acked, counts = False, self._own[record.node]
            counts.acked -= 1
            counts.rtt_sum -= message.acked_at - message.sent_at

    def _packet_lost(self, record: Record) -> None:
        if message := self._open.get(record.id):
            message.note_lost_packet(record.to, record.cause, record.why, record.t)

    def _untracked(self, record: Record) -> None:
        if record.t >= self._warmup:
            self._own[record.node].untracked += 1

    def _measured(self, record: Record) -> None:
        for name, value in record.values.items():
            if record.t >= self._warmup or counts_in_warmup(name):
                self._own[record.node].add_measure(name, Measure.of(value))

    def _counts(self, record: Record) -> None:
        for name in record.values:
            self._own[record.node].add_measure(name, Measure())

    def _unmeasured(self, record: Record) -> None:
        for metric in record.values:
            self.unmeasured[metric].append(record.node)

    def _table(self, record: Record) -> None:
        self.tables[record.of][record.node] = record.values
