"""Finds the plug-ins that are installed, through the entry point group `motebed.plugins`.

The built-in protocols are found in the same way. Nothing is loaded until a role or a metric is looked up.
This module lies below the layer that defines `Plugin`, so that results can ask it for metrics too.
"""

import tomllib
from collections import UserDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

GROUP = "motebed.plugins"
_OURS = "motebed"
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Installed:
    """One entry point, and the plug-in that it gave."""

    name: str
    address: str
    """Where the plug-in is, as `module:NAME`."""
    distribution: str
    plugin: Any

    @property
    def is_built_in(self) -> bool:
        return self.distribution == _OURS


class LazyTable(UserDict[str, _Value]):
    """A dict that is filled when it is first used, so that importing a module loads no plug-in."""

    def __init__(self, fill: Callable[[], dict[str, _Value]]) -> None:
        self._fill = fill

    @cached_property
    def data(self) -> dict[str, _Value]:  # type: ignore[override]
        return self._fill()

    def copy(self) -> dict[str, _Value]:  # type: ignore[override]
        return dict(self.data)


def checkout() -> Path | None:
    """Returns the root of the checkout that motebed runs from, or None if it runs from a wheel."""
    source = Path(__file__).resolve().parents[1]
    return source.parent if source.name == "src" and (source.parent / "pyproject.toml").is_file() else None


def plugins() -> list[Installed]:
    """Returns the plug-ins that can be used, the built-in ones first."""
    return _load()[0]


def plugin_problems() -> list[str]:
    """Returns a sentence for each installed plug-in that cannot be used."""
    return _load()[1]


def _entry_points() -> Iterator[tuple[metadata.EntryPoint, str]]:
    """Yields each entry point with the name of its distribution."""
    root = checkout()
    if root:
        # An editable install keeps the entry points that it had when it was made.
        declared = tomllib.loads((root / "pyproject.toml").read_text())["project"]["entry-points"][GROUP]
        yield from ((metadata.EntryPoint(name, value, GROUP), _OURS) for name, value in declared.items())
    for entry in metadata.entry_points(group=GROUP):
        distribution = entry.dist.name if entry.dist else entry.name
        if not root or distribution != _OURS:
            yield entry, distribution


@cache
def _load() -> tuple[list[Installed], list[str]]:
    usable: list[Installed] = []
    problems = []
    for entry, distribution in sorted(_entry_points(), key=lambda each: (each[1] != _OURS, each[0].name)):
        try:
            found = Installed(entry.name, entry.value, distribution, entry.load())
            _check(found, usable)
            usable.append(found)
        except Exception as error:
            if distribution == _OURS:
                raise
            cause = f"{type(error).__name__}: {error}"
            problems.append(f"the plug-in {entry.name!r} of the package {distribution} is left out. {cause}")
    return sorted(usable, key=lambda each: (not each.is_built_in, each.plugin.order)), problems


def _check(new: Installed, earlier: list[Installed]) -> None:
    if not hasattr(type(new.plugin), "applies_to"):
        raise TypeError(f"{new.address} is not a motebed.plugin.Plugin")
    for other in earlier:
        for kind in ("roles", "metrics"):
            if shared := getattr(new.plugin, kind).keys() & getattr(other.plugin, kind).keys():
                raise ValueError(f"{min(shared)!r} is one of the {kind} of {other.distribution} already")
    for library in new.plugin.libraries if not new.is_built_in else ():
        metadata.distribution(library)
