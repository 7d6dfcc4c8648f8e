"""Tracks who wants which topics, and through which nodes a message goes to get there."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection

from motebed import topics
from motebed.bridges import Bridge, Stop, spread
from motebed.results.ledger_reader import Record
from motebed.results.names import Names


class Layout:
    """Knows the senders, subscriptions, overlays, bridges and moves that the ledger has declared so far.

    A shared subscription is one receiver, named by its filter. Any of its members may get its message.
    """

    def __init__(self) -> None:
        self.sends: dict[str, Record] = {}
        """By node, its first `will_send` record, which says where and how it sends."""
        self.wanted: defaultdict[str, dict[str | None, Record]] = defaultdict(dict)
        """By receiver and then by `reach`, the first subscription that it wanted."""
        self.overlays: dict[str, list[str]] = {}
        """By broker, all the brokers of its overlay."""
        self.members: dict[str, dict[str, None]] = {}
        """By shared subscription, the nodes that have ever been in it."""
        self.shares: defaultdict[str, dict[str, None]] = defaultdict(dict)
        """By node, the shared subscriptions that it has ever been in."""
        self._present: defaultdict[str, set[str]] = defaultdict(set)
        self._share_names: dict[tuple[str, str], str] = {}
        self._no_local: set[tuple[str, str | None, str]] = set()
        """The subscriptions, by node, `reach` and filter, that leave out the node's own messages."""
        self._bridges: list[Bridge] = []
        self._filters: defaultdict[str | None, topics.FilterIndex[str]] = defaultdict(topics.FilterIndex)
        """By `reach`, the receivers' filters that have a wildcard."""
        self._exact: defaultdict[tuple[str | None, str], dict[str, None]] = defaultdict(dict)
        """Receivers by broker and topic, for filters with no wildcard."""
        self._held: defaultdict[tuple[str, str | None], set[str]] = defaultdict(set)
        """By receiver and `reach`, all its filters."""
        self.last_move = -math.inf
        """When a client was last steered."""
        self._audiences: dict[tuple[str | None, str], tuple[str, ...]] = {}
        self.names = Names()
        self.looking_up: dict[str, float] = {}
        """By node, when it first had to wait for DNS before it could begin its work."""
        self._moves: defaultdict[tuple[str, str], list[tuple[float, str]]] = defaultdict(list)
        """By client and the broker that it addresses: when it was steered, and to which broker."""

    def overlay(self, record: Record) -> None:
        self.overlays |= dict.fromkeys(record.nodes, record.nodes)

    def steered(self, record: Record) -> None:
        self._move(record, record.broker)

    def _move(self, record: Record, broker: str) -> None:
        self._moves[record.thing, record.origin].append((record.t, broker))
        self.last_move = max(self.last_move, record.t)

    def resolved(self, record: Record) -> bool:
        """Notes the node that DNS has led a client to, and says whether that changes any route."""
        if record.thing is None:
            return False
        is_new = self.names.resolved(record) and bool(self.names.stands_in_for)
        if self.server_of(record.thing, record.origin, record.t) == record.to:
            return is_new
        self._move(record, record.to)
        return True

    def bridge(self, record: Record) -> None:
        self._bridges.append(Bridge(**record.values))

    def wants(self, record: Record) -> str:
        """Adds a subscription, and returns the receiver that is owed its messages."""
        receiver, wanted = self._receiver_in(record), topics.without_share(record.topic)
        reach = self.reach(record.broker, wanted)
        for name in (record.node, receiver):
            self.wanted[name].setdefault(reach, record)
        if receiver != record.node:
            self.members.setdefault(receiver, {})[record.node] = self.shares[record.node][receiver] = None
            self._present[receiver].add(record.node)
        note = self._no_local.add if record.no_local else self._no_local.discard
        note((receiver, reach, wanted))
        if topics.has_wildcard(wanted):
            self._filters[reach].add(receiver, wanted)
        else:
            self._exact[reach, wanted][receiver] = None
        self._held[receiver, reach].add(wanted)
        self._audiences.clear()
        return receiver

    def unwants(self, record: Record) -> str:
        """Removes a subscription, and returns the receiver that was owed its messages."""
        receiver, wanted = self._receiver_in(record), topics.without_share(record.topic)
        self._present[receiver].discard(record.node)
        if not self._present[receiver]:
            reach = self.reach(record.broker, wanted)
            self._filters[reach].discard(receiver, wanted)
            self._exact[reach, wanted].pop(receiver, None)
            self._held[receiver, reach].discard(wanted)
            self._audiences.clear()
        return receiver

    def _receiver_in(self, record: Record) -> str:
        if topics.split_share(record.topic)[0] is None:
            return str(record.node)
        # Each broker has a group of its own under one name.
        name = f"{record.topic} at {record.broker}" if record.topic in self.members else record.topic
        return self._share_names.setdefault((record.broker, record.topic), name)

    def nodes_of(self, receiver: str) -> Collection[str]:
        """Returns the members of a shared subscription, or any other receiver alone."""
        return self.members.get(receiver, (receiver,))

    def among(self, node: str, receivers: Collection[str]) -> str | None:
        """Returns which of these receivers the node is, shares a subscription as, or stands in for."""
        candidates = node, *self.shares.get(node, ()), *self.names.stands_in_for.get(node, ())
        return next((each for each in candidates if each in receivers), None)

    def still_wants(self, receiver: str, reach: str | None) -> bool:
        """Says whether a receiver has any subscription left at a broker or an overlay."""
        return bool(self._held.get((receiver, reach)))

    def reach(self, broker: str | None, topic: str) -> str | None:
        """Returns the name under which joined brokers count as one. `$` topics stay on their broker."""
        topic = topics.without_share(topic)
        return self.overlays[broker][0] if broker in self.overlays and topic[:1] != "$" else broker

    def audience(self, reach: str | None, topic: str) -> tuple[str, ...]:
        """Returns the receivers that want a topic at a broker or an overlay."""
        if (reach, topic) not in self._audiences:
            nodes = (node for node, _ in self._filters[reach].matching(topic))
            self._audiences[reach, topic] = tuple(
                dict.fromkeys([*self._exact.get((reach, topic), ()), *nodes])
            )
        return self._audiences[reach, topic]

    def served(self, broker: str, topic: str) -> dict[str, Stop]:
        """Returns all who want what is published at a broker, each with the stop at which it gets that."""
        found: dict[str, Stop] = {}
        for stop in spread(self._bridges, broker, topic, self.reach):
            for receiver in self.audience(self.reach(stop.broker, stop.topic), stop.topic):
                found.setdefault(receiver, stop)
        return found

    def served_by_name(self, sender: str, broker: str, topic: str, at: float) -> dict[str, Stop]:
        """Returns those who want a message at another broker, which an alias makes one with its sender's."""
        found: dict[str, Stop] = {}
        for reached in self._led_to(sender, broker, at):
            if reached != broker:
                found = self.served(reached, topic) | found
            for origin in self.names.stands_in_for.get(reached, ()):
                for receiver, stop in self.served(origin, topic).items():
                    if any(reached in self._led_to(node, origin, at) for node in self.nodes_of(receiver)):
                        found.setdefault(receiver, stop)
        return found

    def _led_to(self, client: str, broker: str, at: float) -> list[str]:
        """Returns the node that DNS has led a client to, and the one that it would lead it to now."""
        via = self.sends[client].via if client in self.sends else None
        via = via or next((each.via for each in self.wanted.get(client, {}).values() if each.via), None)
        if (name := self.names.asked_for(via or client, broker)) is None:
            return [broker]
        return list(dict.fromkeys([self.server_of(via or client, broker, at), self.names.node_at(name, at)]))

    def declines_own(self, node: str, stop: Stop) -> bool:
        """Says whether all of a node's subscriptions to a topic leave its own messages out."""
        reach = self.reach(stop.broker, stop.topic)
        own = [wanted for each, wanted in self._filters[reach].matching(stop.topic) if each == node]
        own += [stop.topic] if node in self._exact.get((reach, stop.topic), ()) else []
        return all((node, reach, wanted) in self._no_local for wanted in own)

    def server_of(self, client: str, broker: str, at: float) -> str:
        """Returns the broker that the client's connections to `broker` lead to at that time."""
        moves = self._moves.get((client, broker), [])
        position = bisect_right(moves, at, key=lambda move: move[0])
        return moves[position - 1][1] if position else broker

    def upstream(self, sender: str, target: str, at: float) -> list[str]:
        """Returns the nodes from a sender to its broker, or to its one receiver."""
        via = self.sends[sender].via if sender in self.sends else None
        return [sender, *filter(None, [via]), self.server_of(via or sender, target, at)]

    def downstream(self, receiver: str, reach: str | None, at: float) -> list[str]:
        """Returns the nodes from a subscriber's broker to it, or to each member of a shared subscription."""
        if members := self.members.get(receiver):
            return list(dict.fromkeys(node for each in members for node in self.downstream(each, reach, at)))
        wanted = self.wanted[receiver][reach]
        via = wanted.via
        return [self.server_of(via or receiver, wanted.broker, at), *filter(None, [via]), receiver]
