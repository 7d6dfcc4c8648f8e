"""Marks the settings that name other nodes, and finds those names in a node's settings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from motebed.settings import Settings


@dataclass(frozen=True)
class RefersTo:
    """Marks a setting that names another node, or lists some, so that the scenario checks those names."""

    roles: tuple[str, ...]
    """The roles that such a node may have."""
    or_group: bool = False
    """The name may also be that of a counted group."""
    or_own: bool = True
    """The node may also be the user's own: `python`, `command`, `container` or another package's role."""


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
    """Yields each name of another node in these settings, nested ones included."""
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
