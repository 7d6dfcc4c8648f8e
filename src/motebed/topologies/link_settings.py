"""Defines how a scenario writes a link, and the presets that it may start from."""

import math
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, WithJsonSchema, create_model, model_validator

from motebed.errors import did_you_mean
from motebed.quantities import RATE, SHARE, TIME, Dimension
from motebed.settings import (
    BitRate,
    PositiveSeconds,
    ReadBy,
    Seconds,
    Settings,
    Share,
    Size,
    Text,
    between,
    error_at,
    written,
)
from motebed.topologies.curves import Constant, Curve, Saw, Steps
from motebed.topologies.headings import Columns, columns_of
from motebed.topologies.link import MTU, BurstyLoss, Profile
from motebed.topologies.traces import has_outage, read_trace
from motebed.user_files import UserFile, file_resolver

PRESETS: dict[str, dict[str, Any]] = {
    "802.15.4": {"delay": "5ms", "jitter": "2ms", "loss": "2%", "rate": "250kbit"},
    "nb-iot": {"delay": "800ms", "up": {"rate": "62kbit"}, "down": {"rate": "26kbit"}},
    "lte-m": {"delay": "50ms", "rate": "1Mbit"},
    "lorawan": {"loss": "10%", "rate": "5470bit", "down": {"delay": "1s"}},
    "poor-wifi": {
        "delay": "20ms",
        "jitter": "15ms",
        "loss": {"bursty": {"mean": "5%", "length": 3}},
        "rate": "1Mbit",
    },
    "satellite": {"delay": "270ms", "rate": "1Mbit"},
}
"""Approximations of common bearers, as a scenario would write them. docs/links.md gives the sources."""

_QUANTITIES: dict[Dimension, Any] = {TIME: Seconds, SHARE: Share, RATE: BitRate}


class Bursts(Settings):
    mean: Share = Field(description="The share of all packets that is lost.")
    length: float = Field(
        ge=1, allow_inf_nan=False, description="The mean number of packets that are lost in a row."
    )

    @model_validator(mode="after")
    def _check_reachable(self) -> Self:
        most = self.length / (self.length + 1)
        if self.mean > most:
            raise error_at("mean", f"bursts of {self.length:g} lose at most {most:.0%}; make them longer")
        return self

    def loss(self) -> BurstyLoss:
        leave = 1 / self.length
        return BurstyLoss(enter=leave * self.mean / (1 - self.mean), leave=leave)


class GilbertElliott(Settings):
    enter: Share = Field(
        description="The chance, after each packet, of going from the good state to the bad."
    )
    leave: Share = Field(
        description="The chance, after each packet, of going from the bad state to the good."
    )
    bad: Share = written("100%", "The chance that a packet is lost in the bad state.")
    good: Share = written("0%", "The chance that a packet is lost in the good state.")

    def loss(self) -> BurstyLoss:
        return BurstyLoss(self.enter, self.leave, self.bad, self.good)


def _steps(points: list[tuple[float, float]], ideal: float) -> Steps:
    """Returns the curve of written steps. Before the first of them, the value is `ideal`."""
    if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
        raise error_at("steps", "each step must come later than the one before")
    if points[0][0] > 0:
        points = [(0.0, ideal), *points]
    return Steps(tuple(time for time, _ in points), tuple(value for _, value in points))


def _column(written: str, key: str, columns: Columns) -> Curve:
    """Returns the curve of one of a link's keys, from a trace file."""
    file = file_resolver().take(written, written, "topologies")
    if key not in (curves := read_trace(file, columns)):
        raise ValueError(f"{written} gives {' and '.join(curves)}, and no {key}")
    if key == "rate" and has_outage(file, columns):
        raise ValueError(
            f"{written} has a rate of 0, which means loss too. Give it as the link's own `trace`"
        )
    return curves[key]


def _take_trace(written: object) -> UserFile:
    return file_resolver().take(str(written), str(written), "topologies")


def _read_link_trace(file: UserFile, info: ValidationInfo) -> dict[str, Curve]:
    # Without the key, `columns` was refused, and that is the error to report.
    return read_trace(file, columns_of(info.data["columns"])) if "columns" in info.data else {}


class _Shape(Settings):
    """A mapping that holds exactly one of its keys, and perhaps the `columns` of a trace."""

    columns: dict[Text, Text] | None = None

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        shapes = [key for key in self.key_names() if key != "columns"]
        if sum(getattr(self, key) is not None for key in shapes) != 1:
            raise ValueError(f"give exactly one of: {', '.join(shapes)}")
        _check_columns(self)
        return self


def _check_columns(settings: Any) -> None:
    if settings.columns is not None and settings.trace is None:
        raise error_at("columns", "`columns` says how to read a `trace`, and there is none beside it")


def _read_preset(name: object) -> "LinkSettings":
    if (known := str(name).strip().lower()) not in PRESETS:
        raise ValueError(f"unknown preset {name!r}. {did_you_mean(known, PRESETS)}")
    return LinkSettings.model_validate(PRESETS[known])


