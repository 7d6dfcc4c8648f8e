"""Holds a graph as its file gives it, before anything in it is taken for a switch or a link."""

from dataclasses import dataclass, field

Facts = dict[str, str]
"""The attributes of a node or an edge, by name, with the file's defaults filled in."""


@dataclass(frozen=True)
class Vertex:
    id: str
    facts: Facts
    caption: str = ""
    """The text that yEd draws on it."""
    is_group: bool = False


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    is_directed: bool
    facts: Facts
    caption: str = ""


def as_drawn(source: str, target: str, *, backward: bool, forward: bool) -> tuple[str, str, bool]:
    """Returns an edge's ends and whether it is directed, by its arrows. yEd calls every graph directed."""
    return (target, source, True) if backward and not forward else (source, target, backward != forward)


@dataclass
class Drawing:
    vertices: list[Vertex] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    own_attributes: list[str] = field(default_factory=list)
    """The names of the attributes of the graph itself."""
    notices: list[str] = field(default_factory=list)


def tidy(text: str | None) -> str:
    return " ".join((text or "").split())
