"""Models a LoRa channel with class A devices: ALOHA, capture, the duty cycle, and receive windows.

A node sends as soon as its duty cycle allows, on a frequency drawn at random. Frames disturb each other only
on one frequency and one spreading factor. A node listens twice after each frame, and at no other time, so a
packet for it waits until a gateway has heard it. Nothing is acknowledged, and a gateway sends only what the
switch gives it.
"""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Generic

from motebed.topologies.radio import lora_frames as standard
from motebed.topologies.radio.medium import Engine, Fate, Medium, P, Parcel, Troubles
from motebed.topologies.radio.space import Space, Station

_COLLISION, _OUT_OF_RANGE, _NOT_LISTENING = "collision", "out_of_range", "not_listening"


@dataclass(eq=False, slots=True)
class _Device(Generic[P]):
    station: Station
    factor: int | None
    uplinks: deque[Parcel[P]] = field(default_factory=deque)
    downlinks: deque[Parcel[P]] = field(default_factory=deque)
    is_busy: bool = False
    """Whether it is sending, has a window to come, or is waiting for its duty cycle."""
    silent_until: float = 0.0


@dataclass(eq=False, slots=True)
class _Gateway:
    station: Station
    sendings: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=64))
    """The start and the end of its latest frames."""
    silent_until: list[float] = field(default_factory=lambda: [0.0, 0.0])
    """For the band of each window, when its duty cycle lets it send again."""


@dataclass(eq=False, slots=True)
class _Uplink(Generic[P]):
    device: _Device[P]
    parcel: Parcel[P]
    factor: int
    frequency: int
    start: float
    end: float
    powers: list[float]
    """Its power at each gateway."""
    overlaps: list[list[float]] = field(default_factory=list)
    """The `powers` of each frame that it overlaps."""
    heard_by: list[_Gateway] = field(default_factory=list)
    """The gateways that have received it, the best first."""


