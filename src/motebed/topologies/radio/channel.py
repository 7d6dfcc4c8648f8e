"""Describes a planned channel, and a node's radio on it. Lengths are metres, and powers dBm."""

import math
from dataclasses import dataclass
from typing import Literal

Point = tuple[float, float]
Kind = Literal["802.15.4", "lora"]


@dataclass(frozen=True)
class Channel:
    """Is a channel whose gateways are all wired to one switch."""

    name: str
    kind: Kind
    switch: str
    tx_power: float
    sensitivity: float
    """The weakest frame that a radio hears. For LoRa it is that of spreading factor 7."""
    loss_at_1m: float
    path_loss_exponent: float
    queue: int
    """How many packets may wait at one radio."""
    gateways: tuple[Point, ...] = ((0.0, 0.0),)
    mesh: bool = False
    retries: int = 3
    duty_cycle: float = 0.01
    capture: bool = True
    frequencies: int = 1

    def power_at(self, distance: float) -> float:
        """Returns a frame's power at that distance, by log-distance path loss."""
        return self.tx_power - self.loss_at_1m - 10 * self.path_loss_exponent * math.log10(max(distance, 1.0))

    def range_for(self, sensitivity: float) -> float:
        """Returns the distance at which a frame has become that weak."""
        return float(10 ** ((self.tx_power - self.loss_at_1m - sensitivity) / (10 * self.path_loss_exponent)))


@dataclass(frozen=True)
class Disc:
    """Is a place that each run draws anew, evenly from a disc."""

    centre: Point
    radius: float


@dataclass(frozen=True)
class Radio:
    """Says which channel a node is on, and where."""

    channel: Channel
    place: Point | Disc | None = None
    """None where the channel has no positions, and all hear all."""
    waypoints: tuple[tuple[float, Point], ...] = ()
    """Where it is at later times. It moves from one to the next in a straight line."""
    spreading_factor: int | None = 7
    """None for the lowest that reaches a gateway."""
