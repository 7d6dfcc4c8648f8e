"""Does the first broker's part: finds who wants a publication, and holds it until each of them has it."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count

from motebed.nodes.mqtt.routing.packets import DataPacket, Interest, Publication, Receipt, Route
from motebed.nodes.mqtt.routing.retained import RetainedMessages
from motebed.nodes.mqtt.routing.settings import Routing
from motebed.topics import any_matches

_LONGEST_BACK_OFF = 16
NO_ROUTE, NO_ROOM = "no route to ", "no room in the buffer for "
"""Why a publication is dropped. The name of the broker that wanted it follows."""
_MOST_AUDIENCES = 50_000


@dataclass(slots=True)
class _Held:
    publication: Publication
    taken_at: float
    serial: int
    is_replay: bool = False
    given_to: set[str] = field(default_factory=set)


@dataclass
class _Consumer:
    """Tracks another broker: what it wants, the route to it, and what it has yet to acknowledge."""

    interest: Interest
    route: Route | None = None
    unreachable_since: float = math.inf
    held: deque[_Held] = field(default_factory=deque)
    oldest: int = 1
    """The sequence number of the first publication that is held."""
    waiting_since: float = 0.0
    back_off: int = 1


class Dispatch:
    def __init__(
        self,
        name: str,
        epoch: float,
        settings: Routing,
        retained: RetainedMessages,
        forward: Callable[[DataPacket], object],
        drop: Callable[[Publication, str], object],
    ) -> None:
        self._origin = name, epoch
        self._settings = settings
        self._retained = retained
        self._forward = forward
        self._drop = drop
        self._consumers: dict[str, _Consumer] = {}
        self._audiences: dict[str, list[str]] = {}
        self._recent: deque[_Held] = deque(maxlen=settings.buffer)
        """The latest publications, for an interest that is older than they are but was still on its way."""
        self._serials = count(1)

    def take(self, publication: Publication, now: float) -> None:
        """Sends a publication of this broker's clients to each consumer that wants it."""
        topic = publication.topic
        if topic not in self._audiences:
            if len(self._audiences) >= _MOST_AUDIENCES:
                self._audiences.clear()
            consumers = self._consumers.items()
            self._audiences[topic] = [name for name, c in consumers if c.interest.matches(topic)]
        held = _Held(publication, now, next(self._serials))
        self._recent.append(held)
        flood = held.serial if self._settings.method == "flood" else 0
        self._give(held, self._audiences[topic], now, flood)

    def acknowledged(self, receipt: Receipt, now: float) -> None:
        """Releases what a receipt covers. If it answers a probe and shows a gap, the rest goes again."""
        consumer = self._consumers.get(receipt.consumer)
        if consumer is None or receipt.epoch != self._origin[1]:
            return
        was_probed = consumer.back_off > 1
        while consumer.held and consumer.oldest <= receipt.up_to:
            self._release_oldest(consumer)
            consumer.waiting_since, consumer.back_off = now, 1
        if was_probed and receipt.has_gap:
            self._send_again(receipt.consumer, consumer, now)

    def reroute(self, routes: Mapping[str, Route], now: float) -> None:
        """Takes in new routes, and resends what is held for each consumer with a new path or a new agent."""
        self._audiences.clear()
        for name, consumer in self._consumers.items():
            if name not in routes and consumer.route:
                consumer.route, consumer.unreachable_since = None, now
        for name, route in routes.items():
            consumer = self._consumers.setdefault(name, _Consumer(Interest((-math.inf, 0), {})))
            before, consumer.route, consumer.unreachable_since = consumer.route, route, math.inf
            if (
                before is None
                or before.path != route.path
                or before.interest.version[0] != route.interest.version[0]
            ):
                self._send_again(name, consumer, now)
            if route.interest.version > consumer.interest.version:
                self._catch_up(name, consumer, route.interest, now)
        for name in routes:
            self._give_late(self._held_for_moved_clients(self._consumers[name]), name, now)

    def tick(self, now: float) -> None:
        """Gives up on consumers that have been unreachable for `hold`, and probes those that are late."""
        settings = self._settings
        while self._recent and self._recent[0].taken_at < now - settings.hold:
            self._recent.popleft()
        for name, consumer in self._consumers.items():
            if now > consumer.unreachable_since + settings.hold:
                consumer.interest, consumer.unreachable_since = Interest((-math.inf, 0), {}), math.inf
                self._audiences.clear()
                while consumer.held:
                    self._drop(self._release_oldest(consumer), NO_ROUTE + name)
            elif consumer.route and consumer.held:
                timeout = (settings.timeout + 2 * consumer.route.delay) * consumer.back_off
                if now > consumer.waiting_since + timeout:
                    # The path may only be slow. The receipt for the newest tells whether any is missing.
                    consumer.waiting_since = now
                    consumer.back_off = min(2 * consumer.back_off, _LONGEST_BACK_OFF)
                    newest = consumer.oldest + len(consumer.held) - 1
                    self._send(consumer.held[-1], {name: (newest, consumer.oldest)})

    def _catch_up(self, name: str, consumer: _Consumer, interest: Interest, now: float) -> None:
        """Sends a consumer the retained and recent publications that its new filters match."""
        before, consumer.interest = consumer.interest.filters, interest
        new = {each: since for each, since in interest.filters.items() if before.get(each) != since}
        if not new:
            return
        earliest = min(new.values())
        missed = [
            held
            for held in self._recent
            if held.publication.time >= earliest
            and name not in held.given_to
            and any_matches(
                (f for f, since in new.items() if since <= held.publication.time), held.publication.topic
            )
        ]
        coming = {id(held.publication) for held in missed}
        for publication in self._retained.own():
            if id(publication) not in coming and any_matches(new, publication.topic):
                self._give(_Held(publication, now, next(self._serials), is_replay=True), [name], now)
        self._give_late([*missed, *self._held_for_moved_clients(consumer)], name, now)

    def _held_for_moved_clients(self, consumer: _Consumer) -> Iterator[_Held]:
        """Yields what is held for unreachable brokers under filters that this consumer has too.

        A filter of a lost broker that turns up at another is taken for a client that has moved.
        """
        for gone in self._consumers.values():
            if gone.route or not gone.held:
                continue
            if moved := consumer.interest.filters.keys() & gone.interest.filters:
                yield from (held for held in gone.held if any_matches(moved, held.publication.topic))

    def _give_late(self, late: Iterable[_Held], name: str, now: float) -> None:
        for held in sorted(late, key=lambda held: held.serial):
            if name not in held.given_to:
                self._give(held, [name], now)

    def _give(self, held: _Held, names: list[str], now: float, flood: int = 0) -> None:
        """Sends a publication to these consumers. One that is retained or has a QoS is also held."""
        publication, to = held.publication, {}
        held.given_to.update(names)
        for name in names:
            consumer, number = self._consumers[name], 0
            if publication.qos or publication.retain:
                if len(consumer.held) >= self._settings.buffer:
                    self._drop(self._release_oldest(consumer), NO_ROOM + name)
                if not consumer.held:
                    consumer.waiting_since = now
                number = consumer.oldest + len(consumer.held)
                consumer.held.append(held)
            if consumer.route:
                to[name] = number, consumer.oldest
            elif not number:
                self._drop(publication, NO_ROUTE + name)
        if to or flood:
            self._send(held, to, flood)

    def _send_again(self, name: str, consumer: _Consumer, now: float) -> None:
        consumer.waiting_since, consumer.back_off = now, 1
        for number, held in enumerate(consumer.held, consumer.oldest):
            self._send(held, {name: (number, consumer.oldest)})

    def _send(self, held: _Held, to: dict[str, tuple[int, int]], flood: int = 0) -> None:
        name, epoch = self._origin
        self._forward(DataPacket((name,), epoch, to, held.publication, held.is_replay, flood))

    @staticmethod
    def _release_oldest(consumer: _Consumer) -> Publication:
        consumer.oldest += 1
        return consumer.held.popleft().publication
