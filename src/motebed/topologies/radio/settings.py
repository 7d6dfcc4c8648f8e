"""Defines how a scenario writes a channel, and a node's place on it."""

import math
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)

from motebed.quantities import NUMBER
from motebed.settings import (
    AnyCase,
    Name,
    OneOf,
    ReadBy,
    Seconds,
    Settings,
    Share,
    between,
    error_at,
    written,
)
from motebed.topologies.radio.channel import Channel, Disc, Point
from motebed.topologies.radio.lora_frames import SPREADING_FACTORS

_LIGHT = 299_792_458
_MEGAHERTZ = {"802.15.4": 2450, "lora": 868}
_TX_POWER = {"802.15.4": 0.0, "lora": 14.0}
_SENSITIVITY = {"802.15.4": -85.0, "lora": -123.0}
_QUEUE = {"802.15.4": 16, "lora": 4}
_ONLY_FOR = {
    **dict.fromkeys(("mesh", "retries"), "802.15.4"),
    **dict.fromkeys(("duty_cycle", "capture", "frequencies", "spreading_factor"), "lora"),
}


def _read_length(text: object) -> float:
    found = re.fullmatch(rf"\s*({NUMBER})\s*(m|km)?\s*", text) if isinstance(text, str) else None
    if found is None or abs(metres := float(found[1]) * (1000 if found[2] == "km" else 1)) > 1e8:
        raise ValueError(f"{text!r} is no length. Write one in metres, like 25, 25m or 1.5km")
    return metres


def _read_power(text: object) -> float:
    found = re.fullmatch(rf"\s*({NUMBER})\s*dBm\s*", text, re.IGNORECASE) if isinstance(text, str) else None
    if found is None or not -200 <= float(found[1]) <= 60:
        raise ValueError(f"{text!r} is no power from -200dBm to 60dBm. Write one like 14dBm")
    return float(found[1])


def _read_factor(text: object) -> int | None:
    choices: dict[str, int | None] = {"auto": None, **{str(factor): factor for factor in SPREADING_FACTORS}}
    if (word := str(text).strip().lower().removeprefix("sf")) not in choices:
        raise ValueError(f"{text!r} is no spreading factor. Write 7 to 12, or auto")
    return choices[word]


def _check_pair(given: Any) -> Any:
    if (
        not isinstance(given, list | tuple)
        or len(given) != 2
        or any(isinstance(each, list) for each in given)
    ):
        raise ValueError("a position is two lengths in metres, as in [20, 0]")
    return given


def _schema(kind: str) -> WithJsonSchema:
    return WithJsonSchema({"type": ["string", "number"], "x-kind": kind})


Length = Annotated[float, ReadBy(_read_length), _schema("length")]
Distance = Annotated[Length, between(1e-9, math.inf, "more than 0")]
Power = Annotated[float, ReadBy(_read_power), _schema("power")]
Factor = Annotated[int | None, ReadBy(_read_factor), _schema("7 to 12, or auto")]
Place = Annotated[tuple[Length, Length], BeforeValidator(_check_pair)]
_ORIGIN = ["0", "0"]


class ChannelSettings(Settings):
    kind: Annotated[Literal["802.15.4", "lora"], AnyCase] = Field(description="`802.15.4` or `lora`.")
    at: Name | None = Field(
        None, description="The switch that its gateways are wired to. It is optional where there is only one."
    )
    gateways: Annotated[list[Place], Field(min_length=1, max_length=1000)] | None = Field(
        None, description="The position of each gateway. The default is one, at `[0, 0]`."
    )
    tx_power: Power | None = Field(
        None, description="The power with which every radio sends. The default is 0dBm, and 14dBm for LoRa."
    )
    sensitivity: Power | None = Field(
        None,
        description="The weakest frame that a radio hears. The default is -85dBm, and for LoRa -123dBm at "
        "spreading factor 7.",
    )
    path_loss_exponent: float = Field(
        3.0,
        ge=1,
        le=10,
        description="How fast power falls with distance: 2 in free space, and up to 6 indoors.",
    )
    queue: int | None = Field(
        None,
        ge=0,
        le=100_000,
        description="How many packets may wait at one radio. The default is 16, and 4 for LoRa.",
    )
    mesh: bool = Field(
        False, description="For 802.15.4: whether nodes relay for those out of a gateway's range."
    )
    retries: int = Field(
        3, ge=0, le=7, description="For 802.15.4: how often a frame with no ACK is sent again."
    )
    duty_cycle: Annotated[Share, between(1e-6, 1, "more than 0%")] = written(
        "1%", "For LoRa: the share of the time for which one radio may send."
    )
    capture: bool = Field(True, description="For LoRa: whether a frame survives those that are 6 dB weaker.")
    frequencies: int = Field(
        1, ge=1, le=96, description="For LoRa: among how many frequencies each frame draws one."
    )
    spreading_factor: Factor = written(
        "7", "For LoRa: 7 to 12, or `auto` for the lowest that reaches a gateway."
    )

    @classmethod
    def hint_for(cls, key: str) -> str:
        if key in ("position", "waypoints"):
            return (
                "It belongs to a node, beside its `channel`. A gateway's place goes in `gateways: [[0, 0]]`."
            )
        return "Each node names its own `channel`." if key == "nodes" else super().hint_for(key)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        for key, kind in _ONLY_FOR.items():
            if key in self.model_fields_set and kind != self.kind:
                raise error_at(key, f"`{key}` is for a channel of the kind {kind}, and this is {self.kind}")
        return self

    def channel(self, name: str, switch: str) -> Channel:
        kind = self.kind
        return Channel(
            name=name,
            kind=kind,
            switch=switch,
            tx_power=_TX_POWER[kind] if self.tx_power is None else self.tx_power,
            sensitivity=_SENSITIVITY[kind] if self.sensitivity is None else self.sensitivity,
            # Friis's loss in free space.
            loss_at_1m=20 * math.log10(4 * math.pi * _MEGAHERTZ[kind] * 1e6 / _LIGHT),
            path_loss_exponent=self.path_loss_exponent,
            queue=_QUEUE[kind] if self.queue is None else self.queue,
            gateways=tuple(self.gateways or [(0.0, 0.0)]),
            mesh=self.mesh,
            retries=self.retries,
            duty_cycle=self.duty_cycle,
            capture=self.capture,
            frequencies=self.frequencies,
        )


