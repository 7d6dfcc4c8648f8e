"""Defines how a scenario writes a fault. Each kind in `FAULT_KINDS` is a key."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from motebed.fault_kinds import FAULT_KINDS, Effect, FaultKind, Target
from motebed.settings import Name, PositiveSeconds, Seconds, Settings, Share, error_at, or_just_one
from motebed.topologies.link_settings import LinkSettings

Kind = str
KINDS = tuple(FAULT_KINDS)


def _sides(value: object) -> object:
    is_one_side = not isinstance(value, list) or not any(isinstance(item, list) for item in value)
    return [value] if is_one_side else value


Names = Annotated[list[Name], Field(min_length=1), or_just_one(Name)]
Sides = Annotated[list[Names], BeforeValidator(_sides, json_schema_input_type=Name | list[Names])]


class _Timing(Settings):
    at: Seconds = Field(
        0, description="The time at which the fault begins. Only a fault with `mtbf` may leave it out."
    )
    lasts: PositiveSeconds | None = Field(
        None, alias="for", description="How long the fault lasts before it is undone."
    )


def _key_of(kind: FaultKind) -> Any:
    return (Sides if kind.target is Target.SIDES else Names) | None, Field(None, description=kind.description)


if TYPE_CHECKING:
    _Keys = _Timing
else:
    _Keys = create_model("_Keys", __base__=_Timing, **{k: _key_of(kind) for k, kind in FAULT_KINDS.items()})


class FaultSettings(_Keys):
    every: PositiveSeconds | None = Field(
        None, description="For a flap, the time from one cut to the next. The default is 1s."
    )
    down: PositiveSeconds | None = Field(
        None, description="For a flap, the length of each cut. The default is half of `every`."
    )
    link: LinkSettings | None = Field(None, description="For a degrade, the link's values that change.")
    peer: Names | None = Field(
        None, description="For a reset, the nodes at the other end. The default is every connection."
    )
    to: Name | None = Field(None, description="For a repoint, the node that the name is to lead to.")
    share: Share | None = Field(
        None, description="The part of each counted group that is struck. The seed chooses its members."
    )
    mtbf: PositiveSeconds | None = Field(
        None,
        description="Makes the fault recur at random from `at` on, and no longer than `for`, on each target "
        "by itself. It is the mean time from a repair to the next failure.",
    )
    mttr: PositiveSeconds | None = Field(None, description="With `mtbf`, the mean time that a repair takes.")

    @property
    def kind(self) -> Kind:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def traits(self) -> FaultKind:
        """Returns its kind's row of `FAULT_KINDS`."""
        return FAULT_KINDS[self.kind]

    @property
    def sides(self) -> list[list[str]]:
        """Returns the names of its targets. Only a partition has more than one list of them."""
        given = getattr(self, self.kind)
        return list(given) if self.traits.target is Target.SIDES else [given]

    @property
    def end(self) -> float:
        """Returns the time at which it is undone, or infinity."""
        return self.at + (self.lasts or (0 if self.traits.is_instant and not self.mtbf else math.inf))

    @property
    def is_random(self) -> bool:
        """Says whether the seed decides whom it strikes, or when."""
        return self.share is not None or self.mtbf is not None

    @property
    def flap_period(self) -> float:
        return self.every or 1.0

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"a fault is exactly one of: {', '.join(KINDS)}")
        repeating = [name for name, kind in FAULT_KINDS.items() if kind.repeats]
        reshaping = [name for name, kind in FAULT_KINDS.items() if kind.reshapes]
        resetting, repointing = (
            [name for name, kind in FAULT_KINDS.items() if kind.effect is effect]
            for effect in (Effect.RESET, Effect.REPOINT)
        )
        belongs = {
            "every": repeating,
            "down": repeating,
            "link": reshaping,
            "peer": resetting,
            "to": repointing,
        }
        for key, owners in belongs.items():
            if getattr(self, key) is not None and self.kind not in owners:
                raise error_at(key, f"`{key}` belongs to a {' or a '.join(owners)}, not to a {self.kind}")
        if self.traits.reshapes and not (self.link and any(self.link.changes())):
            raise error_at(self.kind, "say how, as in `link: {loss: 30%}`")
        if self.down and self.down >= self.flap_period:
            raise error_at("down", "`down` must be shorter than `every`, or the link never comes up")
        if self.kind in repointing and not self.to:
            raise error_at(self.kind, "say where the name is to lead, as in `to: standby`")
        return self

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        traits = self.traits
        if "at" not in self.model_fields_set and not self.mtbf:
            raise ValueError("the key 'at' is missing")
        if self.share == 0:
            raise error_at("share", "a share of 0 strikes nobody")
        if self.share and traits.target in (Target.SIDES, Target.HOST_NAMES, Target.CHANNELS):
            raise error_at("share", f"a {self.kind} cannot strike a share of a group")
        if self.mttr and not self.mtbf:
            raise error_at("mttr", "`mttr` needs `mtbf`. For one fault of a fixed length, write `for`")
        if self.mtbf and traits.repeats:
            raise error_at("mtbf", f"a {self.kind} repeats by `every`. For cuts at random, write `cut`")
        if self.mtbf and not self.mttr and not traits.is_instant:
            raise error_at("mtbf", f"say with `mttr` how long a {self.kind} lasts on average")
        if not traits.can_last and (self.mttr or (self.lasts and not self.mtbf)):
            key = "mttr" if self.mttr else "for"
            raise error_at(key, f"a {self.kind} is over at once, so it takes no `{key}`")
        return self
