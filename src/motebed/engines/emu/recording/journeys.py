"""Joins the steps of packets into records. It is handed each step and the time, and reads nothing itself."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from socket import IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP, inet_aton
from typing import NamedTuple

from motebed.controller.network.forwarding import plan_forwarding
from motebed.results.causes.cause import Cause
from motebed.results.packet_log import ARRIVED, PacketRecord
from motebed.topologies.graph import BROADCAST_ADDRESSES, Ends, Network

Place = Ends | str
"""One direction of a link, or a switch."""

_BROADCASTS = tuple(map(inet_aton, BROADCAST_ADDRESSES))
_ECHOES = b"\x00", b"\x08"
_SWEEP_EVERY = 1.0
_DOUBTED_AFTER = 2.0
_MOST_LAPSED = 10_000


def key_of(packet: bytes) -> bytes:
    """Returns what neither a NAT nor the controller changes: all but addresses, ports and checksums."""
    protocol, body = packet[9], packet[4 * (packet[0] & 0x0F) :]
    if not int.from_bytes(packet[6:8]) & 0x1FFF:
        if protocol == IPPROTO_TCP:
            body = body[4:16] + body[18:]
        elif protocol == IPPROTO_UDP:
            body = body[8:]
        elif protocol == IPPROTO_ICMP:
            # Of the packet that an error quotes, the length and the id stay.
            body = body[:2] + (body[6:] if body[:1] in _ECHOES else body[10:14])
    return packet[2:8] + packet[9:10] + body


class Fate(NamedTuple):
    cause: str
    why: str = ""
    time: float | None = None


@dataclass(slots=True, eq=False)
class Stay:
    """Holds a packet while it is on a link or in a switch."""

    place: Place
    packet: bytes
    key: bytes
    since: float
    record: PacketRecord
    path: list[str]
    times: list[float]
    """With `path`, the way so far. The record's own goes on, and the log changes its times."""
    damage: str = ""
    made_of: "Stay | None" = None
    """The packet of which this link has made it."""
    is_recorded: bool = True
    """False for a packet whose beginning was missed. It is followed, or it would pass for an injected one."""
    deadline: float = math.inf
    if_overdue: Fate | None = None
    exits: list[str] = field(default_factory=list)
    """The neighbours to which a switch has sent it."""
    is_released: bool = False
    """Whether it has reached the far end of its link, where the port may be dead."""
    is_over: bool = False


