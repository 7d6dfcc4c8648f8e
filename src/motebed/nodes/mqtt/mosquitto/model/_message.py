"""An application message, and one subscriber's copy of it."""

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
    """In whole seconds, as Mosquitto counts them."""

    def expiring(self, interval: int, now: float) -> Self:
        """Mosquitto reads an interval of 0 as none."""
        return replace(self, expires=int(now) + interval) if interval else self


@dataclass(slots=True, eq=False)
class Delivery:
    message: Message
    qos: int
    retain: bool
    subscription_id: int
    packet_id: int = 0
    sent: bool = False
    """Any further PUBLISH is a duplicate."""
    released: bool = False
    """QoS 2: the PUBREC came, so only the PUBREL is ever repeated."""


@dataclass(slots=True, frozen=True)
class Will:
    message: Message
    expiry_interval: int
    delay: int
