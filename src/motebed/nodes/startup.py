"""Defines what a container waits for before it starts, and finds what others wait for of a node."""

from collections.abc import Iterable, Mapping
from typing import Literal

from motebed.nodes.outside_program import program_of
from motebed.settings import Settings

Condition = Literal["started", "healthy", "completed"]


def dependencies_of(settings: Settings) -> Mapping[str, str]:
    """Returns the `Condition` that a node waits for, by the name of each node or group that it needs."""
    program = program_of(settings)
    return program.image.depends_on if program and program.image else {}


def awaited_by(nodes: Iterable[Settings]) -> dict[str, set[str]]:
    """Returns the conditions that any of these nodes waits for, by the name of the node or group."""
    awaited: dict[str, set[str]] = {}
    # The nodes of a counted group share their settings.
    for settings in {id(each): each for each in nodes}.values():
        for name, condition in dependencies_of(settings).items():
            awaited.setdefault(name, set()).add(condition)
    return awaited
