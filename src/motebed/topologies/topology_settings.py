"""Defines how a scenario writes its switches and the links between them."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from motebed.settings import Name, Settings, Text, error_at
from motebed.topologies import generators
from motebed.topologies.link_settings import LinkSettings

MAX_SWITCHES = 1000
MAX_LINKS = 20_000
_PLAIN_SHAPES = {
    "star": generators.star,
    "line": generators.line,
    "ring": generators.ring,
    "mesh": generators.mesh,
}


def _numbered(count: int) -> list[str]:
    if not 1 <= count <= MAX_SWITCHES:
        raise ValueError(f"a topology holds 1 to {MAX_SWITCHES} switches")
    return [f"s{number}" for number in range(1, count + 1)]


def _count_or_names(value: object) -> object:
    if isinstance(value, list):
        return value
    if not str(value).isdecimal():
        raise ValueError(f"{value!r} is neither a number of switches nor a list of their names")
    return _numbered(int(str(value)))


Switches = Annotated[
    list[Name],
    Field(min_length=1, max_length=MAX_SWITCHES),
    BeforeValidator(_count_or_names, json_schema_input_type=int | list[Name]),
]


class Tree(Settings):
    depth: int = Field(
        ge=1, le=MAX_SWITCHES, description="How many levels of switches there are, the root included."
    )
    fanout: int = Field(2, ge=1, le=MAX_SWITCHES, description="How many children each switch has.")


class Grid(Settings):
    rows: int = Field(ge=1)
    columns: int = Field(ge=1)


class Trunk(LinkSettings):
    """Is a link between two switches."""

    between: tuple[Name, Name] = Field(description="The two switches that the link joins.")

    @model_validator(mode="before")
    @classmethod
    def _check_not_a_bare_pair(cls, given: object) -> object:
        if isinstance(given, list):
            raise ValueError("write a link as {between: [a, b]}")
        return given


class TopologySettings(Settings):
    switches: list[Name] = Field(
        [], max_length=MAX_SWITCHES, description="The names of the switches, besides any that are generated."
    )
    links: list[Trunk] = Field([], description="Links between switches, each with `between: [a, b]`.")
    map: Text | None = Field(None, description="A GraphML or GML file, to which `switches` and `links` add.")
    columns: dict[Text, Text] | None = Field(
        None, description="What the attributes of the map's edges mean, as in `{bw: rate (Mbit/s)}`."
    )
    star: Switches | None = Field(
        None, description="A star of switches, by their number or their names. The first is the hub."
    )
    line: Switches | None = Field(
        None, description="A line of switches, by their number or their names in order."
    )
    ring: Switches | None = Field(
        None, description="A ring of switches, by their number or their names in order."
    )
    mesh: Switches | None = Field(
        None, description="A full mesh of switches, by their number or their names. Every pair is linked."
    )
    tree: Tree | None = Field(
        None,
        description="A tree of switches, as `{depth, fanout}`. s1 is the root, and the rest follow level "
        "by level.",
    )
    grid: Grid | None = Field(
        None, description="A grid of switches, as `{rows, columns}`, numbered row by row."
    )
    link: LinkSettings | None = Field(None, description="Defaults for every link between switches.")

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.columns is not None and self.map is None:
            raise error_at("columns", "`columns` says how to read a `map`, and there is none beside it")
        shapes = self.shapes()
        if len(shapes) > 1:
            raise error_at(shapes[1], f"a topology has one generator, not both {shapes[0]} and {shapes[1]}")
        switches, pairs = self.generated()
        if len(pairs) + len(self.links) > MAX_LINKS:
            raise ValueError(f"a topology holds at most {MAX_LINKS:,} links between switches")
        if not switches and not self.switches:
            raise ValueError("give `switches`, or one of: star, line, ring, mesh, tree, grid")
        return self

    def shapes(self) -> list[str]:
        """Returns the keys of the generators that are given."""
        return [shape for shape in (*_PLAIN_SHAPES, "tree", "grid") if getattr(self, shape) is not None]

    def generated(self) -> tuple[list[str], generators.Pairs]:
        """Returns the switches that the generator makes, and the pairs of them to link."""
        if self.tree:
            switches = _numbered(sum(self.tree.fanout**level for level in range(self.tree.depth)))
            return switches, generators.tree(switches, self.tree.fanout)
        if self.grid:
            switches = _numbered(self.grid.rows * self.grid.columns)
            return switches, generators.grid(switches, self.grid.columns)
        for shape, generate in _PLAIN_SHAPES.items():
            if switches := getattr(self, shape):
                return switches, generate(switches)
        return [], []
