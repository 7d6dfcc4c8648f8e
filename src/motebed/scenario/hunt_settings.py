"""Defines how a scenario writes the faults that `motebed hunt` may try."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from motebed.results.expectations import ExpectLine
from motebed.scenario.fault_settings import KINDS, Names
from motebed.settings import AnyCase, PositiveSeconds, Seconds, Settings, or_just_one

if TYPE_CHECKING:
    HuntedKind = str
else:
    HuntedKind = Annotated[Literal[KINDS], AnyCase]


class HuntSettings(Settings):
    faults: Annotated[list[HuntedKind], or_just_one(HuntedKind)] = Field(
        list(KINDS),
        min_length=1,
        description="The kinds of fault to try. A `degrade` is 30% loss.",
    )
    targets: Names | None = Field(
        None,
        description="The nodes, groups and switches that faults may hit. The default is every node, and "
        "every link between switches.",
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
