"""Keeps the 802.15.4 frames that are on the air, and decides which of them a radio receives.

A radio that is idle locks onto the first frame that it hears, and misses every frame that begins meanwhile.
Those others interfere, and the standard's bit error rate says whether the first survives. A radio hears
nothing while it sends, or turns around to send.
"""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from random import Random

from motebed.topologies.radio.medium import Fate
from motebed.topologies.radio.space import Space, Station
from motebed.topologies.radio.wpan_frames import BYTE, CCA, LARGEST_FRAME, TURNAROUND, airtime, bit_error_rate

# A frame can still matter while one that it overlapped, or one that that overlapped, is on the air.
_MEMORY = 2 * airtime(LARGEST_FRAME)
# Times that are equal by the standard differ by rounding.
_HAIR = 1e-7
COLLISION, OUT_OF_RANGE = "collision", "out_of_range"


@dataclass(eq=False, slots=True)
class Frame:
    sender: Station
    start: float
    end: float


class Air:
    def __init__(self, space: Space, random: Random) -> None:
        self._space = space
        self._sensitivity = space.channel.sensitivity
        self._chance = random.random
        self._frames: deque[Frame] = deque()
        """The latest frames, in order of their start."""

    def send(self, sender: Station, now: float, size: int) -> Frame:
        """Turns a radio around, and then puts its frame on the air."""
        while self._frames and self._frames[0].end < now - _MEMORY:
            self._frames.popleft()
        frame = Frame(sender, now + TURNAROUND, now + TURNAROUND + airtime(size))
        self._frames.append(frame)
        return frame

    def is_clear(self, station: Station, now: float) -> bool:
        """Says whether a radio has heard nothing during the assessment that ends now, and is free to send."""
        for frame in self._frames:
            is_own = frame.sender is station
            if frame.end > now - CCA + _HAIR and (
                is_own or (frame.start < now and self._hears(station, frame))
            ):
                return False
        return True

    def fate_at(self, receiver: Station, frame: Frame) -> Fate | None:
        """Returns why a radio has not received a frame that has ended, or None if it has."""
        sender = frame.sender.name
        if not self._hears(receiver, frame):
            return Fate(OUT_OF_RANGE, f"{receiver.name} was out of the range of {sender}")
        if self._was_sending(receiver, frame.start, frame.end):
            return Fate(COLLISION, f"{receiver.name} was sending while {sender} sent to it")
        others = [each for each in self._frames if each.start < frame.end and each.end > frame.start + _HAIR]
        others.remove(frame)
        if others and (self._is_locked(receiver, frame) or self._is_spoilt(receiver, frame, others)):
            return Fate(COLLISION, f"a frame of {sender} collided at {receiver.name}")
        return None

    def _hears(self, receiver: Station, frame: Frame) -> bool:
        return self._space.power(frame.sender, receiver, frame.start) >= self._sensitivity

    def _was_sending(self, station: Station, start: float, end: float) -> bool:
        return any(
            each.sender is station
            and each.start - TURNAROUND < end - _HAIR
            and each.end + TURNAROUND > start + _HAIR
            for each in self._frames
        )

    def _is_locked(self, receiver: Station, frame: Frame) -> bool:
        """Says whether a radio was receiving another frame when this one began."""
        locked_until = 0.0
        for each in self._frames:
            if each is frame:
                break
            if each.sender is receiver:
                locked_until = 0.0
            elif each.start >= locked_until and self._hears(receiver, each):
                locked_until = (
                    0.0 if self._was_sending(receiver, each.start, each.start + _HAIR * 2) else each.end
                )
        return locked_until > frame.start + _HAIR

    def _is_spoilt(self, receiver: Station, frame: Frame, others: list[Frame]) -> bool:
        def milliwatts(each: Frame) -> float:
            return float(10 ** (self._space.power(each.sender, receiver, each.start) / 10))

        signal, powers, survival = milliwatts(frame), [milliwatts(each) for each in others], 1.0
        edges = {min(max(edge, frame.start), frame.end) for each in others for edge in (each.start, each.end)}
        for start, end in pairwise(sorted(edges)):
            noise = sum(
                power
                for each, power in zip(others, powers, strict=True)
                if each.start < end and each.end > start
            )
            if noise:
                survival *= (1 - bit_error_rate(round(signal / noise, 3))) ** (8 * (end - start) / BYTE)
        return self._chance() >= survival
