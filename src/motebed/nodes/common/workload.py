"""Says when a sender makes its messages, and how large they are.

Each rhythm's `offsets` yields the times of the messages, in seconds from the node's start.
"""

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
    """Makes one message in each period, at a random phase."""

    period: float

    @property
    def mean(self) -> float:
        return self.period

    def offsets(self, random: Random) -> Iterator[float]:
        phase = random.random()
        return ((phase + tick) * self.period for tick in count())


@dataclass(frozen=True)
class Exponential:
    """Makes messages at exponentially distributed gaps, which is a Poisson process."""

    mean: float

    def offsets(self, random: Random) -> Iterator[float]:
        return accumulate(random.expovariate(1 / self.mean) for _ in count())


@dataclass(frozen=True)
class Uniform:
    """Makes messages at uniformly distributed gaps."""

    shortest: float
    longest: float

    @property
    def mean(self) -> float:
        return (self.shortest + self.longest) / 2

    def offsets(self, random: Random) -> Iterator[float]:
        return accumulate(random.uniform(self.shortest, self.longest) for _ in count())


class RandomGaps(OneOf):
    exponential: PositiveSeconds | None = Field(
        None, description="The mean of exponentially distributed gaps."
    )
    uniform: tuple[Seconds, PositiveSeconds] | None = Field(
        None, description="The shortest and the longest of uniformly distributed gaps."
    )


def _sensible(gap: float) -> float:
    if gap < _SHORTEST_GAP:
        raise ValueError("the gap between messages must be at least 1us")
    return gap


def _read_rhythm(value: object) -> Periodic | Exponential | Uniform:
    if isinstance(value, list):
        raise ValueError("give one time, or for random gaps between two {uniform: [SHORTEST, LONGEST]}")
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
    """Holds the settings of a role that sends messages: how often, how large and how many.

    Derive a sender's settings from it to give the role the keys `every`, `size` and `messages`, and pass them
    to `send_on_schedule`. Once read, `size` is a number of bytes, and `every` is a `Periodic`, an
    `Exponential` or a `Uniform`.
    """

    every: Rhythm = written(
        "1s",
        "The time between messages: a period, `{exponential: MEAN}` or `{uniform: [SHORTEST, LONGEST]}`.",
    )
    size: Size = written(
        "32B", f"The size of each payload. Its first {STAMP_SIZE} bytes carry the message's id."
    )
    messages: int | None = Field(
        None, ge=0, description="How many messages to make at most. The default is no limit."
    )

    def messages_in(self, seconds: float) -> float:
        """Returns how many messages it makes in that time, on average."""
        return min(seconds / self.every.mean, math.inf if self.messages is None else self.messages)

    @field_validator("size")
    @classmethod
    def _check_size(cls, size: int) -> int:
        if size < STAMP_SIZE:
            raise ValueError(f"a payload needs at least {STAMP_SIZE}B, for the message's id")
        if size > _LARGEST_PAYLOAD:
            raise ValueError(f"a payload holds at most {_LARGEST_PAYLOAD >> 20}MiB")
        return size


def size_limit(most: int, holder: str) -> Any:
    """Returns a validator that caps a workload's `size`. `holder` names what it must fit, for the error."""
    return field_validator("size")(at_most_bytes(most, holder).func)


async def send_on_schedule(node: Node, workload: Workload, send: Callable[[], None]) -> None:
    """Calls `send` each time that a message is due, and returns once no more will be.

    That is when `workload.messages` have fallen due, or when the next would come at or after the scenario's
    duration. Only in the first case does it tell the ledger that the node is done sending. Await
    `node.ready()` first.

    `send` is a plain function that a timer calls. It makes the message, of `workload.size` bytes, and records
    it in the ledger. The times count from the node's start and are absolute, so none drifts. Messages that
    fall due while the node is frozen are skipped.
    """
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
