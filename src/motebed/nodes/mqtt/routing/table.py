"""Keeps one broker's routing table, by a distributed form of the paper's Algorithm 2.

It knows only its own neighbours.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

from motebed.nodes.mqtt.routing.packets import Hello, Interest, Route
from motebed.nodes.mqtt.routing.settings import Routing

_DELAY_SAMPLES = 8
_WORTH_A_NEW_ROUTE = 0.2
"""A link's delay must change by this share, and by a millisecond, so that noise moves no route."""


@dataclass
class _Neighbour:
    heard_at: float = -math.inf
    version: tuple[float, int] | None = None
    routes: list[Route] = field(default_factory=list)
    has: tuple[float, int] | None = None
    clock_offset: float | None = None
    samples: deque[float] = field(default_factory=lambda: deque(maxlen=_DELAY_SAMPLES))
    delay: float = 0.0

    @property
    def is_up(self) -> bool:
        """Returns whether each side hears the other."""
        return self.version is not None and self.has is not None and bool(self.samples)


class RoutingTable:
    def __init__(
        self,
        name: str,
        neighbours: Iterable[str],
        settings: Routing,
        epoch: float,
        send: Callable[[str, Hello], object],
    ) -> None:
        self.name = name
        self.interest = Interest((epoch, 0), {})
        self.routes: dict[str, Route] = {}
        """The best route to each consumer."""
        self._neighbours = {neighbour: _Neighbour() for neighbour in neighbours}
        self._settings = settings
        self._send = send
        self._version = epoch, 0
        self._offers = [Route((name,), 0, 0.0, self.interest)]
        self._owed_a_hello: dict[str, None] = {}
        self._is_outdated = False

    @property
    def is_unsettled(self) -> bool:
        return self._is_outdated or bool(self._owed_a_hello)

    def is_up(self, neighbour: str) -> bool:
        return neighbour in self._neighbours and self._neighbours[neighbour].is_up

    def live_neighbours(self) -> list[str]:
        return [name for name, neighbour in self._neighbours.items() if neighbour.is_up]

    def want(self, filters: Collection[str], time: float) -> None:
        """Sets the filters of this broker's own clients."""
        (epoch, changes), before = self.interest.version, self.interest.filters
        if before.keys() != set(filters):
            self.interest = Interest((epoch, changes + 1), {each: before.get(each, time) for each in filters})
            self._is_outdated = True

    def heard_from(self, name: str, now: float) -> None:
        if name in self._neighbours:
            self._neighbours[name].heard_at = now

    def greeted(self, hello: Hello, now: float) -> None:
        """Takes in a neighbour's hello."""
        if (neighbour := self._neighbours.get(hello.sender)) is None:
            return
        was_up, was_heard = neighbour.is_up, neighbour.version is not None
        neighbour.heard_at, neighbour.clock_offset = now, hello.sent_at - now
        neighbour.has = hello.has if hello.has and hello.has[0] == self._version[0] else None
        if hello.routes is not None and hello.version != neighbour.version:
            neighbour.version, neighbour.routes = hello.version, hello.routes
            self._is_outdated = True
            self._owed_a_hello[hello.sender] = None
        if hello.echo is not None and neighbour.has:
            self._measured(neighbour, max(0.0, now - hello.echo) / 2)
        if neighbour.is_up != was_up or (hello.routes is not None and not was_heard):
            self._is_outdated = True
            self._owed_a_hello[hello.sender] = None

    def lost(self, name: str) -> None:
        """Forgets all about a neighbour whose connection has ended, or that has fallen silent."""
        self._is_outdated |= self._neighbours[name].is_up
        self._neighbours[name] = _Neighbour()

    def greet(self, name: str, now: float) -> None:
        """Sends a neighbour a hello, with the routes unless it has them."""
        neighbour = self._neighbours[name]
        echo = None if neighbour.clock_offset is None else now + neighbour.clock_offset
        routes = None if neighbour.has == self._version else self._offers
        self._send(name, Hello(self.name, self._version, neighbour.version, routes, now, echo))

    def tick(self, now: float) -> None:
        """Drops silent neighbours, and makes a hello due to each. Call it once every `hello`."""
        for name, neighbour in self._neighbours.items():
            if now > neighbour.heard_at + self._settings.timeout:
                self.lost(name)
            self._owed_a_hello[name] = None

    def settle(self, now: float) -> bool:
        """Chooses the routes and tells the neighbours. Returns whether anything changed."""
        offers = self._offers
        if self._is_outdated:
            self._is_outdated, self.routes = False, self._shortest()
            onward = (Route((self.name, *r.path), r.cost, r.delay, r.interest) for r in self.routes.values())
            offers = [Route((self.name,), 0, 0.0, self.interest), *onward]
        if has_changed := offers != self._offers:
            self._offers, self._version = offers, (self._version[0], self._version[1] + 1)
        owed, self._owed_a_hello = self._owed_a_hello, {}
        for name in self._neighbours if has_changed else owed:
            self.greet(name, now)
        return has_changed

    def _shortest(self) -> dict[str, Route]:
        """Returns the cheapest route to each consumer that the neighbours offer.

        Ties go to the first neighbour for every consumer, so paths that part never meet again.
        """
        best: dict[str, Route] = {}
        for neighbour in (each for each in self._neighbours.values() if each.is_up):
            cost = 1 + (round(neighbour.delay * 1000) if self._settings.metric == "delay" else 0)
            for offer in neighbour.routes:
                if not offer.path or self.name in offer.path:
                    continue
                consumer, total = offer.path[-1], cost + offer.cost
                if consumer not in best or total < best[consumer].cost:
                    best[consumer] = Route(offer.path, total, offer.delay + neighbour.delay, offer.interest)
        return dict(sorted(best.items()))

    def _measured(self, neighbour: _Neighbour, delay: float) -> None:
        neighbour.samples.append(delay)
        # The least of a few, which leaves out time spent behind data.
        least = min(neighbour.samples)
        if abs(least - neighbour.delay) > max(0.001, _WORTH_A_NEW_ROUTE * neighbour.delay):
            neighbour.delay, self._is_outdated = least, True
