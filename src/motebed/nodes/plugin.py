"""Defines `Plugin`, the record by which a protocol joins motebed, and what its functions are handed."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast, get_args

from motebed.nodes.forecast import Forecaster
from motebed.nodes.node import Peer
from motebed.nodes.role import Role
from motebed.results.counts import Metric, Unit
from motebed.results.generic_metrics import GENERIC_METRICS, OTHER_COLUMNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from motebed.nodes.dissection.dissector import Recognise

_Part = TypeVar("_Part")


class ScenarioView(Protocol):
    """A scenario whose values are valid, as a check sees it. `keys` lead to one of a node's settings."""

    nodes: Mapping[str, Peer]
    """Every node, by name."""
    duration: float
    drain: float

    def groups(self) -> Mapping[str, Peer]:
        """Returns one node for each entry of the scenario's `nodes`, by the name of that entry."""

    def members(self, name: str) -> Sequence[str]:
        """Returns the nodes that a name stands for: one, or a counted group."""

    def written(self, node: Peer, *keys: str | int) -> Any:
        """Returns what the scenario says there, as text, lists and dicts, or None if it says nothing."""

    def error(self, node: Peer, *keys: str | int, cause: str) -> Exception:
        """Returns an error that names the file and the line. Raise it to refuse the scenario."""

    def notice(self, node: Peer, *keys: str | int, text: str) -> None:
        """Adds a notice about that key. `text` follows its name, as in "has no effect without `x`"."""

    def remark(self, sentence: str, node: Peer | None = None) -> None:
        """Adds a notice that is a whole sentence. Given a node, it starts with that node's file and line."""


class RunView(Protocol):
    """A finished run, as a function that draws figures sees it."""

    nodes: Mapping[str, Peer]
    """Every node, by name."""

    def records(self, event: str) -> Iterator[dict[str, Any]]:
        """Yields the ledger's records of one event, in order."""

    def table(self, name: str) -> list[dict[str, str]]:
        """Returns the rows of a table that nodes kept with `ledger.table`, or none if there is none."""

    def figure(self, name: str, title: str, caption: str = "") -> "Axes":
        """Returns matplotlib axes to draw on. They go into the report, and into `figures/NAME.svg`."""


Check = Callable[[ScenarioView], object]
Draw = Callable[[RunView], None]


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """Everything that a protocol adds. Name it in an entry point of the group `motebed.plugins`.

    A role, a check or a figure can be given by its address, `module:name`. It is then imported only when a
    scenario needs it. A role's address can be just its module, if the role there is named `ROLE`.
    """

    roles: Mapping[str, Role | str] = field(default_factory=dict)
    """By the name that a scenario writes after `role:`."""
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    """By the name that expectations, plots and result files use."""
    checks: Sequence[Check | str] = ()
    """Functions that look at a whole scenario, and refuse it or add notices."""
    figures: Sequence[Draw | str] = ()
    """Functions that draw figures of one run for its report."""
    libraries: Sequence[str] = ()
    """The packages that can change its results. Each run records their versions, and containers hold them."""
    order: int = 100
    """Its place among plug-ins, wherever roles or metrics are listed."""
    decoders: Sequence[str] = ()
    """The addresses of the functions that recognise its protocol for `track: wire`."""
    dissectors: Sequence["Recognise | str"] = ()
    """Functions that recognise its protocol in recorded packets, and return a `Dissector` for it."""
    forecast: Forecaster | str | None = None
    """A function that says what one of its nodes will send, for estimates. Without it, they are left out."""

    def __post_init__(self) -> None:
        for name, role in self.roles.items():
            if not re.fullmatch(r"[a-z][a-z0-9_.-]*", name) or not isinstance(role, Role | str):
                raise ValueError(f"the role {name!r} needs a name in lower case, and a Role or its address")
            if isinstance(role, Role):
                role.check()
        for name, metric in self.metrics.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or not isinstance(metric, Metric):
                raise ValueError(f"the metric {name!r} needs a name of a-z, 0-9 and _, and a Metric")
            if name in GENERIC_METRICS or name in OTHER_COLUMNS:
                raise ValueError(f"the metric's name {name!r} is taken by motebed itself")
            if metric.unit not in get_args(Unit):
                raise ValueError(f"the unit of {name!r} must be one of: {', '.join(get_args(Unit))}")
        for key in ("checks", "figures", "libraries", "dissectors"):
            if not isinstance(getattr(self, key), list | tuple):
                raise ValueError(f"`{key}` must be a list")

    def applies_to(self, roles: Collection[str]) -> bool:
        """Says whether it takes part in a run with these roles. One with no roles takes part in all."""
        return not self.roles or any(role in roles for role in self.roles)


def resolved(part: _Part | str) -> _Part:
    """Returns a check, a figure or a forecast, imported if it was given by its address."""
    return cast(_Part, resolve_name(part)) if isinstance(part, str) else part
