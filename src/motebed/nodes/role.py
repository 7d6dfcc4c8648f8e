"""What makes a role: a settings model and `async def run(node, settings)`, in one module."""

from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from motebed.settings import Settings

if TYPE_CHECKING:
    from motebed.nodes.node import Node

OUTSIDE_ROLES = ("command", "container")
"""For a `RefersTo` whose peer may be a user's own program."""


@dataclass(frozen=True)
class RefersTo:
    """Marks a setting that names another node, or lists some. Each must have one of these roles."""

    roles: tuple[str, ...]
    or_group: bool = False


@dataclass(frozen=True)
class Role:
    summary: str
    settings: type[Settings]
    run: Callable[["Node", Any], Coroutine[Any, Any, None]]
    serves: bool = False
    """Servers are set up first, so that no client finds a closed port."""
    needs_mosquitto: bool = False

    async def live(self, node: "Node", settings: Settings) -> None:
        """Runs the role from its start time. Neither a late start nor an early return holds up the clock."""
        if node.started_at > node.clock.now():
            await node.ready()
            await node.clock.until(node.started_at)
        await self.run(node, settings)
        await node.ready()


class Reference(NamedTuple):
    """One name of another node."""

    holder: Settings
    holder_keys: tuple[str | int, ...]
    """From the node's settings to `holder`, which may be nested in them."""
    keys: tuple[str | int, ...]
    """From there to the name."""
    name: str
    wanted: RefersTo


def references(settings: Settings, within: tuple[str | int, ...] = ()) -> Iterator[Reference]:
    for key, field in type(settings).model_fields.items():
        value = getattr(settings, key)
        wanted = next((mark for mark in field.metadata if isinstance(mark, RefersTo)), None)
        items = (
            {(key, n): item for n, item in enumerate(value)} if isinstance(value, list) else {(key,): value}
        )
        for keys, item in items.items():
            if isinstance(item, Settings):
                yield from references(item, (*within, *keys))
            elif wanted and item is not None:
                yield Reference(settings, within, keys, item, wanted)
