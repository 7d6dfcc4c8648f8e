"""Defines what a broker's agent and the controller say to each other: a line of JSON each, over TCP."""

from typing import Annotated

import msgspec

from motebed.nodes.mqtt.broker_log import BrokerClient

LONGEST_LINE = 1 << 29


def agent_port(broker_port: int) -> int:
    """Returns the port on which the agent listens, which is never its broker's."""
    return 18831 if broker_port == 18830 else 18830


class Retained(msgspec.Struct, tag=True, frozen=True):
    """Carries a retained message. An empty payload means that it was cleared."""

    topic: str
    payload: bytes
    qos: Annotated[int, msgspec.Meta(ge=0, le=2)]


class Hello(msgspec.Struct, tag=True):
    """Tells the controller all that the agent knows. Changes follow one by one."""

    users: dict[str, str] | None
    """A keyed digest of each user's password, to compare brokers by. None if any name will do."""
    admits_anonymous: bool
    clients: list[BrokerClient]
    retained: list[Retained]


class Changed(msgspec.Struct, tag=True):
    client: BrokerClient


class Prepare(msgspec.Struct, tag=True):
    """Asks the agent to make ready for clients that are about to come."""

    move: int
    retained: list[Retained]
    sessions: dict[str, dict[str, int]]
    """The subscriptions to make, by client id."""


class Prepared(msgspec.Struct, tag=True):
    move: int


Report = Hello | Changed | Retained | Prepared

read_report = msgspec.json.Decoder(Report).decode
read_request = msgspec.json.Decoder(Prepare).decode


def line_of(message: Report | Prepare) -> bytes:
    return msgspec.json.encode(message) + b"\n"
