"""Drives a channel's model with no engine: a packet is its size, or an `Outline`."""

from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from motebed.engines.channels import ChannelJob
from motebed.seeds import Seeds
from motebed.topologies.radio.channel import Radio
from motebed.topologies.radio.medium import Outline, Troubles
from motebed.topologies.radio.settings import ChannelSettings


class End(NamedTuple):
    time: float
    node: str
    fate: str
    """`up` or `down` for a packet that arrived, `overheard`, `discarded`, or the cause of a loss."""


class BareMedium:
    def __init__(self, places, troubles=None, seed=1, factors=None, waypoints=None, **keys):
        """Takes each node's position, and the channel's keys as a scenario writes them."""
        self.time, self.ends, self._timers, self._order = 0.0, [], [], count()
        settings = ChannelSettings.model_validate(keys)
        channel = settings.channel("air", "switch")
        radios = {
            name: Radio(
                channel,
                place,
                (waypoints or {}).get(name, ()),
                (factors or {}).get(name, settings.spreading_factor),
            )
            for name, place in places.items()
        }
        self.medium = ChannelJob(channel, radios, troubles or Troubles(), Seeds(seed, 0), 0.0).medium(self)

    def up(self, time, node, packet=60):
        self.call_later(time - self.time, lambda _: self.medium.from_node(node, packet), None)

    def down(self, time, node, packet=60):
        self.call_later(time - self.time, lambda _: self.medium.from_switch(node, packet), None)

    def run(self):
        """Runs until nothing is left to do, and returns each packet's fate in order."""
        while self._timers:
            self.time, _, action, argument = heappop(self._timers)
            action(argument)
        return [end.fate for end in self.ends]

    def station(self, name):
        return self.medium.space.nodes[name]

    def now(self):
        return self.time

    def call_later(self, delay, action, argument):
        assert delay >= 0
        heappush(self._timers, (self.time + delay, next(self._order), action, argument))

    def outline(self, packet):
        return packet if isinstance(packet, Outline) else Outline(packet, True)

    def to_switch(self, node, packet):
        self.ends.append(End(self.time, node, "up"))

    def to_node(self, node, packet):
        self.ends.append(End(self.time, node, "down"))

    def overheard(self, node, sender, packet):
        self.ends.append(End(self.time, node, "overheard"))

    def discard(self, node, packet):
        self.ends.append(End(self.time, node, "discarded"))

    def lose(self, node, packet, fate, *, is_up):
        self.ends.append(End(self.time, node, fate.cause))
