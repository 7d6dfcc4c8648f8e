"""Defines what an engine and a shared medium ask of each other, and what all media have in common.

A plain link settles a packet's fate as it enters (`link.Pipe`). A medium cannot, since a later frame may
spoil an earlier one. So it is handed a packet, sets timers through its engine, and later hands the packet
back as arrived or lost. It never looks inside one, and keeps no clock of its own.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from motebed.topologies.radio.setbacks import Setback, Setbacks
from motebed.topologies.radio.space import Space, Station

# The seconds after which a packet counts as kept waiting. No frame is on the air for so long.
_LONG_WAIT = 3.0

P = TypeVar("P")
_Taken = TypeVar("_Taken", contravariant=True)


class Outline(NamedTuple):
    """Holds all that a medium knows of a packet."""

    size: int
    """The bytes of the IPv4 packet."""
    is_udp: bool
    """Whether it begins with a UDP header, which can be compressed."""
    broadcast: Hashable = None
    """For a broadcast, something that its copies share."""
    origin: str | None = None
    """For a broadcast, the node that sent it."""


class Fate(NamedTuple):
    """Says why a frame or a packet did not get through. `cause` is the value of a `Cause`."""

    cause: str
    why: str


class Engine(Protocol[_Taken]):
    """Gives a medium the time and timers, and takes its packets back."""

    def now(self) -> float:
        """Returns scenario time, which is negative during set-up."""

    def call_later(self, delay: float, action: Callable[[Any], None], argument: Any) -> None: ...

    def outline(self, packet: _Taken) -> Outline: ...

    def to_switch(self, node: str, packet: _Taken) -> None:
        """Takes a node's packet that has reached a gateway."""

    def to_node(self, node: str, packet: _Taken) -> None:
        """Takes a packet from the switch that has reached its node."""

    def overheard(self, node: str, sender: str, packet: _Taken) -> None:
        """Gives a node a copy of a broadcast that it has heard straight from another node."""

    def lose(self, node: str, packet: _Taken, fate: Fate, *, is_up: bool) -> None:
        """Takes a packet that was lost on its way from that node, or to it."""

    def discard(self, node: str, packet: _Taken) -> None:
        """Takes the switch's copy of a broadcast that came from this channel, which is not sent again."""


class Periods:
    """Holds stretches of time, which may overlap."""

    def __init__(self, periods: Iterable[tuple[float, float]] = ()) -> None:
        self.starts: list[float] = []
        self.ends: list[float] = []
        for start, end in sorted(periods):
            if self.ends and start <= self.ends[-1]:
                self.ends[-1] = max(self.ends[-1], end)
            elif end > start:
                self.starts.append(start)
                self.ends.append(end)

    def touch(self, start: float, end: float) -> bool:
        """Says whether any of them holds at some time from `start` to `end`."""
        position = bisect_left(self.ends, math.nextafter(start, math.inf))
        return position < len(self.starts) and self.starts[position] <= end


@dataclass(frozen=True)
class Troubles:
    """Holds the faults that a medium must know of."""

    jams: Periods = field(default_factory=Periods)
    halts: Mapping[str, Periods] = field(default_factory=dict)
    """By node, when it relays nothing, since its program or its link is down."""
    blackouts: Mapping[str, Periods] = field(default_factory=dict)
    """By node, when its radio has no power."""
    cuts: Mapping[str, Periods] = field(default_factory=dict)
    """By node, when its link is down."""


@dataclass(eq=False, slots=True)
class Parcel(Generic[P]):
    """Is a packet on its way over the air, from a node or to one."""

    packet: P
    outline: Outline
    node: Station
    is_up: bool