class Journeys:
    """Follows each IP packet from link to switch to link, and fills in its record as it goes."""

    def __init__(
        self, network: Network, add: Callable[[PacketRecord], object], patience: float, *, can_lose_ways: bool
    ) -> None:
        """Takes `add`, which gets each record as it begins, and the seconds that a switch may take."""
        self.late = 0
        """The number of packets that came on after they had been given up."""
        self.strays = 0
        """The number of packets that left a link, though nothing was missed and they had not entered it."""
        self._add = add
        self._patience = patience
        self._reachable = (
            {} if can_lose_ways else {inet_aton(host.address): host.name for host in network.hosts}
        )
        self._flooded = plan_forwarding(network).broadcast
        self._switches = frozenset(network.switches)
        self._stays: dict[tuple[Place, bytes], list[Stay]] = {}
        self._deadlines: list[tuple[float, int, Stay]] = []
        self._order = count()
        self._lapsed: OrderedDict[tuple[Place, int], None] = OrderedDict()
        self._last_changed: Stay | None = None
        self._blind_until = self._swept_at = -math.inf
        self._has_ended = False

    def enter(self, hop: Ends, packet: bytes, now: float) -> None:
        """Takes a packet that a node or a switch has sent into a link."""
        source, target = hop
        if source not in self._switches:
            if not self._has_ended:
                self._begin(hop, packet, now)
        elif not (last := self._leaving(source, target, packet)):
            if not self._has_ended:
                self._begin_midway(hop, source, packet, now)
        elif self._has_ended:
            self._leave_under_way(last)
        else:
            record = self._copy_of(last, packet) if last.exits else last.record
            last.exits.append(target)
            self._stay(hop, packet, now, record, last)

    def arrive(self, hop: Ends, packet: bytes, now: float) -> None:
        """Takes a packet that has come out of a link."""
        last = self.find(hop, packet, is_released=True)
        if self._has_ended:
            if last:
                self._leave_under_way(last)
            return
        last = last or self._begin_midway(hop, hop, packet, now)
        self._remove(last)
        record, here = last.record, hop[1]
        record.path, record.times = [*last.path, here], [*last.times, max(now, last.times[-1])]
        record.towards = None
        if here in self._switches:
            self._await_switch(self._stay(here, packet, now, record, last), hop)
        else:
            record.arrived_as = packet if packet != record.data else None
            _settle(record, Fate(Cause.CORRUPTED, last.damage, now) if last.damage else Fate(ARRIVED))

    def find(
        self, hop: Ends, packet: bytes, *, newest: bool = False, is_released: bool = False
    ) -> Stay | None:
        """Returns a packet's stay on a link. Of several that are alike, it takes the oldest or the newest."""
        if not (alike := self._stays.get((hop, key_of(packet)))):
            return None
        alike = alike[::-1] if newest else alike
        return min(alike, key=lambda stay: (stay.is_released != is_released, stay.packet != packet))

    def release(self, hop: Ends, packet: bytes) -> Stay | None:
        """Takes a packet that is about to meet the port at the end of its link, and returns its stay."""
        if stay := self.find(hop, packet):
            stay.is_released = True
        return stay

    def inject(self, hop: Ends, packet: bytes, now: float) -> None:
        """Takes a packet that a link has made."""
        if not self._has_ended:
            self._begin(hop, packet, now).record.is_injected = True

    def drop(self, hop: Ends, packet: bytes, cause: Cause, why: str, now: float) -> None:
        """Takes a packet that a link has dropped."""
        is_at_entry = cause in (Cause.LINK_LOSS, Cause.LINK_OVERFLOW, Cause.TOO_LARGE)
        if stay := self.find(hop, packet, newest=is_at_entry):
            # A further piece of the same packet may follow.
            self._last_changed = stay.made_of or stay
            self._remove(stay)
            _settle(stay.record, Fate(cause, why, stay.since if is_at_entry else now))

    def lose_on_air(self, hop: Ends, packet: bytes, fate: Fate) -> None:
        """Takes a packet that a channel has lost."""
        if stay := self.find(hop, packet):
            self._remove(stay)
            _settle(stay.record, fate)

    def overhear(self, hop: Ends, packet: bytes, sender: str, now: float) -> None:
        """Takes a broadcast that a node hears from another. It is recorded as if by way of their switch."""
        if not self._has_ended and (sent := self.find((sender, hop[0]), packet)):
            record = self._copy_of(sent, packet)
            record.path, record.times = [*sent.path, hop[0]], [*sent.times, now]
            self._stay(hop, packet, now, record, sent)

    def discard(self, hop: Ends, packet: bytes) -> None:
        """Takes a broadcast's copy that a channel has no need to carry. Its way ends at the switch."""
        if stay := self.find(hop, packet, newest=True):
            self._remove(stay)
            stay.record.towards = None
            _settle(stay.record, Fate(ARRIVED))

    def change(self, hop: Ends, packet: bytes, piece: bytes, damage: str, *, is_first: bool) -> None:
        """Takes what a link has made of a packet. The first piece keeps its record, and others get copies."""
        last = self._last_changed
        if is_first or not (last and last.place == hop and last.key == key_of(packet)):
            last = self._last_changed = self.find(hop, packet, newest=True)
        if last:
            if is_first:
                self._remove(last)
            record = last.record if is_first else self._copy_of(last, piece)
            stay = self._stay(hop, piece, last.since, record, last)
            stay.damage, stay.made_of = last.damage or damage, last

    def expect(self, stay: Stay, deadline: float, if_overdue: Fate) -> None:
        """Sets the time by which a packet must have gone on, and its fate if it has not."""
        stay.deadline, stay.if_overdue = deadline, if_overdue
        heappush(self._deadlines, (deadline, next(self._order), stay))

    def advance(self, now: float) -> None:
        """Settles the packets that are overdue. Every step before this time has been given, or is missed."""
        while self._deadlines and self._deadlines[0][0] < now:
            deadline, _, stay = heappop(self._deadlines)
            if not stay.is_over and stay.deadline == deadline and stay.if_overdue:
                self._give_up(stay, stay.if_overdue)
        is_in_doubt = self._swept_at < self._blind_until + _DOUBTED_AFTER
        if is_in_doubt and now > self._swept_at + _SWEEP_EVERY:
            self._swept_at = now
            self.give_up_missed(now - _DOUBTED_AFTER)

    def give_up_missed(self, before: float = math.inf) -> None:
        """Settles the packets whose next step may have been missed, and whose last came before this time."""
        before = min(before, self._blind_until)
        for stay in [stay for alike in self._stays.values() for stay in alike if stay.since <= before]:
            self._give_up(stay, Fate(Cause.UNKNOWN))

    def miss(self, until: float) -> None:
        """Notes that some steps before this time will never be given, so that silence proves no loss."""
        self._blind_until = max(self._blind_until, until)

    def end(self) -> None:
        """Ends the run. Later steps only show which packets were still under way, and which were lost."""
        self._has_ended = True

    def _await_switch(self, stay: Stay, hop: Ends) -> None:
        (source, switch), destination, now = hop, stay.packet[16:20], stay.since
        if destination in _BROADCASTS and set(self._flooded[switch]) <= {source}:
            self.expect(stay, now + self._patience, Fate(ARRIVED))
        elif self._reachable.get(destination, source) != source:
            # Only a busy machine can keep it from going on.
            why = f"it did not come out of the switch {switch} in time"
            self.expect(stay, now + _DOUBTED_AFTER, Fate(Cause.UNKNOWN, why, now))
        else:
            why = f"the switch {switch} had no way for it"
            self.expect(stay, now + self._patience, Fate(Cause.LINK_DOWN, why, now))

    def _begin(self, hop: Ends, packet: bytes, now: float, *, is_recorded: bool = True) -> Stay:
        record = PacketRecord([hop[0]], [now], packet)
        if is_recorded:
            self._add(record)
        stay = self._stay(hop, packet, now, record, None)
        stay.is_recorded = is_recorded
        return stay

    def _begin_midway(self, hop: Ends, place: Place, packet: bytes, now: float) -> Stay:
        """Takes a packet that left a place in which it was not. Only a switch's controller makes such."""
        was_given_up = (place, hash(key_of(packet))) in self._lapsed
        if now <= self._blind_until + _DOUBTED_AFTER or (was_given_up and self._blind_until > -math.inf):
            return self._begin(hop, packet, now, is_recorded=False)
        is_injected = place != hop and not was_given_up
        self.late += was_given_up
        self.strays += not (was_given_up or is_injected)
        stay = self._begin(hop, packet, now, is_recorded=is_injected)
        stay.record.is_injected = is_injected
        return stay

    def _copy_of(self, stay: Stay, packet: bytes) -> PacketRecord:
        first = stay.record
        data = first.data if len(packet) == len(first.data) else packet
        record = PacketRecord(stay.path, stay.times, data, is_copy=True, is_injected=first.is_injected)
        if stay.is_recorded:
            self._add(record)
        return record

    def _stay(self, place: Place, packet: bytes, now: float, record: PacketRecord, last: Stay | None) -> Stay:
        stay = Stay(place, packet, key_of(packet), now, record, record.path, record.times)
        if last:
            stay.damage, stay.is_recorded = last.damage, last.is_recorded
        if not isinstance(place, str):
            record.towards = place[1]
        self._stays.setdefault((place, stay.key), []).append(stay)
        return stay

    def _leaving(self, switch: str, target: str, packet: bytes) -> Stay | None:
        """Returns the stay of a packet that a switch sends. It lasts a while, for any further branch."""
        alike = (stay for stay in self._stays.get((switch, key_of(packet)), ()) if target not in stay.exits)
        return min(alike, key=lambda stay: (stay.packet != packet, len(stay.exits)), default=None)

    def _remove(self, stay: Stay) -> None:
        stay.is_over = True
        alike = self._stays[stay.place, stay.key]
        alike.remove(stay)
        if not alike:
            del self._stays[stay.place, stay.key]

    def _leave_under_way(self, stay: Stay) -> None:
        self._remove(stay)
        if not stay.exits:
            _settle(stay.record, Fate(Cause.UNDER_WAY))

    def _give_up(self, stay: Stay, fate: Fate) -> None:
        self._remove(stay)
        if stay.exits:
            return
        if stay.since <= self._blind_until:
            fate = Fate(Cause.UNKNOWN, "the machine fell behind, and nobody saw what became of it")
        _settle(stay.record, fate)
        self._lapsed[stay.place, hash(stay.key)] = None
        if len(self._lapsed) > _MOST_LAPSED:
            self._lapsed.popitem(last=False)


def _settle(record: PacketRecord, fate: Fate) -> None:
    record.fate, record.why, record.ended = fate
