"""Keeps the session flow table: what the brokers' agents have seen, and where each thing has been sent."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from motebed.controller.failover.equivalence import Row
from motebed.nodes.mqtt.agent_protocol import Hello, Retained
from motebed.nodes.mqtt.broker_log import MOST_TOPICS, BrokerClient
from motebed.topologies.graph import FIRST_OUTSIDE, own_address


@dataclass
class Binding:
    """Binds a thing's connections to `origin`, the broker whose address it knows, to the one they reach."""

    thing: str
    origin: str
    broker: str
    is_held: bool = False
    """Whether its connections are refused for now, so that it publishes nothing that would be lost."""
    topics: list[str] = field(default_factory=list)
    filters: list[str] = field(default_factory=list)
    """The filters that it subscribes to. Unlike its clients' subscriptions, they outlast a reconnection."""
    clients: dict[str, BrokerClient] = field(default_factory=dict)
    absent: list[BrokerClient] = field(default_factory=list)
    """The connections that it had when it was moved, until it has made them again."""

    @property
    def is_connected(self) -> bool:
        return any(client.is_connected for client in self.clients.values())

    def client_ids(self) -> set[str]:
        """Returns the client ids that it holds, or is about to hold, on its broker."""
        holding = (client for client in self.clients.values() if client.is_connected or client.is_persistent)
        return {client.id for client in (*holding, *self.absent)}

    def send_to(self, broker: str) -> None:
        """Points the binding at another broker, and holds it. Its connected clients become absent."""
        self.broker, self.is_held = broker, True
        self.absent = self.absent or [client for client in self.clients.values() if client.is_connected]
        self.clients = {key: replace(client, is_connected=False) for key, client in self.clients.items()}

    def rows(self) -> list[Row]:
        on = self.is_connected
        published = [Row(self.thing, self.broker, "pub", topic, on) for topic in self.topics]
        return published + [Row(self.thing, self.broker, "sub", topic, on) for topic in self.filters]

    def learn(self, client: BrokerClient) -> None:
        """Takes in an agent's report on one of the thing's clients."""
        before = self.clients.get(client.id)
        if before and before.port == client.port:
            unsubscribed = before.subscriptions.keys() - client.subscriptions.keys()
            self.filters = [topic for topic in self.filters if topic not in unsubscribed]
        elif client.is_connected:
            # A client that makes up an id for each connection must not fill the table.
            self.clients = {key: c for key, c in self.clients.items() if c.is_connected or c.is_persistent}
        self.clients[client.id] = client
        self.topics = list(dict.fromkeys([*self.topics, *client.topics]))[:MOST_TOPICS]
        self.filters = list(dict.fromkeys([*self.filters, *client.subscriptions]))
        back = [each for each in self.clients.values() if each.is_connected]
        subscribed = {topic for each in back for topic in each.subscriptions}
        if len(back) >= len(self.absent) and all(subscribed.issuperset(c.subscriptions) for c in self.absent):
            self.absent = []


class SessionTable:
    def __init__(self, things: Mapping[str, str], brokers: list[str]) -> None:
        """Takes the address of every host that may be a client, and the brokers' names."""
        self.things = things
        self.bindings: dict[str, dict[str, Binding]] = {broker: {} for broker in brokers}
        """The bindings, by origin and then by thing."""
        self.displaced: set[str] = set()
        """The origins whose clients have ever been moved."""
        self.hellos: dict[str, Hello] = {}
        """The greeting of each agent that is in touch, by broker."""
        self.passwords: dict[str, dict[str, str]] = {}
        """Digests of passwords, by broker and user. They are remembered when the broker has died."""
        self.retained: dict[str, dict[str, tuple[float, Retained]]] = {broker: {} for broker in brokers}
        """The retained messages by broker and topic, each with the time at which it was published."""
        self._brokers = brokers
        self._by_address = {address: thing for thing, address in things.items()}

    def binding(self, thing: str, origin: str) -> Binding:
        if thing not in self.bindings[origin]:
            self.bindings[origin][thing] = Binding(thing, origin, broker=origin)
        return self.bindings[origin][thing]

    def bindings_on(self, broker: str) -> Iterator[Binding]:
        return (
            binding
            for bindings in self.bindings.values()
            for binding in bindings.values()
            if binding.broker == broker
        )

    def rivals(self, broker: str) -> dict[tuple[str, str], str]:
        """Returns a contested client id for each moved binding on the broker that has one.

        An id is contested if another binding there holds it too. The keys are thing and origin.
        """
        holders = Counter(
            client_id for binding in self.bindings_on(broker) for client_id in binding.client_ids()
        )
        moved = (binding for binding in self.bindings_on(broker) if binding.origin != broker)
        return {
            (binding.thing, binding.origin): each
            for binding in moved
            for each in sorted(binding.client_ids())
            if holders[each] > 1
        }

    def alias(self, binding: Binding) -> str:
        """Returns the thing's address, with its origin's number in the second byte."""
        return self.things[binding.thing].replace(
            "10.0.", f"10.{self._brokers.index(binding.origin) + 1}.", 1
        )

    def learn(self, broker: str, client: BrokerClient) -> list[Row]:
        """Takes in an agent's report on a client, and returns the rows that are new or have changed."""
        if (thing := self._by_address.get(own_address(client.address))) is None:
            return []
        number = int(client.address.split(".")[1])
        if len(self._brokers) < number < FIRST_OUTSIDE:
            return []
        binding = self.binding(
            thing, self._brokers[number - 1] if 0 < number <= len(self._brokers) else broker
        )
        if binding.broker != broker:
            # A broker that was left behind still remembers it.
            return []
        before = binding.rows()
        binding.learn(client)
        after = binding.rows()
        kept = {(row.action, row.topic) for row in after}
        gone = [replace(row, on=False) for row in before if (row.action, row.topic) not in kept]
        return gone + [row for row in after if row not in before]

    def greet(self, broker: str, hello: Hello) -> list[Row]:
        """Takes in all that an agent knows, and returns the rows that are new or have changed."""
        self.hellos[broker], self.passwords[broker] = hello, hello.users or {}
        known = self.retained[broker]
        # The age of a message that is new to us is unknown, so it counts as the oldest.
        self.retained[broker] = {
            each.topic: known[each.topic]
            if known.get(each.topic, (0, None))[1] == each
            else (-math.inf, each)
            for each in hello.retained
        }
        present = {client.id for client in hello.clients}
        absent = [
            replace(client, is_connected=False)
            for binding in self.bindings_on(broker)
            for client in binding.clients.values()
            if client.id not in present
        ]
        return [row for client in (*absent, *hello.clients) for row in self.learn(broker, client)]

    def hand_over_retained(self, source: str, target: str, only: set[str] | None) -> list[Retained]:
        """Returns the source's retained messages that the target lacks or has older.

        The target is then taken to have them. `only`, if given, limits the topics.
        """
        theirs = self.retained[target]
        newer = {
            topic: (time, message)
            for topic, (time, message) in self.retained[source].items()
            if (only is None or topic in only)
            and (
                topic not in theirs
                or (theirs[topic][0] < time and theirs[topic][1].payload != message.payload)
            )
        }
        theirs.update(newer)
        return [message for _, message in newer.values()]
