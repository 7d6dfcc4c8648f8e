"""Adds up how long each packet spends inside the switches on its way, which should be no time at all."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from motebed.engines.emu.lag import Lag
from motebed.engines.emu.network.wiring import Port

HEAD_SIZE = 54
"""The number of bytes at the start of a frame that are needed to know it again."""

_TCP = 6
_MOST_REMEMBERED = 20_000

_Place = tuple[bytes, str]
"""A packet's identity, and the name of a switch."""
_Facts = TypeVar("_Facts")


@dataclass(slots=True)
class _Visit:
    """Records one packet's stay in one switch. `crossed` and `waited` count the switches before it."""

    crossed: int
    waited: float
    entered_at: float
    exits: set[str] = field(default_factory=set)


def _identity(frame: bytes) -> bytes:
    """Returns bytes that tell one IPv4 packet from another, and that a switch leaves as they are."""
    length_and_id = frame[16:22]
    # A failover rewrites TCP's addresses and ports, but not its sequence numbers.
    return length_and_id + (frame[38:46] if frame[23] == _TCP else frame[26:HEAD_SIZE])


class SwitchWaits:
    """Follows packets from port to port, and notes each one's total wait when it leaves for a host."""

    def __init__(self, ports: Mapping[str, Port], threshold: float) -> None:
        self.lags: dict[int, Lag] = {}
        """The waits, by the number of switches crossed, so that a busy short path hides no late long one."""
        self._ports = ports
        self._threshold = threshold
        self._visits: OrderedDict[_Place, _Visit] = OrderedDict()
        self._on_links: OrderedDict[_Place, tuple[int, float]] = OrderedDict()
        """For a packet on its way to a switch: the switches that it has crossed, and its wait in them."""

    def entered(self, interface: str, frame: bytes, now: float) -> None:
        if port := self._ports.get(interface):
            place = _identity(frame), port.switch
            crossed, waited = self._on_links.pop(place, (0, 0.0)) if port.next_switch else (0, 0.0)
            _remember(self._visits, place, _Visit(crossed, waited, now))

    def left(self, interface: str, frame: bytes, now: float) -> None:
        if not (port := self._ports.get(interface)):
            return
        packet = _identity(frame)
        visit = self._visits.get((packet, port.switch))
        # A broadcast leaves by each port once. A second exit is that of a twin whose entry was missed.
        if visit is None or interface in visit.exits:
            return
        visit.exits.add(interface)
        crossed, waited = visit.crossed + 1, visit.waited + now - visit.entered_at
        if port.next_switch:
            _remember(self._on_links, (packet, port.next_switch), (crossed, waited))
        else:
            self.lags.setdefault(crossed, Lag(self._threshold)).add(waited)


def _remember(table: OrderedDict[_Place, _Facts], place: _Place, facts: _Facts) -> None:
    """Stores the facts, and forgets the oldest of a full table: nothing says when a packet is lost."""
    table[place] = facts
    table.move_to_end(place)
    if len(table) > _MOST_REMEMBERED:
        table.popitem(last=False)
