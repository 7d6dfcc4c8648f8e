"""Lists the kinds of fault in one table.

A scenario's keys, the timeline, the engines' driver, the prompt, the hunt and the causes of loss all read it.
A new kind that combines a known target and a known effect is one more row. A new `Target` or `Effect` must be
handled wherever one is matched, and mypy names each such place.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import assert_never


class Target(Enum):
    """What the names after a fault's key stand for."""

    PROGRAMS = auto()
    """Nodes, switches or the controller."""
    LINKS = auto()
    """The two ends of a link, or one node, switch or channel for all of its links."""
    SIDES = auto()
    """The sides of a partition, for the links between them."""
    NODES = auto()
    """Nodes, for the connections and flows on their access links."""
    HOST_NAMES = auto()
    """Aliases that a name server answers for."""
    CHANNELS = auto()
    """Shared radio channels."""


class Effect(Enum):
    """What happens to a fault's targets while it lasts."""

    KILL = auto()
    STOP = auto()
    FREEZE = auto()
    CUT = auto()
    RESHAPE = auto()
    """Links take on other values. The plan's links carry these, so an engine has nothing to do."""
    POWER_OFF = auto()
    """As `KILL`, and the host's kernel dies too."""
    RESET = auto()
    REBIND = auto()
    REPOINT = auto()
    JAM = auto()
    """No frame gets through. A channel's model reads this from the plan, so an engine has nothing to do."""


@dataclass(frozen=True)
class FaultKind:
    target: Target
    effect: Effect
    description: str
    """What the reference says of its key."""
    happened: str
    """How lost.csv tells of it. `{}` is the target."""
    is_instant: bool = False
    """Without `for` it is undone at once, where the others are never undone."""
    repeats: bool = False
    """It comes again in each `every`."""

    def __post_init__(self) -> None:
        if (self.target is Target.PROGRAMS) != self._acts_on_programs:
            raise ValueError(f"{self.effect} cannot be done to {self.target}")

    @property
    def takes_links_down(self) -> bool:
        """Says whether the links of such a fault go down. Those of a switch do when it dies."""
        match self.effect:
            case Effect.KILL | Effect.STOP | Effect.POWER_OFF | Effect.CUT:
                return True
            case Effect.FREEZE | Effect.RESHAPE | Effect.RESET | Effect.REBIND | Effect.REPOINT | Effect.JAM:
                return False
            case _:
                assert_never(self.effect)

    @property
    def reshapes(self) -> bool:
        return self.effect is Effect.RESHAPE

    @property
    def can_last(self) -> bool:
        return self.effect is not Effect.REBIND

    @property
    def _acts_on_programs(self) -> bool:
        match self.effect:
            case Effect.KILL | Effect.STOP | Effect.POWER_OFF | Effect.FREEZE:
                return True
            case Effect.CUT | Effect.RESHAPE | Effect.RESET | Effect.REBIND | Effect.REPOINT | Effect.JAM:
                return False
            case _:
                assert_never(self.effect)


FAULT_KINDS = {
    "crash": FaultKind(
        Target.PROGRAMS,
        Effect.KILL,
        "Nodes, switches or `controller` that are killed outright.",
        "{} crashed",
    ),
    "stop": FaultKind(
        Target.PROGRAMS,
        Effect.STOP,
        "Nodes, switches or `controller` that are ended gracefully.",
        "{} was stopped",
    ),
    "freeze": FaultKind(
        Target.PROGRAMS,
        Effect.FREEZE,
        "Nodes, switches or `controller` that halt, with their connections and links still up.",
        "{} froze",
    ),
    "restart": FaultKind(
        Target.PROGRAMS,
        Effect.STOP,
        "Nodes, switches or `controller` that are stopped, and started again at once or after `for`.",
        "{} was restarted",
        is_instant=True,
    ),
    "cut": FaultKind(
        Target.LINKS,
        Effect.CUT,
        "The link `[a, b]` that goes down, or one node, switch or channel whose links all do.",
        "the link of {} went down",
    ),
    "flap": FaultKind(
        Target.LINKS,
        Effect.CUT,
        "Links, named as for `cut`, that are cut again and again.",
        "the link of {} went down",
        repeats=True,
    ),
    "partition": FaultKind(
        Target.SIDES,
        Effect.CUT,
        "The nodes, switches and channels that are split from the rest, or a list of such sides.",
        "the network was split ({})",
    ),
    "degrade": FaultKind(
        Target.LINKS,
        Effect.RESHAPE,
        "Links, named as for `cut`, that take on the values in `link`.",
        "the link of {} was degraded",
    ),
    "power_off": FaultKind(
        Target.PROGRAMS,
        Effect.POWER_OFF,
        "Nodes, switches or `controller` that lose their power: the kernel dies too, and sends nothing more.",
        "{} lost its power",
    ),
    "reset": FaultKind(
        Target.NODES,
        Effect.RESET,
        "Nodes whose TCP connections are reset at both ends. With `for`, so is each new one meanwhile.",
        "the connections of {} were reset",
        is_instant=True,
    ),
    "rebind": FaultKind(
        Target.NODES,
        Effect.REBIND,
        "Nodes whose NAT forgets their flows, and takes a new outside address.",
        "the NAT of {} took a new address",
        is_instant=True,
    ),
    "repoint": FaultKind(
        Target.HOST_NAMES,
        Effect.REPOINT,
        "Aliases that DNS is to give the address of the node `to`.",
        "{} was repointed",
    ),
    "jam": FaultKind(
        Target.CHANNELS,
        Effect.JAM,
        "Channels on which noise drowns every frame, and keeps an 802.15.4 radio from sending.",
        "{} was jammed",
    ),
}
