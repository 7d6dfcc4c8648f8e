"""Knows where each radio of a channel is, and how strongly one hears another."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass

from motebed.seeds import Seeds
from motebed.topologies.radio.channel import Channel, Disc, Point, Radio


@dataclass(frozen=True)
class Track:
    """Holds a radio's places, each with the time at which it is there. The first time is 0."""

    times: tuple[float, ...]
    points: tuple[Point, ...]

    @property
    def moves(self) -> bool:
        return len(self.points) > 1

    def at(self, time: float) -> Point:
        after = bisect_right(self.times, time)
        if after in (0, len(self.times)):
            return self.points[0 if after == 0 else -1]
        (x, y), (next_x, next_y) = self.points[after - 1 : after + 1]
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        return x + share * (next_x - x), y + share * (next_y - y)


def track_of(name: str, radio: Radio, seeds: Seeds) -> Track:
    """Returns a node's track. With no position it is at the gateway, where all hear all equally well."""
    place = radio.place or radio.channel.gateways[0]
    if isinstance(place, Disc):
        random = seeds.stream("position", name)
        distance, angle = place.radius * math.sqrt(random.random()), math.tau * random.random()
        place = place.centre[0] + distance * math.cos(angle), place.centre[1] + distance * math.sin(angle)
    return Track(
        (0.0, *(time for time, _ in radio.waypoints)), (place, *(point for _, point in radio.waypoints))
    )


@dataclass(eq=False, slots=True)
class Station:
    """Is a node's radio, or a gateway's. It counts from the end of the warm-up."""

    name: str
    track: Track
    is_gateway: bool = False
    sending: float = 0.0
    listening: float = 0.0
    """The seconds for which it had to listen: to sense the air, to await a frame, or to take one."""
    collisions: int = 0
    """How many of its frames were lost to an overlap."""


class Space:
    def __init__(self, channel: Channel, radios: Mapping[str, Radio], seeds: Seeds) -> None:
        self.channel = channel
        self.radios = radios
        self.nodes = {name: Station(name, track_of(name, radio, seeds)) for name, radio in radios.items()}
        several = len(channel.gateways) > 1
        self.gateways = [
            Station(
                f"gateway {n} of {channel.name}" if several else f"the gateway of {channel.name}",
                Track((0.0,), (point,)),
                True,
            )
            for n, point in enumerate(channel.gateways, 1)
        ]

    def power(self, sender: Station, receiver: Station, time: float) -> float:
        """Returns the power, in dBm, with which one radio hears another."""
        return self.channel.power_at(math.dist(sender.track.at(time), receiver.track.at(time)))

    def nearest_gateway(self, node: Station, time: float) -> Station:
        if len(self.gateways) == 1:
            return self.gateways[0]
        return max(self.gateways, key=lambda gateway: self.power(node, gateway, time))
