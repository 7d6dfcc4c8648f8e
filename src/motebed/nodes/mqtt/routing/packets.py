"""Defines what routing agents say to each other, as MessagePack in the payload of an MQTT message."""

from functools import cached_property

import msgspec

from motebed.topics import FilterIndex


class Interest(msgspec.Struct, array_like=True, frozen=True, dict=True):
    """Lists what the clients of one broker have subscribed to."""

    version: tuple[float, int]
    """When the broker's agent started, and how often the filters have changed since."""
    filters: dict[str, float]
    """The topic filters, each with the time since which it is wanted."""

    def matches(self, topic: str) -> bool:
        return bool(self._index.matching(topic))

    @cached_property
    def _index(self) -> FilterIndex[None]:
        index: FilterIndex[None] = FilterIndex()
        for topic_filter in self.filters:
            index.add(None, topic_filter)
        return index


class Route(msgspec.Struct, array_like=True, frozen=True):
    """Describes the way to one consumer, and what that consumer wants."""

    path: tuple[str, ...]
    """The brokers from the next hop to the consumer: the paper's subscribing node queue."""
    cost: int
    delay: float
    interest: Interest


class Hello(msgspec.Struct, array_like=True, tag=0):
    """Shows a neighbour that the sender is alive, offers it routes, and measures the link's delay."""

    sender: str
    version: tuple[float, int]
    """The version of the sender's routes."""
    has: tuple[float, int] | None
    """The version of the receiver's routes that the sender holds."""
    routes: list[Route] | None
    """The sender's routes, or None while the receiver has them."""
    sent_at: float
    echo: float | None
    """The receiver's last `sent_at`, plus the time since that came."""


class Publication(msgspec.Struct, array_like=True, frozen=True):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    time: float
    properties: bytes = b""
    """The MQTT 5 properties, as on the wire."""


class DataPacket(msgspec.Struct, array_like=True, tag=1):
    """Carries a publication from its first broker towards its consumers."""

    trail: tuple[str, ...]
    """The brokers that it has been at, from the first."""
    epoch: float
    """When the first broker's agent started."""
    to: dict[str, tuple[int, int]]
    """For each consumer: the sequence number, or 0 if it is sent only once; and the oldest still held."""
    publication: Publication
    is_replay: bool = False
    """Whether it is a retained message from before the consumer's interest."""
    flood: int = 0
    """If it is flooded, the first broker's serial number for it."""


class Receipt(msgspec.Struct, array_like=True, tag=2):
    """Tells the first broker up to which sequence number a consumer has its publications."""

    way_back: tuple[str, ...]
    consumer: str
    epoch: float
    up_to: int
    has_gap: bool
    """Whether later ones have come too, so that some are missing."""


Packet = Hello | DataPacket | Receipt
encode = msgspec.msgpack.encode
decode = msgspec.msgpack.Decoder(Packet).decode
