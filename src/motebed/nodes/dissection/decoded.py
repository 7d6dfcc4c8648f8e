"""Defines a packet as people are shown it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from motebed.results.packet_log import PacketRecord

Field = tuple[str, str]
"""A name, and its value as text."""


@dataclass(slots=True)
class Unit:
    """Is one whole packet or frame of an application protocol, such as an MQTT PUBLISH."""

    protocol: str
    """Its protocol's usual name, such as MQTT, MQTT-SN, CoAP, HTTP or WebSocket."""
    kind: str
    """Its type, as the specification spells it, such as PUBLISH, CON or GET."""
    label: str
    """A few words for an arrow, which begin with its type."""
    fields: Callable[[], list[Field]]
    """Returns all its fields. Most packets of a large run are never asked for them."""
    carries: list[str] = field(default_factory=list)
    """The ids of the messages whose payload it holds, as the ledger writes them."""
    answers: list[str] = field(default_factory=list)
    """The ids of the messages whose exchange it is a later step of, as a PUBACK or a PUBREL is."""
    is_repeat: bool = False
    """Whether its protocol has sent it before."""
    is_wrapper: bool = False
    """Whether it only frames the units of a higher protocol, as a WebSocket frame does for MQTT."""


@dataclass(slots=True)
class Segment:
    """Holds what is needed of a TCP segment to time its round trip. Numbers count from each side's SYN."""

    connection: int
    """A number that the segments of one connection share, in both directions."""
    is_from_client: bool
    seq: int
    end: int
    ack: int | None


@dataclass(slots=True)
class Decoded:
    """Holds a packet's record, with what its bytes mean."""

    number: int
    """Its line in packets.jsonl, from 1."""
    record: PacketRecord
    target: str | None
    """The node that it reached, or else the one that it was addressed to, if that is known."""
    protocol: str
    """The highest protocol that it holds."""
    label: str
    units: list[Unit]
    """The units that end in it. A segment that TCP sends again has those of the bytes that it repeats."""
    carries: list[str]
    """The messages that it holds all or part of."""
    answers: list[str]
    is_retransmission: bool = False
    """Whether TCP or the application's protocol has sent its content before."""
    is_resent_by_tcp: bool = False
    is_bare_tcp: bool = False
    """Whether it is a segment with no data."""
    segment: Segment | None = None
    """It is None for a segment that the network made, whose numbers need not be its connection's."""
    headers: Callable[[], list[tuple[str, list[Field]]]] = list
    """Returns the title and the fields of each header below the units, from IP upwards."""
