"""When a sender makes its messages, and how large they are."""

import asyncio
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, count, islice
from random import Random
from typing import Annotated, Any

from pydantic import Field, field_validator

from motebed.nodes.node import Node
from motebed.quantities import TIME
from motebed.results.ledger import STAMP_SIZE
from motebed.settings import (
    OneOf,
    PositiveSeconds,
    ReadBy,
    Seconds,
    Settings,
    Size,
    at_most_bytes,
    error_at,
    written,
)

_SHORTEST_GAP = 1e-6
# What an MQTT packet has room for, beside its topic.
_LARGEST_PAYLOAD = 255 * 2**20


@dataclass(frozen=True)
class Periodic:
    period: float

    def offsets(self, random: Random) -> Iterator[float]:
        phase = random.random()
        return ((phase + tick) * self.period for tick in count())


@dataclass(frozen=True)
class Exponential:
    mean: float

    def offsets(self, random: Random) -> Iterator[float]:
        return accumulate(random.expovariate(1 / self.mean) for _ in count())


@dataclass(frozen=True)
class Uniform:
    shortest: float
    longest: float

    def offsets(self, random: Random) -> Iterator[float]:
        return accumulate(random.uniform(self.shortest, self.longest) for _ in count())


class RandomGaps(OneOf):
    exponential: PositiveSeconds | None = Field(None, description="The mean gap.")
    uniform: tuple[Seconds, PositiveSeconds] | None = Field(None, description="The shortest and longest gap.")


def _sensible(gap: float) -> float:
    if gap < _SHORTEST_GAP:
        raise ValueError("the gap between messages must be at least 1us")
    return gap


def _read_rhythm(value: object) -> Periodic | Exponential | Uniform:
    if not isinstance(value, dict):
        return Periodic(_sensible(TIME.parse(value)))
    gaps = RandomGaps.model_validate(value)
    if gaps.uniform is None:
        return Exponential(_sensible(gaps.exponential or 0))
    shortest, longest = gaps.uniform
    if shortest > longest:
        raise error_at("uniform", "the shortest gap comes first")
    return Uniform(shortest, _sensible(longest))


Rhythm = Annotated[
    Periodic | Exponential | Uniform,
    ReadBy(_read_rhythm, lambda: PositiveSeconds | RandomGaps),
]


class Workload(Settings):
    every: Rhythm = written("1s", "A period, `{exponential: MEAN}` or `{uniform: [SHORTEST, LONGEST]}`.")
    size: Size = written("32B", f"Bytes of payload. The first {STAMP_SIZE} carry the message's id.")
    messages: int | None = Field(None, ge=0, description="Stop after this many.")

    @field_validator("size")
    @classmethod
    def _check_size(cls, size: int) -> int:
        if size < STAMP_SIZE:
            raise ValueError(f"a payload needs at least {STAMP_SIZE}B, for the message's id")
        if size > _LARGEST_PAYLOAD:
            raise ValueError(f"a payload holds at most {_LARGEST_PAYLOAD >> 20}MiB")
        return size


def size_limit(most: int, holder: str) -> Any:
    """A validator, for the workload of a protocol whose messages are small."""
    return field_validator("size")(at_most_bytes(most, holder).func)


async def send_on_schedule(node: Node, workload: Workload, send: Callable[[], None]) -> None:
    """Calls `send` for each message until the scenario's duration. Times are absolute, so none drifts."""
    loop, clock = asyncio.get_running_loop(), node.clock
    begin = clock.epoch + node.started_at
    end = clock.epoch + node.duration
    offsets = islice(workload.every.offsets(node.random), workload.messages)
    finished = loop.create_future()

    # Timers rather than a loop over sleep(), which costs the simulator twice the events.
    def arm() -> None:
        due = begin + next(offsets, math.inf)
        # A frozen device measures nothing, and does not make up for it.
        while due < clock.epoch + clock.thawed_at:
            due = begin + next(offsets, math.inf)
        if due < end:
            loop.call_at(due, fire)
        else:
            if due == math.inf:
                node.ledger.done_sending()
            finished.set_result(None)

    def fire() -> None:
        if not finished.cancelled():
            send()
            arm()

    arm()
    await finished
