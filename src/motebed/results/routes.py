"""Tracks the routes from senders to their receivers, and which route each message took."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from motebed.bridges import Bridge, Stop
from motebed.results.counts import Counts
from motebed.results.layout import Layout
from motebed.results.ledger_reader import Record

_MOST_CHANGES = 50_000


@dataclass(eq=False, slots=True)
class Pair:
    """Follows the data from one sender to one receiver, through the broker that the sender names, if any."""

    sender: str
    receiver: str
    broker: str | None
    reach: str | None
    """The broker or the overlay at which the receiver subscribes."""
    counts: Counts
    """The counts that its latest message went into."""
    began: float = math.inf
    last_sent: float = -math.inf
    recovered: int = 0
    """How many of the faults it has seen data flow after."""
    newest: float = -math.inf
    """When the newest message that has arrived was sent."""
    arrived_at: float = -math.inf
    incidents: int = 0
    """How many incidents had begun at its last arrival."""
    milestones: list[tuple[float, float]] = field(default_factory=list)
    """The values that `arrived_at` and `newest` had at each incident."""
    resumptions: list[float] = field(default_factory=list)
    """For each incident with a cause of its own, when the first message was sent that arrived after it."""
    members: dict[str, "Pair"] = field(default_factory=dict)

    def note_arrival(self, sent_at: float, now: float, incidents: int) -> None:
        if self.incidents != incidents:
            self.incidents = incidents
            self.milestones.append((self.arrived_at, self.newest))
        self.arrived_at = now
        if sent_at > self.newest:
            self.newest = sent_at

    def note_resumption(self, sent_at: float, broke_at: float) -> None:
        if sent_at > broke_at and (not self.resumptions or self.resumptions[-1] <= broke_at):
            self.resumptions.append(sent_at)

    def as_seen_by(self, node: str) -> "Pair":
        """Returns the pair, or for a member of a shared subscription one with its arrivals alone."""
        if node == self.receiver:
            return self
        if node not in self.members:
            self.members[node] = Pair(self.sender, node, self.broker, self.reach, self.counts, self.began)
        self.members[node].last_sent = self.last_sent
        return self.members[node]

    def is_overtaken(self, sent_at: float, by: float) -> bool:
        """Says whether a message sent after this time had arrived by then, where an incident began."""
        if self.arrived_at <= by:
            return self.newest > sent_at
        position = bisect_right(self.milestones, (by, math.inf))
        return position > 0 and self.milestones[position - 1][1] > sent_at


@dataclass(eq=False, slots=True)
class Route:
    """Holds what all messages from one sender to one topic, or to one node, have in common."""

    number: int
    reach: str | None
    topic: str | None
    broker: str | None
    """The broker that the sender names."""
    flows: dict[str, tuple[Pair, Counts]]
    """By receiver, the pair and the counts that a message on this route goes into."""
    receivers: tuple[str, ...]
    bridges: dict[str, tuple[Bridge, ...]] = field(default_factory=dict)
    """By receiver, the bridges that lead to it. One that is at another broker by an alias has none."""


class _History:
    """Remembers which route each of a sender's messages took. It keeps only the latest changes of route."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._routes: list[Route | None] = []
        self._highest = -1

    def add(self, number: int, route: Route | None) -> None:
        starts, routes = self._starts, self._routes
        if number > self._highest:
            self._highest = number
            if not routes or routes[-1] is not route:
                starts.append(number)
                routes.append(route)
        else:
            # It was sent out of order, or again. The messages after it keep their route.
            following = self.route_of(number + 1)
            if following is not route or self.route_of(number) is not route:
                position = bisect_right(starts, number)
                starts[position:position] = [number, number + 1]
                routes[position:position] = [route, following]
        if len(starts) > _MOST_CHANGES:
            del starts[: _MOST_CHANGES // 2], routes[: _MOST_CHANGES // 2]

    def route_of(self, number: int) -> Route | None:
        position = bisect_right(self._starts, number)
        return self._routes[position - 1] if position else None

    def has_forgotten(self, number: int) -> bool:
        return len(self._starts) >= _MOST_CHANGES // 2 and number < self._starts[0]


class Routes:
    """Works out the route of each sent message, and owns the counts of every flow."""

    def __init__(self, layout: Layout) -> None:
        self.all: list[Route] = []
        self.pairs: dict[tuple[str, str, str | None], Pair] = {}
        self.flows: defaultdict[tuple[str, ...], Counts] = defaultdict(Counts)
        """Each flow's counts, by the nodes that it concerns: the sender, the receiver and those between.

        A shared subscription's members are not listed in each of its flows. The key ends in one of `rosters`.
        """
        self.rosters: dict[str, frozenset[str]] = {}
        """The members that a shared subscription had at some time, by a name that no node can have."""
        self.histories: defaultdict[str, _History] = defaultdict(_History)
        self._layout = layout
        self._current: dict[tuple[str, str | None, str | None, str | None], Route] = {}
        self._by_content: dict[tuple[object, ...], Route] = {}
        self._stems: dict[int, tuple[str, ...]] = {}
        """By the id of a shared subscription's counts, the nodes of that flow other than its members."""
        self._before_members: dict[tuple[str, str | None], tuple[str, ...]] = {}
        """By shared subscription and `reach`, the brokers and gateways that lead to its members."""
        self._rosters_of: defaultdict[str, list[str]] = defaultdict(list)
        self._pairs_to: defaultdict[str, list[Pair]] = defaultdict(list)
        self._pairs_from: defaultdict[str, list[Pair]] = defaultdict(list)
        self._indexed: list[Counts] = []
        self._places: defaultdict[str, list[int]] = defaultdict(list)
        """By node or roster, the places in `_indexed` of the flows that name it."""

    def reconsider(self) -> None:
        """Forgets the routes in use, since a subscription or a move has changed them."""
        self._current.clear()
        self._before_members.clear()

    def of(self, sent: Record) -> Route:
        """Returns the route that a `sent` record's message takes."""
        key = sent.node, sent.to, sent.broker, sent.topic
        if (route := self._current.get(key)) is None:
            reach = None if sent.to else self._layout.reach(sent.broker, sent.topic)
            stops = {} if sent.to else self._layout.served(sent.broker, sent.topic)
            by_name = {}
            if self._layout.names.stands_in_for and not sent.to:
                found = self._layout.served_by_name(sent.node, sent.broker, sent.topic, sent.t)
                by_name = {receiver: stop for receiver, stop in found.items() if receiver not in stops}
                stops |= by_name
            if sent.node in stops and self._layout.declines_own(sent.node, stops[sent.node]):
                del stops[sent.node]
            flows = dict(self._flows_of(sent, stops))
            route = self._current[key] = self._interned(reach, sent.topic, sent.broker, flows)
            route.bridges = {name: stop.path for name, stop in stops.items() if stop.path or name in by_name}
        return route

    def joined(self, first: Route, second: Route) -> Route:
        """Returns the route of a message that was sent both ways."""
        return self._interned(first.reach, first.topic, first.broker, second.flows | first.flows)

    def pair(self, sender: str, receiver: str, broker: str | None, reach: str | None, counts: Counts) -> Pair:
        """Returns the pair with these ends, made if it is new, and makes `counts` its current ones."""
        key = sender, receiver, broker
        if key not in self.pairs:
            self.pairs[key] = pair = Pair(sender, receiver, broker, reach, counts)
            self._pairs_to[receiver].append(pair)
            self._pairs_from[sender].append(pair)
            if sends := self._layout.sends.get(sender):
                ends = (sends, self._layout.wanted[receiver][reach]) if broker else (sends,)
                times = [end.t if end.since is None else end.since for end in ends]
                times[0] = min(times[0], self._layout.looking_up.get(sender, math.inf))
                pair.began = max(times)
        self.pairs[key].counts = counts
        return self.pairs[key]

    def pairs_to(self, receiver: str) -> Sequence[Pair]:
        return self._pairs_to.get(receiver, ())

    def any_pair(self, sender: str, receiver: str) -> Pair | None:
        pairs = self._pairs_from.get(sender, ())
        return next((pair for pair in pairs if receiver in self._layout.nodes_of(pair.receiver)), None)

    def flows_through(self, nodes: Collection[str]) -> list[Counts]:
        """Returns the counts of the flows that concern any of these nodes, in the order of `flows`."""
        names = (name for node in nodes for name in (node, *self._rosters_with(node)))
        return [self._indexed[place] for place in sorted(self._places_of(set(names)))]

    def flows_by_node(self, nodes: Iterable[str]) -> Iterator[tuple[str, list[Counts]]]:
        """Yields `flows_through` for each node alone. What all members of a roster share is added up once."""
        shared: dict[str, tuple[set[int], Counts]] = {}
        for node in nodes:
            own, sums = self._places_of([node]), []
            for roster in self._rosters_with(node):
                if roster not in shared:
                    places = self._places_of([roster])
                    shared[roster] = places, Counts.sum(self._indexed[place] for place in sorted(places))
                places, whole = shared[roster]
                if own.isdisjoint(places):
                    sums.append(whole)
                else:
                    own |= places
            yield node, [*(self._indexed[place] for place in sorted(own)), *sums]

    def _rosters_with(self, node: str) -> list[str]:
        shares = self._layout.shares.get(node, ())
        return [
            name for share in shares for name in self._rosters_of.get(share, ()) if node in self.rosters[name]
        ]

    def _places_of(self, names: Iterable[str]) -> set[int]:
        if len(self._indexed) < len(self.flows):
            for concerned, counts in islice(self.flows.items(), len(self._indexed), None):
                for name in concerned:
                    self._places[name].append(len(self._indexed))
                self._indexed.append(counts)
        return {place for name in names for place in self._places.get(name, ())}

    def served_pairs(self) -> defaultdict[tuple[str, str | None], list[Pair]]:
        """Returns, by receiver and `reach`, the pairs over which a broker has delivered anything."""
        served: defaultdict[tuple[str, str | None], list[Pair]] = defaultdict(list)
        for pair in self.pairs.values():
            if pair.broker and pair.arrived_at > -math.inf:
                served[pair.receiver, pair.reach].append(pair)
        return served

    def astray(self, route: Route | None, sender: str, receiver: str, now: float) -> Counts:
        """Returns the counts for a misdelivered message: those of its two ends and the brokers of both."""
        named = route and route.broker
        upstream = [*self._layout.upstream(sender, named, now), named] if named else [sender]
        reaches = self._layout.wanted.get(receiver, ())
        between = (node for reach in reaches for node in self._layout.downstream(receiver, reach, now))
        return self.flows[tuple(dict.fromkeys([*upstream, *between, receiver]))]

    def share_of(self, counts: Counts, member: str) -> Counts:
        """Returns the counts for what one member of a shared subscription gets, given those of the whole."""
        return self.flows[tuple(dict.fromkeys([*self._stems[id(counts)], member]))]

    def _flows_of(self, sent: Record, stops: dict[str, Stop]) -> Iterator[tuple[str, tuple[Pair, Counts]]]:
        layout, sender = self._layout, sent.node
        upstream = layout.upstream(sender, sent.to or sent.broker, sent.t)
        if sent.to:
            counts = self.flows[tuple(dict.fromkeys(upstream))]
            yield sent.to, (self.pair(sender, sent.to, sent.broker, None, counts), counts)
        for receiver, stop in stops.items():
            reach = layout.reach(stop.broker, stop.topic)
            between = (sent.broker, *(bridge.target for bridge in stop.path))
            if members := layout.members.get(receiver):
                nodes = tuple(
                    dict.fromkeys([*upstream, *between, *self._leading_to(receiver, reach, sent.t)])
                )
                # With its name in the key, this is no flow of a member that also subscribes alone.
                counts = self.flows[(*nodes, receiver, self._roster(receiver))]
                self._stems[id(counts)] = (sender, *(node for node in nodes if node not in members))
            else:
                downstream = layout.downstream(receiver, reach, sent.t)
                counts = self.flows[tuple(dict.fromkeys([*upstream, *between, *downstream]))]
            yield receiver, (self.pair(sender, receiver, sent.broker, reach, counts), counts)

    def _roster(self, share: str) -> str:
        """Returns the name of a shared subscription's members so far. They only ever grow in number."""
        members = self._layout.members[share]
        if (name := f"{share}\n{len(members)}") not in self.rosters:
            self.rosters[name] = frozenset(members)
            self._rosters_of[share].append(name)
        return name

    def _leading_to(self, share: str, reach: str | None, at: float) -> tuple[str, ...]:
        """Returns the brokers and gateways before a shared subscription's members."""
        is_settled = at >= self._layout.last_move
        if is_settled and (share, reach) in self._before_members:
            return self._before_members[share, reach]
        members = self._layout.members[share]
        nodes = tuple(node for node in self._layout.downstream(share, reach, at) if node not in members)
        if is_settled:
            self._before_members[share, reach] = nodes
        return nodes

    def _interned(
        self, reach: str | None, topic: str | None, broker: str | None, flows: dict[str, tuple[Pair, Counts]]
    ) -> Route:
        key = reach, topic, broker, *((pair, id(counts)) for pair, counts in flows.values())
        if key not in self._by_content:
            self._by_content[key] = Route(len(self.all), reach, topic, broker, flows, tuple(flows))
            self.all.append(self._by_content[key])
        return self._by_content[key]
