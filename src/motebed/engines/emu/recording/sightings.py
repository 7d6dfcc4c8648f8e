"""Turns each frame that is seen on one of the world's interfaces into a step of its packet's journey."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Self, assert_never

from motebed.engines.emu.job import RunJob
from motebed.engines.emu.network.frames import ETHERNET_HEADER
from motebed.engines.emu.network.tc_shaper import devices_of, far_end_of
from motebed.engines.emu.network.wiring import Cable, Lane, cables_of
from motebed.engines.emu.recording.journeys import Fate, Journeys
from motebed.engines.emu.recording.netem_drops import NetemDrops
from motebed.engines.emu.recording.notes import (
    Became,
    Discarded,
    Dropped,
    Injected,
    LostOnAir,
    Missed,
    Overheard,
    Released,
    ShaperNote,
)
from motebed.engines.links import why_lost
from motebed.results.causes.cause import Cause
from motebed.results.packet_log import PacketRecord
from motebed.topologies.graph import Ends, Network

REAL_PATIENCE = 0.3
"""The seconds that a packet may be late on a real clock, before it counts as dropped."""
_VIRTUAL_PATIENCE = 0.02
_IPV4 = b"\x08\x00"
_SHORTEST_FRAME = ETHERNET_HEADER + 20

_Step = Callable[[bytes, float], None]


class Event(IntEnum):
    """Says what happened at an interface. The numbers are those of recipe/packet_stream.c."""

    RECEIVED = 0
    SENT = 1
    LOST = 2
    OVERFLOWED = 3
    NOTE = 4
    TICK = 5


@dataclass(frozen=True)
class Layout:
    """Holds all that the recorder must know of a run."""

    network: Network
    cables: Sequence[Cable]
    tc_lanes: Sequence[Lane]
    speedup: float = 1.0
    is_clock_virtual: bool = False
    can_lose_ways: bool = True
    """Whether a fault or a user's app can leave a switch with no way to a host."""

    @classmethod
    def of(cls, job: RunJob) -> Self:
        cables, options = cables_of(job.plan), job.deployment.options
        tc_lanes = [lane for cable in cables for lane in cable.lanes() if job.deployment.is_for_tc(lane)]
        has_faults = any(cable.can_be_cut for cable in cables) or any(f.switches for f in job.plan.faults)
        can_lose_ways = has_faults or bool(job.plan.apps)
        return cls(job.plan.network, cables, tc_lanes, options.speedup, options.virtual_time, can_lose_ways)

    def first_end(self, cable: Cable) -> tuple[str, Event, Event]:
        """Returns where a link's first end is seen: the interface, and the events as it sends and takes."""
        if cable.link.first in self.network.ports:
            return cable.outer_ends[0], Event.SENT, Event.RECEIVED
        # A host's own interface is out of sight, but its peer sees the same the other way round.
        return cable.inner_ends[0] if cable.is_shaped else cable.outer_ends[1], Event.RECEIVED, Event.SENT


class Sightings:
    """Takes frames and notes in the order in which they came about. Times are on the monotonic clock."""

    def __init__(self, layout: Layout, add: Callable[[PacketRecord], object]) -> None:
        self.epoch = math.inf
        self._layout = layout
        self._patience = _VIRTUAL_PATIENCE if layout.is_clock_virtual else REAL_PATIENCE
        self.journeys = journeys = Journeys(
            layout.network, add, self._patience, can_lose_ways=layout.can_lose_ways
        )
        self._netems: list[NetemDrops] = []
        self._steps: defaultdict[tuple[str, int], list[_Step]] = defaultdict(list)
        for cable in layout.cables:
            up, down = cable.link.ends, (cable.link.second, cable.link.first)
            first, sending, receiving = layout.first_end(cable)
            self._steps[first, sending].append(partial(journeys.enter, up))
            self._steps[cable.outer_ends[1], Event.RECEIVED].append(partial(journeys.arrive, up))
            self._steps[cable.outer_ends[1], Event.SENT].append(partial(journeys.enter, down))
            self._steps[first, receiving].append(partial(journeys.arrive, down))
        for lane in layout.tc_lanes:
            self._follow_tc(lane)

    def see(self, interface: str, event: int, frame: bytes, now: float) -> None:
        steps = self._steps.get((interface, event))
        if steps and frame[12:14] == _IPV4 and len(frame) >= _SHORTEST_FRAME:
            packet = frame[ETHERNET_HEADER:]
            for step in steps:
                step(packet, now)

    def hear(self, note: ShaperNote, now: float) -> None:
        if isinstance(note, Missed):
            self.journeys.miss(now)
            return
        hop, packet = note.hop, note.frame[ETHERNET_HEADER:]
        match note:
            case Dropped():
                self.journeys.drop(hop, packet, note.cause, note.why, now)
            case Became():
                piece = note.piece[ETHERNET_HEADER:]
                self.journeys.change(hop, packet, piece, note.damage, is_first=note.is_first)
            case Injected():
                self.journeys.inject(hop, packet, now)
            case Released():
                self._meet_port(hop, packet, now)
            case LostOnAir():
                self.journeys.lose_on_air(hop, packet, Fate(note.cause, note.why, now))
            case Overheard():
                self.journeys.overhear(hop, packet, note.sender, now)
            case Discarded():
                self.journeys.discard(hop, packet)
            case _:
                assert_never(note)

    def advance(self, now: float) -> None:
        """Settles the packets that are overdue, given that all before this time has been seen."""
        for netem in self._netems:
            netem.advance(now)
        self.journeys.advance(now)

    def notices(self) -> Iterator[str]:
        """Yields what the user must be told of the record's flaws."""
        if late := self.journeys.late:
            yield f"packets.jsonl wrongly gives up on {late} packet(s), which the machine had only held up"
        if strays := self.journeys.strays:
            yield f"packets.jsonl lacks {strays} packet(s), which were not seen to enter their link"

    def _follow_tc(self, lane: Lane) -> None:
        hop, devices = (lane.source, lane.target), devices_of(lane)
        if self._layout.is_clock_virtual:
            for event, cause in ((Event.LOST, Cause.LINK_LOSS), (Event.OVERFLOWED, Cause.LINK_OVERFLOW)):
                self._steps[devices[0], event].append(partial(self._drop, hop, cause))
        else:
            netem = NetemDrops(lane, self.journeys, self._scenario_time, self._layout.speedup, self._patience)
            self._steps[lane.entry, Event.RECEIVED].append(netem.enter)
            if lane.profile.ever_has_rate:
                self._steps[far_end_of(devices[0]), Event.RECEIVED].append(netem.leave_queue)
                self._netems.append(netem)
        if lane.can_be_cut:
            last = lane.entry if devices[-1] == lane.exit else far_end_of(devices[-1])
            self._steps[last, Event.RECEIVED].append(partial(self._meet_port, hop))

    def _scenario_time(self, now: float) -> float:
        return (now - self.epoch) * self._layout.speedup

    def _drop(self, hop: Ends, cause: Cause, packet: bytes, now: float) -> None:
        self.journeys.drop(hop, packet, cause, why_lost(cause, hop), now)

    def _meet_port(self, hop: Ends, packet: bytes, now: float) -> None:
        """Takes a packet at a link's far end. A cut kills a switch's port, and a loss of power a host's."""
        if stay := self.journeys.release(hop, packet):
            if hop[1] in self._layout.network.ports:
                fate = Fate(Cause.LINK_DOWN, why_lost(Cause.LINK_DOWN, hop), now)
            else:
                fate = Fate(Cause.POWER_OFF, f"{hop[1]} had no power", now)
            self.journeys.expect(stay, now + self._patience, fate)
