"""Puts a shared radio's model between the real frames of the nodes on it and their switch."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from motebed.engines.channels import ChannelJob
from motebed.engines.emu.network.frame_datagrams import addresses_of, is_later_fragment, is_udp
from motebed.engines.emu.network.frames import ETHERNET_HEADER
from motebed.engines.emu.recording.notes import Discarded, LostOnAir, Overheard, WriteNote
from motebed.engines.middlebox.form import Way
from motebed.engines.middlebox.witness import Witness
from motebed.results.causes.cause import Cause
from motebed.topologies.graph import BROADCAST_ADDRESSES, own_address
from motebed.topologies.radio.medium import Fate, Outline


class SetTimer(Protocol):
    def __call__(self, due: float, delay: float, action: Callable[[], None], /) -> None:
        """Calls `action` at the scenario time `due` or, until the clock has its zero, after `delay`."""


class EmulatedChannel:
    """Is the `Engine` of one channel's model, in the userspace shaper.

    The model's time is that at which a frame entered or a timer was due, however late the shaper is for it.
    So lateness does not stretch a backoff or a frame. That time never runs backwards: a frame that is read
    only after a later timer has fired joins the channel at that timer's time.
    """

    def __init__(
        self, job: ChannelJob, set_timer: SetTimer, witness: Witness[bytes], write_note: WriteNote | None
    ) -> None:
        self.ways_up: dict[str, Way[bytes]] = {}
        self.ways_down: dict[str, Way[bytes]] = {}
        """By node, where its frames go when they leave the air."""
        self._switch = job.channel.switch
        self._set_timer = set_timer
        self._witness = witness
        self._write_note = write_note or (lambda note: None)
        self._now = -math.inf
        self.medium = job.medium(self)

    def from_node(self, node: str, frame: bytes) -> None:
        self._now = max(self._now, self._witness.now())
        self.medium.from_node(node, frame)

    def from_switch(self, node: str, frame: bytes) -> None:
        self._now = max(self._now, self._witness.now())
        self.medium.from_switch(node, frame)

    def now(self) -> float:
        return self._now

    def call_later(self, delay: float, action: Callable[[Any], None], argument: Any) -> None:
        due = self._now + delay
        self._set_timer(due, delay, partial(self._fire, due, action, argument))

    def outline(self, packet: bytes) -> Outline:
        size, has_udp_header = len(packet) - ETHERNET_HEADER, is_udp(packet) and not is_later_fragment(packet)
        source, destination = addresses_of(packet)
        if destination not in BROADCAST_ADDRESSES:
            return Outline(size, has_udp_header)
        # A switch changes no byte of the copies that it makes.
        return Outline(size, has_udp_header, packet, self._witness.records.names.get(own_address(source)))

    def to_switch(self, node: str, packet: bytes) -> None:
        self.ways_up[node](packet)

    def to_node(self, node: str, packet: bytes) -> None:
        self.ways_down[node](packet)

    def overheard(self, node: str, sender: str, packet: bytes) -> None:
        self._write_note(Overheard((self._switch, node), packet, sender))
        self.ways_down[node](packet)

    def lose(self, node: str, packet: bytes, fate: Fate, *, is_up: bool) -> None:
        hop = (node, self._switch) if is_up else (self._switch, node)
        self._write_note(LostOnAir(hop, packet, Cause(fate.cause), fate.why))
        self._witness.lost(packet, Cause(fate.cause), fate.why)

    def discard(self, node: str, packet: bytes) -> None:
        self._write_note(Discarded((self._switch, node), packet))

    def _fire(self, due: float, action: Callable[[Any], None], argument: Any) -> None:
        self._now = max(self._now, due)
        action(argument)
