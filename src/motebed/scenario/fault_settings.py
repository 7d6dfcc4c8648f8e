"""How a scenario writes a fault."""

from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from motebed.settings import Name, PositiveSeconds, Seconds, Settings, error_at, or_just_one
from motebed.topologies.link_settings import LinkSettings

Kind = Literal["crash", "stop", "freeze", "restart", "cut", "flap", "partition", "degrade"]
KINDS: tuple[Kind, ...] = get_args(Kind)


def _sides(value: object) -> object:
    is_one_side = not isinstance(value, list) or not any(isinstance(item, list) for item in value)
    return [value] if is_one_side else value


Names = Annotated[list[Name], Field(min_length=1), or_just_one(Name)]
Sides = Annotated[list[Names], BeforeValidator(_sides, json_schema_input_type=Name | list[Names])]


class FaultSettings(Settings):
    at: Seconds = Field(description="When it strikes.")
    lasts: PositiveSeconds | None = Field(None, alias="for", description="It is undone after this long.")
    crash: Names | None = Field(None, description="Nodes, switches or `controller`: killed outright.")
    stop: Names | None = Field(None, description="The same, but ended gracefully.")
    freeze: Names | None = Field(None, description="The same, but halted with connections and links up.")
    restart: Names | None = Field(None, description="Stopped, and started again: at once, or after `for`.")
    cut: Names | None = Field(None, description="The link `[a, b]`, or every link of one node or switch.")
    flap: Names | None = Field(None, description="Cut again and again.")
    partition: Sides | None = Field(None, description="One side's nodes and switches, or a list of sides.")
    degrade: Names | None = Field(None, description="Links, as for `cut`, take on the values in `link`.")
    every: PositiveSeconds | None = Field(None, description="Of a flap: from cut to cut. The default is 1s.")
    down: PositiveSeconds | None = Field(
        None, description="Of a flap: each cut's length. The default is half."
    )
    link: LinkSettings | None = Field(None, description="Of a degrade: the values that change.")

    @property
    def kind(self) -> Kind:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def flap_period(self) -> float:
        return self.every or 1.0

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"a fault is exactly one of: {', '.join(KINDS)}")
        for key, owner in (("every", "flap"), ("down", "flap"), ("link", "degrade")):
            if getattr(self, key) is not None and self.kind != owner:
                raise error_at(key, f"`{key}` belongs to a {owner}, not to a {self.kind}")
        if self.degrade and not (self.link and any(self.link.changes())):
            raise error_at("degrade", "say how, as in `link: {loss: 30%}`")
        if self.down and self.down >= self.flap_period:
            raise error_at("down", "`down` must be shorter than `every`, or the link never comes up")
        return self