class Lora(Medium[P]):
    def __init__(
        self,
        space: Space,
        troubles: Troubles,
        engine: Engine[P],
        random: Random,
        warmup: float,
        factors: Mapping[str, int | None],
    ) -> None:
        super().__init__(space, troubles, engine, random, warmup)
        self._devices = {station: _Device[P](station, factors[name]) for name, station in space.nodes.items()}
        self._gateways = [_Gateway(station) for station in space.gateways]
        self._on_air: defaultdict[tuple[int, int], dict[_Uplink[P], None]] = defaultdict(dict)
        """By frequency and spreading factor."""

    def _time_alone(self, parcel: Parcel[P]) -> float:
        factor = self._factor_of(self._devices[parcel.node], self._powers(parcel.node, 0.0))
        return standard.time_on_air(standard.OVERHEAD + standard.payload_of(parcel.outline), factor)

    def _take(self, parcel: Parcel[P]) -> None:
        device, name = self._devices[parcel.node], parcel.node.name
        while device.uplinks and (fate := self.silenced(parcel.node, self.handed_over(device.uplinks[0]))):
            self.lose(device.uplinks.popleft(), fate)
        if not parcel.is_up and parcel.outline.broadcast is not None:
            self.lose(parcel, Fate(_NOT_LISTENING, f"{name} is a LoRa device, which hears no broadcast"))
        elif not parcel.is_up and len(device.downlinks) >= max(1, self.channel.queue):
            self.lose(parcel, Fate(_NOT_LISTENING, f"too many packets waited for a receive window of {name}"))
        elif not parcel.is_up:
            device.downlinks.append(parcel)
        elif not device.is_busy or len(device.uplinks) < self.channel.queue:
            device.uplinks.append(parcel)
            if not device.is_busy:
                self._send_next(device)
        elif device.silent_until > self.engine.now() and self.channel.duty_cycle < 1:
            self.lose(
                parcel, Fate("duty_cycle", f"the duty cycle kept {name} silent, and its queue was full")
            )
        else:
            self.lose(parcel, Fate("link_overflow", f"the radio queue of {name} was full"))

    def _send_next(self, device: _Device[P]) -> None:
        now, station = self.engine.now(), device.station
        device.is_busy = False
        while device.uplinks and not device.is_busy:
            parcel, powers = device.uplinks.popleft(), self._powers(station, now)
            factor = self._factor_of(device, powers)
            if fate := self.silenced(station, self.handed_over(parcel)) or self._too_large(parcel, factor):
                self.lose(parcel, fate)
                continue
            length = standard.time_on_air(standard.OVERHEAD + standard.payload_of(parcel.outline), factor)
            frequency = self.random.randrange(self.channel.frequencies)
            uplink = _Uplink(device, parcel, factor, frequency, now, now + length, powers)
            on_air = self._on_air[frequency, factor]
            for other in on_air:
                other.overlaps.append(powers)
                uplink.overlaps.append(other.powers)
            on_air[uplink] = None
            device.is_busy, device.silent_until = True, now + length / self.channel.duty_cycle
            self.count(station, sending=length)
            self.engine.call_later(length, self._sent, uplink)

    def _sent(self, uplink: _Uplink[P]) -> None:
        del self._on_air[uplink.frequency, uplink.factor][uplink]
        best_first = sorted(range(len(self._gateways)), key=lambda number: -uplink.powers[number])
        broken_off = self.silenced(uplink.device.station, uplink.start)
        fates = [broken_off or self._fate_at(number, uplink) for number in best_first]
        uplink.heard_by = [
            self._gateways[n] for n, fate in zip(best_first, fates, strict=True) if fate is None
        ]
        self.engine.call_later(standard.FIRST_WINDOW, self._open_window, (uplink, 0))
        if uplink.heard_by or fates[0] is None:
            self.arrive(uplink.parcel)
        else:
            self.count(uplink.device.station, collisions=fates[0].cause == _COLLISION)
            self.lose(uplink.parcel, fates[0])

    def _fate_at(self, number: int, uplink: _Uplink[P]) -> Fate | None:
        gateway, power, sensitivity = (
            self._gateways[number],
            uplink.powers[number],
            self._sensitivity(uplink.factor),
        )
        name, sender = gateway.station.name, uplink.device.station.name
        if power < sensitivity:
            return Fate(_OUT_OF_RANGE, f"{name} was out of the range of {sender}")
        if self.troubles.jams.touch(uplink.start, uplink.end):
            return self.jammed
        for start, end in reversed(gateway.sendings):
            if end <= uplink.start:
                break
            if start < uplink.end:
                return Fate(_COLLISION, f"{name} was sending while {sender} sent to it")
        others = [powers[number] for powers in uplink.overlaps]
        if others and self.channel.capture:
            is_spoilt = (
                power - 10 * math.log10(sum(10 ** (each / 10) for each in others)) < standard.CAPTURE_MARGIN
            )
        else:
            is_spoilt = any(each >= sensitivity for each in others)
        return Fate(_COLLISION, f"a frame of {sender} collided at {name}") if is_spoilt else None

    def _open_window(self, opening: tuple[_Uplink[P], int]) -> None:
        """Sends a node a packet in its first or its second window, or has it listen in vain."""
        (uplink, window), now = opening, self.engine.now()
        device, factor = uplink.device, standard.SECOND_WINDOW_FACTOR if window else uplink.factor
        while (
            device.downlinks
            and uplink.heard_by
            and (fate := self._too_large(device.downlinks[0], uplink.factor))
        ):
            self.lose(device.downlinks.popleft(), fate)
        if device.downlinks and not self._too_large(device.downlinks[0], factor):
            for gateway in uplink.heard_by:
                if gateway.silent_until[window] <= now and not (
                    gateway.sendings and gateway.sendings[-1][1] > now
                ):
                    self._send_down(gateway, uplink, factor, window)
                    return
        listened = standard.PREAMBLE * standard.symbol_time(factor)
        self.count(device.station, listening=listened)
        if window:
            self._rest(device, listened)
        else:
            self.engine.call_later(
                standard.SECOND_WINDOW - standard.FIRST_WINDOW, self._open_window, (uplink, 1)
            )

    def _send_down(self, gateway: _Gateway, uplink: _Uplink[P], factor: int, window: int) -> None:
        device = uplink.device
        now, parcel, station = self.engine.now(), device.downlinks.popleft(), device.station
        size = standard.OVERHEAD + standard.payload_of(parcel.outline)
        length, duty_cycle = standard.time_on_air(size, factor, has_crc=False), self.channel.duty_cycle
        gateway.sendings.append((now, now + length))
        gateway.silent_until[window] = now + length / max(
            duty_cycle, window * standard.SECOND_WINDOW_DUTY_CYCLE
        )
        self.count(gateway.station, sending=length)
        self.count(station, listening=length)
        fate = None
        if self.space.power(gateway.station, station, now) < self._sensitivity(factor):
            fate = Fate(_OUT_OF_RANGE, f"{station.name} was out of the range of {gateway.station.name}")
        elif self.troubles.jams.touch(now, now + length):
            fate = self.jammed
        self.engine.call_later(length, self._sent_down, (parcel, uplink, fate))
        self._rest(device, length)

    def _sent_down(self, sending: tuple[Parcel[P], _Uplink[P], Fate | None]) -> None:
        parcel, uplink, fate = sending
        # A node that has lost its power since its uplink knows of no window.
        fate = self.silenced(parcel.node, uplink.end) or fate
        self.lose(parcel, fate) if fate else self.arrive(parcel)

    def _rest(self, device: _Device[P], least: float) -> None:
        self.engine.call_later(max(least, device.silent_until - self.engine.now()), self._send_next, device)

    def _powers(self, station: Station, now: float) -> list[float]:
        return [self.space.power(station, gateway, now) for gateway in self.space.gateways]

    def _sensitivity(self, factor: int) -> float:
        return self.channel.sensitivity - standard.GAIN[factor]

    def _factor_of(self, device: _Device[P], powers: list[float]) -> int:
        if device.factor:
            return device.factor
        reaching = (
            factor for factor in standard.SPREADING_FACTORS if max(powers) >= self._sensitivity(factor)
        )
        return next(reaching, standard.SPREADING_FACTORS[-1])

    def _too_large(self, parcel: Parcel[P], factor: int) -> Fate | None:
        size, most = standard.payload_of(parcel.outline), standard.LARGEST_PAYLOAD[factor]
        why = f"a packet of {size} bytes exceeded the {most} that LoRa carries at spreading factor {factor}"
        return Fate("too_large", why) if size > most else None
