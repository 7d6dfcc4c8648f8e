"""Works out which tracked message an arrival is.

A message is known by its *key*, which is its payload, a field of that, or the id that its sender printed,
and by its *place*, which is its broker and topic, or its receiver. A whole payload that fits goes before a
field that does. Usually that leaves one message.

Where a program sends the same thing again and again, it leaves a *series*. A broker keeps a sender's order,
so each receiver works through a series from its oldest message. It passes over one that is probably lost:
because something later has overtaken it, or it met a dead connection, or a receiver with no subscription, or
its sender has stopped waiting for its answer. An arrival that finds no message left is one of those after
all, or else a duplicate.
"""

import math
from bisect import bisect_right, insort
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from motebed.bridges import Bridge, spread
from motebed.results.sightings import Sighting

Key = tuple[str, str]
"""The JSON field that names a message, or "" for its whole payload or printed id, and a digest."""
Place = tuple[str, str | None]
"""A broker and a topic, or a receiver and None."""

_MOST_REMEMBERED = 200_000
_MOST_PASSED_OVER = 1000
_MOST_PLACES = 50_000
_OVERDUE = 0.5


@dataclass(eq=False, slots=True)
class Message:
    """Describes one message of a tracked sender."""

    id: str | None
    """Its id in the ledger. One that was first sent in the drain has none, and is not counted."""
    sender: str
    places: tuple[Place, ...]
    wants_ack: bool
    sent_at: float
    last_sent_at: float
    is_stranded: Callable[[], bool] = lambda: False
    """Says whether the connection that last carried it has ended."""
    order: int = 0
    is_acknowledged: bool = False
    is_resent: bool = False
    is_refused: bool = False


@dataclass(eq=False, slots=True)
class Arrival:
    """Describes a payload that reached a node, or a line in which its program said so."""

    receiver: str
    time: float
    payload: Sighting
    topic: str | None = None
    stamp: str | None = None
    """The id that the payload carries, if a built-in role made it."""
    is_retained: bool = False
    is_repeated: bool = False
    """The protocol shows that this receiver has had this very message before."""
    source: str | None = None
    """The node that handed it over."""

    @property
    def keys(self) -> list[Key]:
        return [("", self.payload.digest), *self.payload.fields.items()]


@dataclass(eq=False, slots=True)
class _Progress:
    """Says how far one receiver has got in a series."""

    after: int = 0
    """The order of the last message that it has got or passed over."""
    latest: Message | None = None
    slowest: float | None = None
    """The longest that one of its messages has taken, from its last sending."""
    passed_over: deque[Message] = field(default_factory=lambda: deque(maxlen=_MOST_PASSED_OVER))


@dataclass(eq=False, slots=True)
class _Series:
    sender: str
    messages: list[Message] = field(default_factory=list)
    progress: dict[str, _Progress] = field(default_factory=dict)


