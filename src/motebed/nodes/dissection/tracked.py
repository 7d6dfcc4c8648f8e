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
        self._unjoined: Latest[deque[tuple[float, Record]]] = Latest(_MOST_MESSAGES)
        """By sender and name, each `sent` that has yet to show in a packet, with when it should."""
        self._sent: Latest[Record] = Latest(_MOST_MESSAGES)
        self._series: Latest[_Series] = Latest(_MOST_MESSAGES)
        self._places: Latest[list[tuple[_Series, int]]] = Latest(_MOST_MESSAGES)
        """By id, where the message stands in its series."""

    def note(self, record: Record) -> None:
        if record.event == "received":
            for series, count in self._places.get(record.id) or ():
                series.passed[record.node] = max(series.passed.get(record.node, 0), count)
        elif record.node not in self.tracks:
            return
        elif record.event == "sent" and self._sent.get(record.id) is None:
            self._sent[record.id] = record
            self._expect(record, record.t)
        elif record.event == "retransmitted" and (sent := self._sent.get(record.id)):
            self._expect(sent, record.t)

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
        sender, content = packet.path[0], hash(payload)
        sent = self._join(sender, packet.times[0], payload, topic) if sender in self.tracks else None
        series = self._series.get((content, topic))
        if not sent and series and sender in series.holders:
            series.holders.add(target)
            return _passed_on(series, target, packet.times[0], is_retained=is_retained)
        message: str | None = sent.id if sent else None
        if message and self._places.get(message):
            return message
        # One that has no id still counts, so that it is not taken for another with its payload.
        if sent or series:
            broker = sent.broker if sent else target
            stops = spread(self._bridges, broker, topic) if broker and topic else ()
            earliest = packet.times[-1] if packet.fate == ARRIVED else packet.times[0]
            places = []
            for each in {topic, *(stop.topic for stop in stops)}:
                series = self._series.setdefault((content, each), _Series())
                series.ids.append((message, earliest))
                series.count += 1
                series.holders.update((target, broker))
                places.append((series, series.count))
            self._places[message] = places
        return message

    def _expect(self, sent: Record, time: float) -> None:
        self._unjoined.setdefault((sent.node, sent.name), deque(maxlen=_MOST_ALIKE)).append((time, sent))

    def _join(self, sender: str, now: float, payload: bytes, topic: str | None) -> Record | None:
        track = self.tracks[sender]
        sighting = sight(payload, [track.field] if track.field else ())
        name = sighting.values.get(track.field or "", sighting.text)
        waiting = self._unjoined.get((sender, name)) or self._unjoined.get((sender, name.strip())) or deque()
        due = [each for each in waiting if each[0] <= now + LOOK_AHEAD and (each[1].topic or None) == topic]
        close = [each for each in due if each[0] >= now - LOOK_AHEAD]
        # A program may print a message long before it can send it.
        if not close and not (track.sent and len(due) == 1):
            return None
        found = (close or due)[0]
        waiting.remove(found)
        return found[1]


def _passed_on(series: _Series, target: str | None, now: float, *, is_retained: bool) -> str | None:
    if series.count == 1:
        series.passed[target] = 1
        return series.ids[0][0]
    first, passed = series.count - len(series.ids), series.passed.get(target, 0)
    due = [
        (count, message)
        for count, (message, earliest) in enumerate(series.ids, first + 1)
        if count > passed and earliest <= math.nextafter(now, math.inf)
    ]
    if is_retained or passed < first or len(due) != 1:
        return None
    series.passed[target], message = due[0]
    return message
