"""Tracks who wants which topics, and through which nodes a message goes to get there."""

from bisect import bisect_right
from collections import defaultdict

from motebed import topics
from motebed.results.ledger_reader import Record


class Layout:
    """Knows the senders, subscriptions, overlays and moves that the ledger has declared so far."""

    def __init__(self) -> None:
        self.sends: dict[str, Record] = {}
        """By node, its first `will_send` record, which says where and how it sends."""
        self.wanted: defaultdict[str, dict[str | None, Record]] = defaultdict(dict)
        """By receiver and then by `reach`, the first subscription that it wanted."""
        self.overlays: dict[str, list[str]] = {}
        """By broker, all the brokers of its overlay."""
        self._filters: defaultdict[str | None, list[tuple[str, str]]] = defaultdict(list)
        self._exact: defaultdict[tuple[str | None, str], list[str]] = defaultdict(list)
        """Receivers by broker and topic, for filters with no wildcard."""
        self._audiences: dict[tuple[str | None, str], tuple[str, ...]] = {}
        self._moves: defaultdict[tuple[str, str], list[tuple[float, str]]] = defaultdict(list)
        """By client and the broker that it addresses: when it was steered, and to which broker."""

    def overlay(self, record: Record) -> None:
        self.overlays |= dict.fromkeys(record.nodes, record.nodes)

    def steered(self, record: Record) -> None:
        self._moves[record.thing, record.origin].append((record.t, record.broker))

    def wants(self, record: Record) -> None:
        reach = self.reach(record.broker, record.topic)
        self.wanted[record.node].setdefault(reach, record)
        if topics.has_wildcard(record.topic):
            self._filters[reach].append((record.node, record.topic))
        else:
            self._exact[reach, record.topic].append(record.node)
        self._audiences.clear()

    def unwants(self, record: Record) -> None:
        reach = self.reach(record.broker, record.topic)
        self._filters[reach] = [each for each in self._filters[reach] if each != (record.node, record.topic)]
        exact = self._exact[reach, record.topic]
        exact[:] = [node for node in exact if node != record.node]
        self._audiences.clear()

    def still_wants(self, receiver: str, reach: str | None) -> bool:
        """Says whether a receiver has any subscription left at a broker or an overlay."""
        exact = (nodes for (where, _), nodes in self._exact.items() if where == reach)
        return any(node == receiver for node, _ in self._filters[reach]) or any(receiver in e for e in exact)

    def reach(self, broker: str | None, topic: str) -> str | None:
        """Returns the name under which joined brokers count as one. `$` topics stay on their broker."""
        return self.overlays[broker][0] if broker in self.overlays and topic[:1] != "$" else broker

    def audience(self, reach: str | None, topic: str) -> tuple[str, ...]:
        """Returns the receivers that want a topic at a broker or an overlay."""
        if (reach, topic) not in self._audiences:
            nodes = (node for node, wanted in self._filters[reach] if topics.matches(wanted, topic))
            self._audiences[reach, topic] = tuple(
                dict.fromkeys([*self._exact.get((reach, topic), ()), *nodes])
            )
        return self._audiences[reach, topic]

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
        """Returns the nodes from a subscriber's broker to the subscriber."""
        wanted = self.wanted[receiver][reach]
        via = wanted.via
        return [self.server_of(via or receiver, wanted.broker, at), *filter(None, [via]), receiver]