class Medium(Generic[P]):
    """Is the base of each kind of channel. Until the clock starts it only delays, as a link does."""

    def __init__(
        self, space: Space, troubles: Troubles, engine: Engine[P], random: Random, warmup: float
    ) -> None:
        self.space = space
        self.channel = space.channel
        self.troubles = troubles
        self.engine = engine
        self.random = random
        self.jammed = Fate("jammed", f"{self.channel.name} was jammed")
        self._warmup = warmup
        self.setbacks = Setbacks()
        self.heard: set[Station] = set()
        """The nodes of which a packet has reached a gateway since the clock started."""
        self._parcels: dict[Parcel[P], float] = {}
        """When each was handed over."""

    def from_node(self, node: str, packet: P) -> None:
        self._admit(Parcel(packet, self.engine.outline(packet), self.space.nodes[node], True))

    def from_switch(self, node: str, packet: P) -> None:
        self._admit(Parcel(packet, self.engine.outline(packet), self.space.nodes[node], False))

    def revise(self, troubles: Troubles) -> None:
        """Takes the faults anew, in a run whose faults are not known beforehand."""
        self.troubles = troubles

    def held(self) -> Iterator[P]:
        """Yields the packets that are waiting or on the air."""
        return (parcel.packet for parcel in self._parcels)

    def waiting(self) -> Iterator[tuple[Setback, float]]:
        """Yields what keeps each packet that is held, and since when."""
        return ((self._wait_of(parcel), since) for parcel, since in self._parcels.items())

    def arrive(self, parcel: Parcel[P]) -> None:
        since, now = self._parcels.pop(parcel), self.engine.now()
        if since >= 0 and parcel.is_up:
            self.heard.add(parcel.node)
        if since >= 0 and now - since > _LONG_WAIT:
            self.setbacks.add(self._wait_of(parcel), since, now)
        (self.engine.to_switch if parcel.is_up else self.engine.to_node)(parcel.node.name, parcel.packet)

    def lose(self, parcel: Parcel[P], fate: Fate) -> None:
        since = self._parcels.pop(parcel)
        if parcel.is_up or parcel.outline.broadcast is None:
            self.setbacks.add(Setback(parcel.node.name, parcel.is_up, *fate), since, self.engine.now())
        self.engine.lose(parcel.node.name, parcel.packet, fate, is_up=parcel.is_up)

    def count(
        self, station: Station, *, sending: float = 0.0, listening: float = 0.0, collisions: int = 0
    ) -> None:
        if self.engine.now() >= self._warmup:
            station.sending += sending
            station.listening += listening
            station.collisions += collisions

    def handed_over(self, parcel: Parcel[P]) -> float:
        return self._parcels[parcel]

    def silenced(self, station: Station, since: float) -> Fate | None:
        """Returns the fate of what a radio has held since that time, if it lost its power or is cut off."""
        name, now = station.name, self.engine.now()
        if (blackouts := self.troubles.blackouts.get(name)) and blackouts.touch(since, now):
            return Fate("power_off", f"{name} had no power")
        if (cuts := self.troubles.cuts.get(name)) and cuts.touch(now, now):
            return Fate("link_down", f"the way from {name} to {self.channel.switch} was down")
        return None

    def _wait_of(self, parcel: Parcel[P]) -> Setback:
        name, is_lora = parcel.node.name, self.channel.kind == "lora"
        if is_lora and not parcel.is_up:
            fate = Fate("not_listening", f"packets waited for a receive window of {name}")
        elif is_lora and self.channel.duty_cycle < 1:
            fate = Fate("duty_cycle", f"the duty cycle kept the packets of {name} waiting")
        else:
            fate = Fate("no_access", f"packets of {name} waited for their turn on {self.channel.name}")
        return Setback(name, parcel.is_up, *fate, is_loss=False)

    def _admit(self, parcel: Parcel[P]) -> None:
        is_set_up = self.engine.now() < 0
        if not parcel.is_up and parcel.outline.origin in self.space.nodes and not is_set_up:
            self.engine.discard(parcel.node.name, parcel.packet)
            return
        self._parcels[parcel] = self.engine.now()
        if is_set_up:
            self.engine.call_later(self._time_alone(parcel), self.arrive, parcel)
        elif parcel.is_up and (fate := self.silenced(parcel.node, self.engine.now())):
            self.lose(parcel, fate)
        else:
            self._take(parcel)

    def _take(self, parcel: Parcel[P]) -> None:
        """Sets a packet on its way. In the end each is given to `arrive` or to `lose`, once."""
        raise NotImplementedError

    def _time_alone(self, parcel: Parcel[P]) -> float:
        """Returns about how long a packet takes on an idle channel."""
        raise NotImplementedError
