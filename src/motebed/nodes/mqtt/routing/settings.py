"""How a scenario writes an overlay."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from motebed.nodes.references import RefersTo
from motebed.settings import AnyCase, Name, PositiveSeconds, Settings, error_at, or_just_one, written

Brokers = Annotated[list[Name], or_just_one(Name), RefersTo(("mqtt.broker",), or_own=False)]


class Routing(Settings):
    method: Annotated[Literal["shortest", "fixed", "flood"], AnyCase] = Field(
        "shortest", description="`fixed` uses only the links of `path`. `flood` sends everything everywhere."
    )
    metric: Annotated[Literal["hops", "delay"], AnyCase] = Field(
        "hops", description="What makes a path short. Delay is measured by the hellos."
    )
    path: Brokers = Field([], description="For `fixed`: its brokers, in order.")
    hello: PositiveSeconds = written("250ms", "Between signs of life to each neighbour.")
    timeout: PositiveSeconds = written("1s", "A neighbour that is silent for this long is gone.")
    hold: PositiveSeconds = written("60s", "How long a message waits for a broker that cannot be reached.")
    buffer: int = Field(10_000, ge=1, description="Messages held for each broker. Then the oldest is lost.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "fixed" and len(self.path) < 2:
            raise error_at("method", "`fixed` needs a `path` of at least two brokers")
        if self.timeout < 2 * self.hello:
            raise error_at("timeout", "it must be at least twice `hello`")
        return self

    def uses(self, first: str, second: str) -> bool:
        return self.method != "fixed" or {first, second} in [set(pair) for pair in pairwise(self.path)]


class OverlaySettings(Settings):
    neighbours: Brokers = Field([], description="Brokers to route with. Naming a pair on one side is enough.")
    routing: Routing = Field(Routing(), description="See [Routing](#routing).")

    def joined_brokers(self) -> list[str]:
        return self.neighbours


def neighbours_of(name: str, nodes: Mapping[str, Settings]) -> list[str]:
    own = mine.neighbours if isinstance(mine := nodes[name], OverlaySettings) else []
    naming = (
        other for other, its in nodes.items() if isinstance(its, OverlaySettings) and name in its.neighbours
    )
    return list(dict.fromkeys([*own, *naming]))
