"""Defines how a plug-in says, before a run, what its nodes will send."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from motebed.nodes.node import Peer


@dataclass(frozen=True)
class Outline:
    """A run that has yet to start, as a forecast sees it."""

    nodes: Mapping[str, Peer]
    """Every node, by name."""
    duration: float
    members: Callable[[str], Sequence[str]]
    """Returns the nodes that a name stands for: one, or a counted group."""
    joined_brokers: Collection[str] = ()
    """The brokers that are in an overlay."""

    def seconds_of(self, name: str) -> float:
        """Returns the time from a node's start to the duration."""
        return self.duration - self.nodes[name].start


@dataclass(frozen=True, kw_only=True)
class Sends:
    """Messages of one node, for the node `to`, or else for whoever wants `topic` at `broker`."""

    messages: float
    to: str | None = None
    broker: str = ""
    topic: str = ""
    is_acknowledged: bool = False
    size: int = 0
    """The bytes of each payload."""
    more_bytes: int = 0
    """What each message adds to the ledger besides its own records, such as values that are `measured`."""


@dataclass(frozen=True, kw_only=True)
class Wants:
    """One subscription of a node."""

    broker: str
    topic_filter: str
    is_logged: bool = False
    """The node writes a line with the topic to its log for each arrival."""


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """What one node will do, if nothing goes wrong. One that only answers has an empty forecast."""

    sends: Sequence[Sends] = ()
    wants: Sequence[Wants] = ()
    more_bytes: float = 0
    """Whatever else it will write to the ledger and its log, in all."""
    has_log: bool = False
    """It writes to its log, which then takes a block of the disk however little it holds."""


Forecaster = Callable[[str, Outline], Forecast | None]
"""Is handed the name of a node that has one of its plug-in's roles. It returns None if it cannot tell."""