@cache
def _shapes(dimension: Dimension) -> type[_Shape]:
    """Returns the model of the mappings by which a value varies.

    Most scenarios have none, so it is made on demand.
    """
    quantity, title = _QUANTITIES[dimension], dimension.noun.title()
    saw: Any = create_model(
        f"{title}Saw", __base__=Settings, min=quantity, max=quantity, period=(PositiveSeconds, ...)
    )
    of_loss: dict[str, Any] = {
        "bursty": (Bursts | None, None),
        "gilbert_elliott": (GilbertElliott | None, None),
    }
    return create_model(
        f"Varying{title}",
        __base__=_Shape,
        saw=(saw | None, None),
        steps=(list[tuple[Seconds, quantity]] | None, Field(None, min_length=1)),  # type: ignore[valid-type]
        trace=(str | None, None),
        **(of_loss if dimension is SHARE else {}),
    )


def _varying(key: str, dimension: Dimension) -> ReadBy:
    """Returns a reader for a constant of `dimension`, or for a mapping that names a shape."""

    def read(value: object) -> Curve | BurstyLoss:
        if not isinstance(value, dict):
            amount = dimension.parse(value)
            if dimension is RATE and amount == 0:
                raise ValueError("a rate must be more than 0; leave it out for no limit")
            return Constant(amount)
        shape: Any
        given = _shapes(dimension).model_validate(value)
        name, shape = next(item for item in given if item[1] is not None and item[0] != "columns")
        if name == "steps":
            return _steps(shape, ideal=math.inf if dimension is RATE else 0.0)
        if name == "trace":
            return _column(shape, key, columns_of(given.columns))
        if name != "saw":
            bursts: BurstyLoss = shape.loss()
            return bursts
        if shape.min > shape.max:
            raise error_at("saw", "min is greater than max")
        return Saw(shape.min, shape.max, shape.period)

    return ReadBy(read, lambda: _QUANTITIES[dimension] | _shapes(dimension))


Delay = Annotated[Curve, _varying("delay", TIME)]
Jitter = Annotated[Curve, _varying("jitter", TIME)]
Loss = Annotated[Curve | BurstyLoss, _varying("loss", SHARE)]
Rate = Annotated[Curve, _varying("rate", RATE)]
Trace = Annotated[dict[str, Curve], ReadBy(_take_trace), AfterValidator(_read_link_trace)]
Preset = Annotated[Any, ReadBy(_read_preset), WithJsonSchema({"enum": list(PRESETS)})]


class Direction(Settings):
    delay: Delay | None = Field(None, description="The one-way delay.")
    jitter: Jitter | None = Field(
        None, description="The most by which a packet's delay varies either way, uniformly."
    )
    loss: Loss | None = Field(None, description="The chance that a packet is lost.")
    rate: Rate | None = Field(None, description="The speed of the transmitter, counting IP bytes.")
    queue: int | None = Field(None, ge=0, description="How many packets may wait for the transmitter.")
    duplicate: Share | None = Field(None, description="The chance that a packet is carried twice.")
    corrupt: Share | None = Field(
        None, description="The chance that a packet is damaged, so that its receiver's checksum fails."
    )
    mtu: Annotated[Size, between(576, MTU, f"from 576 to {MTU} bytes")] | None = Field(
        None, description="The largest IP packet that the link carries. The default is 1500."
    )
    icmp: bool | None = Field(
        None,
        description="With false, what exceeds the `mtu` vanishes. By default its sender is told by ICMP.",
    )
    # It stands before `trace`, which is read with it.
    columns: dict[Text, Text] | None = Field(
        None,
        description="What the trace's headings mean, as in `{Ping: rtt (ms), Signal: ignore}`.",
    )
    trace: Trace | None = Field(
        None,
        description="A file that supplies the values that are not given: CSV, the output of ping, "
        "iperf3's JSON or a Mahimahi trace.",
    )

    @model_validator(mode="after")
    def _check_trace(self) -> Self:
        _check_columns(self)
        return self

    @model_validator(mode="before")
    @classmethod
    def _check_place_of_nat(cls, given: Any) -> Any:
        if isinstance(given, dict) and "nat" in given and "nat" not in cls.model_fields:
            raise error_at("nat", "`nat` belongs directly under a node's own `link`, and lasts the whole run")
        return given

    def given(self) -> dict[str, Any]:
        """Returns the values that are set, by their own keys or else by the trace."""
        own = {key: value for key in Direction.model_fields if (value := getattr(self, key)) is not None}
        own.pop("columns", None)
        return dict(own.pop("trace", {})) | own


class LinkSettings(Direction):
    up: Direction | None = Field(
        None,
        description="Values that hold only from the node to its switch, or from the first switch to the "
        "second.",
    )
    down: Direction | None = Field(
        None,
        description="Values that hold only from the switch to the node, or from the second switch to the "
        "first.",
    )
    preset: Preset | None = Field(
        None,
        description="A kind of link whose values to start from: "
        f"{', '.join(f'`{name}`' for name in PRESETS)}.",
    )

    def changes(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Returns the values that are given for up and for down, on top of those of the preset."""
        up, down = (
            self.given() | (override.given() if override else {}) for override in (self.up, self.down)
        )
        preset_up, preset_down = self.preset.changes() if self.preset else ({}, {})
        return preset_up | up, preset_down | down

    def profiles(self, defaults: "LinkSettings | None" = None) -> tuple[Profile, Profile]:
        """Returns the profiles for up and for down. `defaults` supplies the values that are not given."""
        (up, down), (usual_up, usual_down) = self.changes(), defaults.changes() if defaults else ({}, {})
        return Profile(**usual_up | up), Profile(**usual_down | down)