class Membership(Settings):
    name: Name = Field(description="The channel.")
    spreading_factor: Factor = written("7", "For LoRa: the node's own, in place of the channel's.")

    @classmethod
    def hint_for(cls, key: str) -> str:
        if key in ("position", "waypoints"):
            return "It belongs to the node, beside `channel`."
        if key in ChannelSettings.key_names():
            return "It belongs to a channel: define one under `channels`, and give its name here."
        return super().hint_for(key)


class GridLayout(Settings):
    spacing: Distance = Field(description="The distance between neighbours.")
    columns: int | None = Field(
        None, ge=1, description="How many there are in a row. The default makes a square."
    )
    centre: Place = Field(_ORIGIN, description="The middle of the grid.")  # type: ignore[assignment]


class LineLayout(Settings):
    start: Place = Field(alias="from", description="The position of the first.")
    end: Place = Field(alias="to", description="The position of the last.")


class ScatterLayout(Settings):
    radius: Distance = Field(
        description="The radius of the disc over which they are spread evenly, by the seed."
    )
    centre: Place = Field(_ORIGIN, description="The middle of the disc.")  # type: ignore[assignment]


class Layout(OneOf):
    """Places the members of a group."""

    grid: GridLayout | None = Field(None, description="Rows and columns, as `{spacing, columns, centre}`.")
    line: LineLayout | None = Field(None, description="Evenly along a line, as `{from, to}`.")
    scatter: ScatterLayout | None = Field(None, description="At random in a disc, as `{radius, centre}`.")

    def place(self, number: int, count: int) -> Point | Disc:
        """Returns the place of one member, by its number from 0."""
        if self.scatter:
            return Disc(self.scatter.centre, self.scatter.radius)
        if self.line:
            (x, y), (last_x, last_y), share = self.line.start, self.line.end, number / max(1, count - 1)
            return x + share * (last_x - x), y + share * (last_y - y)
        assert self.grid
        columns = min(count, self.grid.columns or math.ceil(math.sqrt(count)))
        (row, column), rows, (x, y) = divmod(number, columns), math.ceil(count / columns), self.grid.centre
        return x + (column - (columns - 1) / 2) * self.grid.spacing, y + (
            row - (rows - 1) / 2
        ) * self.grid.spacing


class Waypoint(Settings):
    at: Seconds = Field(description="When the node is there.")
    position: Place = Field(description="Where it is then.")


def _check_order(waypoints: list[Waypoint]) -> list[Waypoint]:
    if any(later <= earlier for earlier, later in pairwise([0.0, *(each.at for each in waypoints)])):
        raise ValueError("each waypoint must be later than the one before. `position` is the place at time 0")
    return waypoints


def _as_membership(given: Any) -> Any:
    return given if isinstance(given, dict) else {"name": given}


def _read_position(given: Any) -> Any:
    return Layout.model_validate(given) if isinstance(given, dict) else _PLACE.validate_python(given)


_PLACE: TypeAdapter[Point] = TypeAdapter(Place, config=ConfigDict(defer_build=True))
ChannelName = Annotated[Membership, BeforeValidator(_as_membership, json_schema_input_type=Name | Membership)]
Position = Annotated[Point | Layout, ReadBy(_read_position, lambda: Place | Layout)]
Waypoints = Annotated[list[Waypoint], AfterValidator(_check_order)]
