"""Defines how a scenario writes the faults that `motebed hunt` may try."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from motebed.results.expectations import ExpectLine
from motebed.scenario.fault_settings import KINDS, Names
from motebed.settings import AnyCase, PositiveSeconds, Seconds, Settings, or_just_one

DEGRADES: dict[str, dict[str, str]] = {
    "loss": {"loss": "30%"},
    "duplicate": {"duplicate": "30%"},
    "corrupt": {"corrupt": "30%"},
    "mtu": {"mtu": "576B", "icmp": "false"},
}

if TYPE_CHECKING:
    HuntedKind = str
    HuntedValue = str
else:
    HuntedValue = Annotated[Literal[tuple(DEGRADES)], AnyCase]
    HuntedKind = Annotated[Literal[KINDS], AnyCase]


class HuntSettings(Settings):
    faults: Annotated[list[HuntedKind], or_just_one(HuntedKind)] = Field(
        list(KINDS),
        min_length=1,
        description="The kinds of fault to try. `rebind` is tried behind a NAT, `jam` on a target's channel, "
        "and `repoint` where DNS could lead to another node of the same role.",
    )
    degrade: Annotated[list[HuntedValue], or_just_one(HuntedValue)] = Field(
        list(DEGRADES),
        min_length=1,
        description="What a `degrade` may bring: `loss`, `duplicate` or `corrupt` of 30%, or an `mtu` of 576 "
        "with no ICMP.",
    )
    targets: Names | None = Field(
        None,
        description="The nodes, groups, switches and channels that faults may hit. The default is every "
        "node, and every link between switches.",
    )
    most: int = Field(3, ge=1, le=20, description="The most faults in one run.")
    longest: PositiveSeconds | None = Field(
        None,
        description="The longest that one fault lasts. The default is a fifth of the time after the warm-up.",
    )
    calm: Seconds | None = Field(
        None,
        description="How long before the duration all faults are over. The default is a third of the time "
        "after the warm-up.",
    )
    expect: list[ExpectLine] | None = Field(
        None,
        description="The expectations to judge each run by, in place of the scenario's own. With neither, "
        "the hunt checks what should always hold.",
    )
