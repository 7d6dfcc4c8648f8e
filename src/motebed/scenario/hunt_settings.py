"""How a scenario writes the faults that `motebed hunt` may try."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from motebed.fault_kinds import FAULT_KINDS
from motebed.results.expectations import ExpectLine
from motebed.scenario.fault_settings import Names
from motebed.settings import AnyCase, PositiveSeconds, Seconds, Settings, or_just_one

_HUNTED = tuple(name for name, kind in FAULT_KINDS.items() if kind.is_hunted)
if TYPE_CHECKING:
    HuntedKind = str
else:
    HuntedKind = Annotated[Literal[_HUNTED], AnyCase]


class HuntSettings(Settings):
    faults: Annotated[list[HuntedKind], or_just_one(HuntedKind)] = Field(
        ["crash", "stop", "freeze", "cut"], min_length=1, description="Their kinds. `degrade` is 30% loss."
    )
    targets: Names | None = Field(
        None,
        description="Nodes, groups and switches. The default is every node, and every link between switches.",
    )
    most: int = Field(3, ge=1, le=20, description="Faults in one run.")
    longest: PositiveSeconds | None = Field(
        None, description="Of one fault. The default is a fifth of the time after the warm-up."
    )
    calm: Seconds | None = Field(
        None,
        description="All are over this long before the duration. "
        "The default is a third of the time after the warm-up.",
    )
    expect: list[ExpectLine] | None = Field(None, description="In place of the scenario's own.")
