"""Finds the messages of tracked programs in packets, though their payloads hold no id.

A packet that leaves a tracked node is joined to the ledger's `sent` record of the same name, topic and time.
From there on the payload itself is followed. Where a program sends the same payload again and again, a packet
gets an id only if just one of those messages can be due at its receiver.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from motebed.bridges import spread
from motebed.nodes.bridging import bridges_among
from motebed.nodes.dissection.latest import Latest
from motebed.nodes.node import Peer
from motebed.nodes.tracking.settings import track_of
from motebed.results.ledger_reader import Record
from motebed.results.packet_log import ARRIVED, PacketRecord
from motebed.results.sightings import sight

LOOK_AHEAD = 0.05
"""How far the times that tracking and recording give to one packet may differ, in seconds."""

_MOST_MESSAGES = 50_000
_MOST_ALIKE = 256


@dataclass(slots=True)
class _Series:
    """Holds the messages that have one payload and one topic."""

    ids: deque[tuple[str | None, float]] = field(default_factory=lambda: deque(maxlen=_MOST_ALIKE))
    """The latest ones, each with the earliest time at which another node can have had it."""
    count: int = 0
    holders: set[str | None] = field(default_factory=set)
    """The nodes that it has been sent to, and that can pass it on."""
    passed: dict[str | None, int] = field(default_factory=dict)
    """By receiver, how many of the messages lie behind it."""


class TrackedMessages:
    def __init__(self, peers: Mapping[str, Peer]) -> None:
        self.tracks = {name: track for name, peer in peers.items() if (track := track_of(peer.settings))}
        self._bridges = bridges_among(peers) if self.tracks else []
        self._unjoined: Latest[deque[Record]] = Latest(_MOST_MESSAGES)
        """By sender and name, each `sent` that has yet to show in a packet."""
        self._resent: Latest[tuple[float, Record]] = Latest(_MOST_MESSAGES)
        """By sender and name, when a message was last sent again, and its `sent`."""
        self._received: deque[Record] = deque(maxlen=_MOST_MESSAGES)
        """The arrivals that have been noted ahead of their time."""
        self._sent: Latest[Record] = Latest(_MOST_MESSAGES)
        self._series: Latest[_Series] = Latest(_MOST_MESSAGES)
        self._places: Latest[list[tuple[_Series, int]]] = Latest(_MOST_MESSAGES)
        """By id, where the message stands in its series."""

    def note(self, record: Record) -> None:
        if record.event == "received":
            self._received.append(record)
        elif record.node not in self.tracks:
            return
        elif record.event == "sent" and self._sent.get(record.id) is None:
            self._sent[record.id] = record
            self._unjoined.setdefault((record.node, record.name), deque(maxlen=_MOST_ALIKE)).append(record)
        elif record.event == "retransmitted" and (sent := self._sent.get(record.id)):
            self._resent[sent.node, sent.name] = record.t, sent

    def identify(
        self,
        packet: PacketRecord,
        target: str | None,
        payload: bytes,
        topic: str | None,
        *,
        is_retained: bool,
    ) -> str | None:
        """Returns the id of the message that a packet's payload is, if that can be known."""
        sender, now, content = packet.path[0], packet.times[0], hash(payload)
        self._take_arrivals(now)
        series, sent = self._series.get((content, topic)), None
        if sender in self.tracks:
            sent = self._join(sender, now, payload, topic, is_first=series is None)
        if not sent and series and sender in series.holders:
            series.holders.add(target)
            return _passed_on(series, target, now, is_retained=is_retained)
        message: str | None = sent.id if sent else None
        if message and self._places.get(message):
            return message
        # One that has no id still counts, so that it is not taken for another with its payload.
        if sent or series:
            broker = sent.broker if sent else target
            stops = spread(self._bridges, broker, topic) if broker and topic else ()
            earliest = packet.times[-1] if packet.fate == ARRIVED else now
            places = []
            for each in {topic, *(stop.topic for stop in stops)}:
                series = self._series.setdefault((content, each), _Series())
                series.ids.append((message, earliest))
                series.count += 1
                series.holders.update((target, broker))
                places.append((series, series.count))
            self._places[message] = places
        return message

    def _take_arrivals(self, now: float) -> None:
        """Lets the ledger say how far each receiver has got, since packets alone may leave that open."""
        while self._received and self._received[0].t < now:
            record = self._received.popleft()
            for series, count in self._places.get(record.id) or ():
                series.passed[record.node] = max(series.passed.get(record.node, 0), count)

    def _join(
        self, sender: str, now: float, payload: bytes, topic: str | None, *, is_first: bool
    ) -> Record | None:
        """Returns the `sent` of a payload that leaves a tracked node. `is_first` says that it is new."""
        track = self.tracks[sender]
        sighting = sight(payload, [track.field] if track.field else ())
        name = sighting.values.get(track.field or "", sighting.text)
        waiting = self._unjoined.get((sender, name)) or self._unjoined.get((sender, name.strip())) or deque()
        # A program may print a message long before it can send it.
        since = -math.inf if track.sent else now - LOOK_AHEAD
        due = [
            each for each in waiting if since <= each.t <= now + LOOK_AHEAD and (each.topic or None) == topic
        ]
        # It may also print it afterwards, so without the wire only a message that has no like is sure.
        if due and (track.reads_wire or (is_first and len(due) == 1)):
            waiting.remove(due[0])
            return due[0]
        time, sent = self._resent.get((sender, name)) or (math.inf, None)
        return sent if sent and abs(time - now) <= LOOK_AHEAD and (sent.topic or None) == topic else None


def _passed_on(series: _Series, target: str | None, now: float, *, is_retained: bool) -> str | None:
    if series.count == 1:
        series.passed[target] = 1
        return series.ids[0][0]
    first, passed = series.count - len(series.ids), series.passed.get(target, 0)
    due = [
        (count, message)
        for count, (message, earliest) in enumerate(series.ids, first + 1)
        if count > passed and earliest <= now
    ]
    if is_retained or passed < first or len(due) != 1:
        return None
    series.passed[target], message = due[0]
    return message
