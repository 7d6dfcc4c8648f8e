"""Defines the settings of an overlay of brokers."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from motebed.nodes.references import RefersTo
from motebed.settings import AnyCase, Name, PositiveSeconds, Settings, error_at, or_just_one, written

Brokers = Annotated[list[Name], or_just_one(Name), RefersTo(("mqtt.broker",), or_own=False)]


class Routing(Settings):
    method: Annotated[Literal["shortest", "fixed", "flood"], AnyCase] = Field(
        "shortest",
        description="How messages travel: by the `shortest` path, over only the links of a `fixed` `path`, "
        "or in a `flood` to every broker.",
    )
    metric: Annotated[Literal["hops", "delay"], AnyCase] = Field(
        "hops",
        description="What makes a path short: few `hops`, or little `delay`, which the hellos measure.",
    )
    path: Brokers = Field([], description="The brokers of the path, in order, for `method: fixed`.")
    hello: PositiveSeconds = written(
        "250ms", "The time between hellos, the signs of life sent to each neighbour."
    )
    timeout: PositiveSeconds = written("1s", "A neighbour that is silent for this long is gone.")
    hold: PositiveSeconds = written("60s", "How long a message waits for a broker that cannot be reached.")
    buffer: int = Field(
        10_000,
        ge=1,
        description="How many messages are held for each broker. Beyond that, the oldest is lost.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "fixed" and len(self.path) < 2:
            raise error_at("method", "`fixed` needs a `path` of at least two brokers")
        if self.timeout < 2 * self.hello:
            raise error_at("timeout", "it must be at least twice `hello`")
        return self

    def uses(self, first: str, second: str) -> bool:
        """Returns whether the method routes over the link between these two brokers."""
        return self.method != "fixed" or {first, second} in [set(pair) for pair in pairwise(self.path)]


class OverlaySettings(Settings):
    neighbours: Brokers = Field([], description="Brokers to route with. Naming a pair on one side is enough.")
    routing: Routing = Field(
        Routing(), description="How messages travel between brokers. See [Routing](#routing)."
    )

    def joined_brokers(self) -> list[str]:
        return self.neighbours


def neighbours_of(name: str, nodes: Mapping[str, Settings]) -> list[str]:
    """Returns the brokers that this one names as neighbours, and those that name it."""
    settings = nodes[name]
    own = settings.neighbours if isinstance(settings, OverlaySettings) else []
    naming = (
        other for other, its in nodes.items() if isinstance(its, OverlaySettings) and name in its.neighbours
    )
    return list(dict.fromkeys([*own, *naming]))
