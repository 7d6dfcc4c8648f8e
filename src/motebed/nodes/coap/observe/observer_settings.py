"""The settings of `coap.observer`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from motebed.nodes.coap.observe.sensor import Period
from motebed.nodes.references import RefersTo
from motebed.settings import (
    AnyCase,
    Name,
    PositiveSeconds,
    Seconds,
    Settings,
    Size,
    Text,
    WholeSeconds,
    between,
    error_at,
    written,
)


class Observed(Settings):
    sensor: Annotated[Name, RefersTo(("coap.sensor",))]
    pmin: Period
    pmax: Period
    path: Text | None = Field(None, max_length=80, description="The default is the sensor's own.")
    until: PositiveSeconds | None = Field(None, description="When it cancels.")

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.pmin > self.pmax:
            raise error_at("pmin", "pmin is greater than pmax")
        return self


class Drawn(Settings):
    sensors: Annotated[Name, RefersTo(("coap.sensor",), or_group=True, or_own=False)]
    requests: int = Field(ge=0, le=100_000)
    longest: Annotated[WholeSeconds, between(1, 86400, "from 1s to 1d")]


class ObserverSettings(Settings):
    proxy: Annotated[Name | None, RefersTo(("coap.proxy",))] = Field(
        None, description="Without one, it asks each sensor itself."
    )
    observe: list[Observed] = Field([], description="Its demands, each `{sensor, pmin, pmax, path, until}`.")
    draw: Drawn | None = Field(
        None,
        description="`{sensors, requests, longest}`: that many random demands, dealt evenly to its group. "
        "pmin is uniform from 1s to `longest`, and pmax from there to `longest`.",
    )
    demand_by: Annotated[Literal["query", "put"], AnyCase] = Field(
        "query", description="In the query of its GET, or by a PUT before that."
    )
    merge: Annotated[Literal["none", "pack", "aggregate"], AnyCase] = Field(
        "pack", description="It takes several readings in one SenML pack, or also like ones as their mean."
    )
    cancel_by: Annotated[Literal["get", "reset"], AnyCase] = Field(
        "get", description="A GET with Observe 1, or a reset of the next notification."
    )
    margin: Seconds = written("50ms", "For jitter: a gap may miss its window by this much.")
    patience: PositiveSeconds = written("1s", "Past pmax, the wait before it registers again.")
    frame: Size = written("128B", "What a notification counts as, for `energy_down`.")

    @model_validator(mode="after")
    def _check_demands(self) -> Self:
        if not self.observe and not self.draw:
            raise ValueError("give `observe` or `draw`")
        if len({(each.sensor, each.path) for each in self.observe}) < len(self.observe):
            raise error_at("observe", "two demands are for one resource")
        if self.demand_by == "put" and not self.proxy:
            raise error_at("demand_by", "only a proxy takes demands by PUT")
        return self
