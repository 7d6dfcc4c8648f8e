"""Follows each simulated packet from place to place, for packets.jsonl and the files of `--pcap`.

It wraps the network's ways, so a run that is not recorded has no trace of it. It adds no event to a run.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from motebed.engines.sim.net.datagram import Datagram
from motebed.engines.sim.net.host import VirtualHost
from motebed.engines.sim.net.ip_bytes import ip_bytes
from motebed.engines.sim.net.packet import Packet
from motebed.engines.sim.net.pcap_files import PcapFiles
from motebed.engines.sim.scheduler import Scheduler
from motebed.results.causes.cause import Cause
from motebed.results.packet_log import ARRIVED, PacketLog, PacketRecord

Way = Callable[[Packet], None]
Hop = tuple[str, str]

_BATCH = 512


@dataclass(slots=True)
class _Journey:
    record: PacketRecord
    number: int
    """The identification in its IP header."""
    form: tuple[object, ...]
    stages: int = 0


class _Trail(NamedTuple):
    """Says how far a packet has come. Its copies share this, and each but the first to go on branches off."""

    journey: _Journey
    stages: int
    places: int


def _form(packet: Packet) -> tuple[object, ...]:
    """Returns all of a packet that the network may change."""
    ends = packet.source, packet.source_port, packet.destination, packet.destination_port
    return *ends, packet.size, packet.is_damaged


class Recorder:
    def __init__(self, scheduler: Scheduler, log: PacketLog | None, pcaps: PcapFiles | None) -> None:
        self._scheduler = scheduler
        self._log = log
        self._pcaps = pcaps
        self._sent = 0
        self._numbers: Counter[str] = Counter()
        self._last_whole: Datagram | None = None
        self._damage = ""
        self._error: OSError | None = None

    def sending(self, hop: Hop, onward: Way) -> Way:
        """Wraps the way from a host into its link."""
        return partial(self._send, hop, onward)

    def forwarding(self, hop: Hop, onward: Way) -> Way:
        """Wraps the way from a switch into a link."""
        return partial(self._forward, hop, onward)

    def carrying(self, hop: Hop, onward: Way) -> Way:
        """Wraps the way into a link's pipe, before which a packet may have been copied, cut up or damaged."""
        return partial(self._carry, hop, onward)

    def arriving(self, hop: Hop, host: VirtualHost | None, onward: Way) -> Way:
        """Wraps the way out of a link, into a host or, given None, a switch."""
        return partial(self._arrive, hop, host, onward)

    def dropped(self, packet: Packet, cause: Cause, why: str) -> None:
        if cause is Cause.CORRUPTED:
            # The damaged copy comes next, and travels on.
            self._damage = why
        elif trail := getattr(packet, "trail", None):
            record = self._go_on(packet, trail).record
            record.fate, record.why, record.ended = cause, why, self._scheduler.now

    def branch(self, packet: Packet, switch: str) -> None:
        """Starts the record of a broadcast that a node hears from another, as if by way of their switch."""
        journey, _, places = packet.trail
        path, times = (
            [*journey.record.path[:places], switch],
            [*journey.record.times[:places], self._scheduler.now],
        )
        self._begin(packet, path, times, journey.number).record.is_copy = True

    def end_here(self, packet: Packet) -> None:
        """Ends the record of a broadcast's copy that its switch has no need to send."""
        record = self._go_on(packet, packet.trail).record
        record.fate, record.towards = ARRIVED, None

    def start(self, epoch: float) -> None:
        if self._log:
            self._log.start(epoch)

    @contextmanager
    def ending(self) -> Iterator[None]:
        """Closes the files before the nodes are ended, and afterwards raises any failed write."""
        log, pcaps, self._log, self._pcaps = self._log, self._pcaps, None, None
        if pcaps:
            self._write(pcaps.flush)
        if log:
            self._write(partial(log.close, self._scheduler.now))
        yield
        if self._error:
            raise self._error

    def _write(self, write: Callable[[], None]) -> None:
        """Ends the run if a write fails. The node that happens to be sending must not be blamed."""
        try:
            write()
        except OSError as error:
            self._error = self._error or error
            self._scheduler.fail(str(error))

    def _send(self, hop: Hop, onward: Way, packet: Packet) -> None:
        self._sent += 1
        if not self._sent % _BATCH:
            if self._log:
                self._write(self._log.write_finished)
            if self._pcaps and self._pcaps.is_full:
                self._write(self._pcaps.flush)
        whole = packet.whole if isinstance(packet, Datagram) else None
        self._numbers[hop[0]] += whole is None or whole is not self._last_whole
        self._last_whole = whole
        self._enter(hop, self._begin(packet, [hop[0]], [self._scheduler.now], self._numbers[hop[0]]), packet)
        onward(packet)

    def _forward(self, hop: Hop, onward: Way, packet: Packet) -> None:
        self._enter(hop, self._journey(hop, packet), packet)
        onward(packet)

    def _enter(self, hop: Hop, journey: _Journey, packet: Packet) -> None:
        journey.record.towards = hop[1]
        if self._pcaps and hop in self._pcaps:
            self._pcaps.add(hop, self._scheduler.now, self._bytes(journey, packet))

    def _carry(self, hop: Hop, onward: Way, packet: Packet) -> None:
        record = self._journey(hop, packet).record
        record.towards, record.why, self._damage = hop[1], record.why or self._damage, ""
        onward(packet)

    def _arrive(self, hop: Hop, host: VirtualHost | None, onward: Way, packet: Packet) -> None:
        journey, now = self._journey(hop, packet), self._scheduler.now
        record = journey.record
        if host and not host.is_powered:
            record.towards = host.name
            self.dropped(packet, Cause.POWER_OFF, f"{host.name} had no power")
            onward(packet)
            return
        record.path.append(hop[1])
        record.times.append(now)
        record.towards = None
        packet.trail = _Trail(journey, stages := journey.stages, len(record.path))
        if self._pcaps and hop[::-1] in self._pcaps:
            self._pcaps.add(hop[::-1], now, self._bytes(journey, packet))
        if host:
            record.arrived_as = self._bytes(journey, packet) if _form(packet) != journey.form else None
            record.fate, record.ended = (Cause.CORRUPTED, now) if packet.is_damaged else (ARRIVED, None)
        onward(packet)
        if not host and journey.stages == stages:
            # It is a broadcast, and the switch has no other neighbour.
            record.fate = ARRIVED

    def _journey(self, hop: Hop, packet: Packet) -> _Journey:
        if trail := getattr(packet, "trail", None):
            return self._go_on(packet, trail)
        journey = self._begin(packet, [hop[0]], [self._scheduler.now], 0)
        journey.record.is_injected = True
        return journey

    def _go_on(self, packet: Packet, trail: _Trail) -> _Journey:
        journey, stages, places = trail
        if journey.stages != stages:
            first = journey.record
            journey = self._begin(packet, first.path[:places], first.times[:places], journey.number)
            journey.record.is_copy, journey.record.is_injected = True, first.is_injected
            journey.record.why = first.why if packet.is_damaged and not self._damage else ""
        journey.stages += 1
        packet.trail = _Trail(journey, journey.stages, places)
        return journey

    def _begin(self, packet: Packet, path: list[str], times: list[float], number: int) -> _Journey:
        journey = _Journey(PacketRecord(path, times, ip_bytes(packet, number)), number, _form(packet))
        packet.trail = _Trail(journey, 0, len(path))
        if self._log:
            self._log.add(journey.record)
        return journey

    def _bytes(self, journey: _Journey, packet: Packet) -> bytes:
        return journey.record.data if _form(packet) == journey.form else ip_bytes(packet, journey.number)