class Matcher:
    """Remembers the latest messages, and pairs arrivals with them."""

    def __init__(self, reader: Callable[[str, str, str], str | None], bridges: Sequence[Bridge] = ()) -> None:
        """Takes a function that says as whom a receiver wants, at a broker, a topic.

        That is itself, or a shared subscription, whose members work through a series together, or None.
        """
        self.subscribed_at: defaultdict[tuple[str, str], float] = defaultdict(lambda: -math.inf)
        """By receiver and broker, when it last subscribed in a session that had nothing queued for it."""
        self.ambiguous: dict[str, None] = {}
        """The senders whose messages had to be told apart by their order."""
        self._reader = reader
        self._stops = lru_cache(_MOST_PLACES)(lambda *place: tuple(spread(bridges, *place)))
        self._series: dict[Key, dict[tuple[Place, str], _Series]] = {}
        """By key, and then by place and sender."""
        self._remembered: deque[tuple[Key, tuple[Place, str], bool]] = deque()
        """Each entry of a series, and whether it is its message's first."""
        self._messages = 0
        self._guessed: dict[_Progress, tuple[_Series, str]] = {}
        """The series, each with a receiver, whose arrivals could as well have been another sender's."""
        self._newest: dict[tuple[str, str, tuple[Place, ...]], int] = {}
        self._count = 0

    def add(self, message: Message, key: Key) -> None:
        """Makes a message known by a key. It may have several."""
        if is_first := not message.order:
            self._count += 1
            self._messages += 1
            message.order = self._count
        for place in message.places:
            origin = place, message.sender
            series = self._series.setdefault(key, {}).setdefault(origin, _Series(message.sender))
            insort(series.messages, message, key=_order)
            self._remembered.append((key, origin, is_first))
            is_first = False
        while self._messages > _MOST_REMEMBERED:
            self._forget(*self._remembered.popleft())

    def sent_with(self, key: Key, place: Place, sender: str) -> list[Message]:
        series = self._series.get(key, {}).get((place, sender))
        return series.messages if series else []

    def unattributed_loss(self) -> tuple[str, str] | None:
        """Returns a sender and a receiver, if a message is missing that may as well be another sender's."""
        for own, (series, receiver) in self._guessed.items():
            if own.passed_over or any(m.id and m.order > own.after for m in series.messages):
                return series.sender, receiver
        return None

    def knows(self, arrival: Arrival) -> bool:
        """Says whether any message could be this arrival."""
        return bool(self._candidates(arrival))

    def match(self, arrival: Arrival, *, is_final: bool) -> Message | None:
        """Returns the message that arrived, or None.

        Only with `is_final` does it take an arrival for a duplicate: a program may yet print its message.
        """
        candidates, receiver = self._candidates(arrival), arrival.receiver
        if len(candidates) > 1 or any(len(series.messages) > 1 for series in candidates):
            self.ambiguous.update({series.sender: None for series in candidates})
        if len({series.sender for series in candidates}) > 1:
            self._guessed.update({own: (series, receiver) for series, own in candidates.items()})
        progress = list(candidates.values())
        latest = max((each.latest for each in progress if each.latest), key=_order, default=None)
        if arrival.is_repeated and latest:
            return latest
        if arrival.is_retained and candidates:
            series = max(candidates, key=lambda series: series.messages[-1].order)
            candidates[series].after = series.messages[-1].order
            return self._taken(series.messages[-1], candidates[series], receiver)
        due = [(m, own) for series, own in candidates.items() for m in self._next(series, own, arrival)]
        if due:
            message, own = min(due, key=lambda pair: pair[0].order)
            own.after, own.slowest = (
                message.order,
                max(own.slowest or 0.0, arrival.time - message.last_sent_at),
            )
            return self._taken(message, own, receiver)
        behind = [each for each in progress if each.passed_over]
        if behind and not (latest and latest.is_resent):
            own = max(behind, key=lambda each: each.passed_over[-1].order)
            return self._taken(own.passed_over.pop(), own, receiver)
        return latest if is_final else None

    def _candidates(self, arrival: Arrival) -> dict[_Series, _Progress]:
        """Returns the series that an arrival may belong to. Those that its receiver wants come first."""
        receiver, topic = arrival.receiver, arrival.topic
        for key in arrival.keys:
            meant: dict[_Series, str] = {}
            astray: dict[_Series, str] = {}
            for ((node, sent_to), _), series in self._series.get(key, {}).items():
                if sent_to is None:
                    (meant if node == receiver else astray)[series] = receiver
                    continue
                for stop in self._stops(node, sent_to):
                    if topic in (None, stop.topic):
                        reader = self._reader(receiver, stop.broker, stop.topic)
                        (meant if reader else astray)[series] = reader or receiver
            if meant or (astray and not arrival.stamp):
                found = meant or astray
                direct = {series: name for series, name in found.items() if series.sender == arrival.source}
                return {s: s.progress.setdefault(name, _Progress()) for s, name in (direct or found).items()}
        return {}

    def _next(self, series: _Series, own: _Progress, arrival: Arrival) -> Iterator[Message]:
        """Yields the oldest message that the receiver still awaits, if any, and passes over lost ones."""
        messages = series.messages
        for position in range(bisect_right(messages, own.after, key=_order), len(messages)):
            message = messages[position]
            if message.sent_at > arrival.time:
                return
            following = messages[position + 1] if position + 1 < len(messages) else None
            if not (
                self._is_probably_lost(message, arrival.receiver)
                or _is_abandoned(message, following, own, arrival)
            ):
                yield message
                return
            own.after = message.order
            own.passed_over.append(message)

    def _is_probably_lost(self, message: Message, receiver: str) -> bool:
        return (
            message.order < self._newest.get((receiver, message.sender, message.places), 0)
            or message.last_sent_at < self.subscribed_at.get((receiver, message.places[0][0]), -math.inf)
            or message.is_refused
            or (not message.is_acknowledged and message.is_stranded())
        )

    def _taken(self, message: Message, own: _Progress, receiver: str) -> Message:
        own.latest = message
        flow = receiver, message.sender, message.places
        self._newest[flow] = max(self._newest.get(flow, 0), message.order)
        return message

    def _forget(self, key: Key, origin: tuple[Place, str], is_first: bool) -> None:
        self._messages -= is_first
        origins = self._series[key]
        del origins[origin].messages[0]
        if not origins[origin].messages:
            for own in origins.pop(origin).progress.values():
                self._guessed.pop(own, None)
        if not origins:
            del self._series[key]


def _is_abandoned(message: Message, following: Message | None, own: _Progress, arrival: Arrival) -> bool:
    """Says whether a sender went on to its next request with no answer to this one, which is long overdue.

    No broker lies between, to keep it and hand it over late.
    """
    is_unanswered = message.wants_ack and not message.is_acknowledged and message.places[0][1] is None
    if not is_unanswered or following is None or own.slowest is None:
        return False
    return message.last_sent_at + 2 * own.slowest + _OVERDUE < following.sent_at <= arrival.time


def _order(message: Message) -> int:
    return message.order
