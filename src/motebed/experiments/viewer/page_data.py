"""Defines the data that the page is given. `page/types.js` says the same to the page's own code.

Times are seconds of scenario time, and negative during set-up. A node or a switch is given by its position in
`places`, a link by its position in `links`, and a packet by its `number`.
"""

from typing import Literal

import msgspec

State = Literal["running", "waiting", "frozen", "stopped", "crashed", "unpowered"]
Field = tuple[str, str]
"""A name, and its value as text."""


class _Data(msgspec.Struct, rename="camel"):
    pass


class Place(_Data):
    """Describes a node or a switch."""

    name: str
    role: str | None
    """None for a switch."""
    group: str
    """The name that the members of a counted group share. Otherwise it is the place's own."""
    switch: int | None
    """The switch that a node hangs on."""
    serves: bool
    """Whether others connect to it, as to a broker, a gateway or a server."""
    facts: list[Field]
    """Its address and its metrics."""
    log: list[tuple[float | None, str]]
    """Its log and what the ledger says of its connections, with each line's time if that is known."""
    lines_left_out: int


class Link(_Data):
    """Joins two places. On an access link the first is the node."""

    ends: tuple[int, int]
    text: str
    """What the scenario asks of it, such as "15 ms, 1% loss". It is empty for an ideal link."""


class Channel(_Data):
    """Describes a shared radio. Lengths are metres."""

    name: str
    kind: str
    gateways: list[tuple[float, float]]
    ranges: list[tuple[str, float]]
    """How far a gateway reaches, the shortest first. LoRa has one for each spreading factor in use."""
    nodes: list[int]
    tracks: list[list[tuple[float, float, float]]]
    """For each node, the times of its waypoints with its place at each. It is empty with no positions."""


class Event(_Data):
    """Is a fault's start or end, or a decision of the controller."""

    time: float
    kind: Literal["fault", "fault_over", "decision"]
    text: str
    places: list[int]


class Layer(_Data):
    """Holds the fields of one header, or of one message of a protocol."""

    title: str
    fields: list[Field]


class Packet(_Data):
    """Describes one packet or, in a run that was not recorded, one message on its way to one receiver."""

    number: int
    """Its line in packets.jsonl, from 1."""
    path: list[int]
    """The places that it reached, from its sender. Each two in a row have a link."""
    times: list[float]
    """When it was at each."""
    target: int | None
    """The node that it reached or was meant for, if there is one."""
    fate: str
    """`arrived`, `under_way`, or the cause of its loss."""
    towards: int | None
    """If it did not arrive, the far end of the link that lost it or still held it."""
    ended: float
    """When it arrived or was lost, or when the run ended."""
    why: str
    protocol: str
    """The highest that it holds, such as MQTT or CoAP. A bare segment has TCP."""
    label: str
    """A few words for its arrow, such as "PUBLISH farm/1 QoS 1"."""
    size: int
    is_retransmission: bool
    is_bare_tcp: bool
    """Whether it is a segment with no data, which folding TCP away hides."""
    messages: list[str]
    """The ids of the messages that it carries or acknowledges."""
    layers: list[Layer]
    """Its headers and messages, from IP upwards."""
    hex: str
    """Its first bytes, with no spaces."""


class Series(_Data):
    name: str
    times: list[float]
    """In rising order."""
    values: list[float | None]


class Chart(_Data):
    title: str
    unit: Literal["seconds", "per second", "packets", "messages"]
    shape: Literal["line", "steps", "dots"]
    note: str
    """How it was worked out, and what it leaves out."""
    series: list[Series]


class Step(_Data):
    """Is one sentence of a message's story."""

    time: float
    text: str
    place: int | None
    packet: int | None
    """The packet that it tells of, which the page may have left out."""
    is_loss: bool


class Loss(_Data):
    """Describes a message that never reached one of its receivers."""

    message: str
    receiver: str
    sent: float
    cause: str
    why: str
    time: float
    """When it died, as far as the records show."""
    place: int
    """Where it died, or the last place that it is known to have reached."""
    towards: int | None
    """If it died on a link, that link's far end."""
    packet: int | None
    """The last packet that carried it."""


class PageData(_Data):
    title: str
    subtitle: str
    verdict: Literal["pass", "fail", "inconclusive", "running"]
    expectations: list[tuple[str, bool]]
    """Each with what was found, and whether it holds."""
    notes: list[str]
    """Sentences on what the page leaves out."""
    start: float
    end: float
    has_packets: bool
    """False if the run was not recorded, so that `packets` stand for messages."""
    windows: list[tuple[float, float]]
    """The stretches of time from which no packet is left out. Outside them, the page has only some."""
    places: list[Place]
    links: list[Link]
    events: list[Event]
    states: list[tuple[float, int, State]]
    """When a place changed its state, in order. Each begins as `running`."""
    link_states: list[tuple[float, int, Literal["up", "down", "degraded"]]]
    """When a link changed its state, in order. Each begins as `up`."""
    connections: list[tuple[float, int, int | None]]
    """When a client connected to a server, was moved to another, or lost its connection, in order."""
    routes: list[tuple[float, list[int]]]
    """When the controller chose paths, with the links between switches that those paths use."""
    packets: list[Packet]
    """In order of `number`, which is nearly that of their first time."""
    charts: list[Chart]
    losses: list[Loss]
    """The first of the losses, in order of sending."""
    losses_in_all: int
    stories: dict[str, list[Step]]
    """The story of each message among `losses`."""
    channels: list[Channel] = []
    jams: list[tuple[float, str, int]] = []
    """When the number of jams on a channel changed, in order."""
