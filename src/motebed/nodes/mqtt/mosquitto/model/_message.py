"""Defines an application message, and one subscriber's copy of it."""

from dataclasses import dataclass, replace
from typing import Self


@dataclass(slots=True)
class Message:
    topic: str
    payload: bytes
    qos: int
    retain: bool
    properties: bytes = b""
    """The MQTT 5 properties to pass on, encoded."""
    expires: int | None = None
    """When the message expires, in whole seconds, as Mosquitto counts them."""

    def expiring(self, interval: int, now: float) -> Self:
        """Returns the message with an expiry after that interval. Mosquitto reads 0 as no expiry."""
        return replace(self, expires=int(now) + interval) if interval else self


@dataclass(slots=True, eq=False)
class Delivery:
    message: Message
    qos: int
    retain: bool
    subscription_id: int
    packet_id: int = 0
    sent: bool = False
    """Whether it has been sent, so that any further PUBLISH is a duplicate."""
    released: bool = False
    """Whether its PUBREC has come, at QoS 2, so that only the PUBREL is ever repeated."""


@dataclass(slots=True, frozen=True)
class Will:
    message: Message
    expiry_interval: int
    delay: int
