"""Describes the bridges between brokers, and works out where a message spreads over them."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from motebed import topics


class Bridge(NamedTuple):
    """Says that the messages of one topic filter pass from one broker to another."""

    source: str
    target: str
    filter: str
    """The filter, in the source's topics."""
    owner: str
    """The one of the two that opens the connection."""
    client: str
    """The connection's client id. No message returns over the connection that brought it."""
    strip: str = ""
    """The prefix that is taken off a topic."""
    add: str = ""
    """The prefix that is put in its place."""
    keeps: bool = True
    """Whether the source queues messages of QoS 1 and 2 while the connection is down."""

    @property
    def remote(self) -> str:
        return self.target if self.owner == self.source else self.source


class Stop(NamedTuple):
    """Is a broker that a message reaches, with the topic that it has there and the bridges on its way."""

    broker: str
    topic: str
    path: tuple[Bridge, ...] = ()


def spread(
    bridges: Sequence[Bridge], broker: str, topic: str, reach: Callable[[str, str], object] | None = None
) -> Iterator[Stop]:
    """Yields each stop of a message, the nearest first. `reach` is equal for brokers that count as one."""
    reach = reach or (lambda name, _: name)
    waiting, seen = deque([Stop(broker, topic)]), {(reach(broker, topic), topic)}
    while waiting:
        yield (stop := waiting.popleft())
        here, used = reach(stop.broker, stop.topic), {(each.owner, each.client) for each in stop.path}
        for bridge in bridges:
            if (
                (bridge.owner, bridge.client) not in used
                and reach(bridge.source, stop.topic) == here
                and topics.matches(bridge.filter, stop.topic)
            ):
                used.add((bridge.owner, bridge.client))
                renamed = bridge.add + stop.topic.removeprefix(bridge.strip)
                if (key := (reach(bridge.target, renamed), renamed)) not in seen:
                    seen.add(key)
                    waiting.append(Stop(bridge.target, renamed, (*stop.path, bridge)))
