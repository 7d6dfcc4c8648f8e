"""Reads a scenario, and merges it into the one that it `extends` and the services that it `compose`s."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from motebed.errors import did_you_mean
from motebed.scenario.library import find_file
from motebed.scenario.model import Scenario
from motebed.scenario.reading.document import Document, KeyPath, read_document
from motebed.scenario.reading.sweep import names_in
from motebed.settings import NullWord

_LONGEST_CHAIN = 20
_MAY_BE_EMPTY = ("params", "sweep", "faults", "expect", "plots")


def read_scenario(path: Path, descendants: tuple[Path, ...] = ()) -> Document:
    """Reads a scenario, with all that it extends merged in.

    Each value keeps the file and line where it was written. `descendants` are the files that led to this one.
    """
    document = read_document(path)
    if not isinstance(document.data, dict):
        raise document.error((), "a scenario is a mapping, with keys such as `duration` and `nodes`")
    # Keys are checked this early, or a misspelt `params` would show up as an unknown parameter.
    for key, value in list(document.data.items()):
        if key not in Scenario.key_names():
            is_node = isinstance(value, dict) and "role" in value
            hint = "If it is a node, indent it under `nodes`." if is_node else Scenario.hint_for(key)
            raise document.error((key,), f"unknown key {key!r}. {hint}")
        if value is None and key in _MAY_BE_EMPTY:
            del document.data[key]
    base = _read_base(document, path, descendants) if "extends" in document.data else None
    if "compose" in document.data:
        base = _with_services(base, document)
    if base is None:
        return document
    _end_sweeps(base.data, document.data)
    replaced = set(_merge(base.data, document.data, (), base))
    base.places |= {
        at: place
        for at, place in document.places.items()
        if any(at[: n + 1] in replaced for n in range(len(at)))
    }
    base.source, base.places[()] = document.source, document.place(())
    base.notices += document.notices
    return base


def _with_services(base: Document | None, document: Document) -> Document:
    """Returns the base with the services of the document's Compose file among its nodes."""
    from motebed.scenario.compose.project import read_services_of

    if base and base.services:
        raise document.error(("compose",), "the scenario that this one extends has a Compose file already")
    services = read_services_of(document)
    base = base or Document(document.source, {})
    if not isinstance(nodes := base.data.setdefault("nodes", {}), dict):
        raise base.error(("nodes",), "nodes: should be a mapping of names to nodes")
    for name in [name for name in services.data["nodes"] if name in nodes]:
        text = f"the service {name} replaces the node of that name in {Path(base.source).name}"
        services.notices.append(services.notice(("nodes", name), text))
    nodes |= services.data["nodes"]
    base.services = dict.fromkeys(services.data["nodes"], services.source)
    base.places = {
        at: place for at, place in base.places.items() if at[:2] not in services.places or not at[1:]
    }
    base.places |= services.places
    base.notices += services.notices
    own = document.data.get("nodes")
    if own is None:
        document.data.pop("nodes", None)
    for name, node in list(own.items()) if isinstance(own, dict) else ():
        if name in base.services and node is None:
            raise document.error(("nodes", name), f"{name} has no keys. Write {{}}, or null to leave it out")
        if name in nodes:
            continue
        if isinstance(node, NullWord) and name in services.services:
            del document.data["nodes"][name]
        elif not isinstance(node, dict) or "role" not in node:
            hint = did_you_mean(name, base.services)
            raise document.error(("nodes", name), f"{name!r} is no service, and has no `role`. {hint}")
    return base


def _read_base(document: Document, path: Path, descendants: tuple[Path, ...]) -> Document:
    """Takes `extends` out of the document, and reads the scenario that it names."""
    name = document.data.pop("extends")
    if not isinstance(name, str):
        raise document.error(("extends",), "extends takes the name of one scenario")
    try:
        parent = find_file(name, "experiments", path.parent, but=path)
    except LookupError as error:
        cause = "a scenario cannot extend itself" if name in (path.name, path.stem) else str(error)
        raise document.error(("extends",), cause) from None
    chain = (*descendants, path.resolve())
    if parent.resolve() in chain or len(chain) > _LONGEST_CHAIN:
        raise document.error(
            ("extends",), f"extends leads in a circle, or through over {_LONGEST_CHAIN} files"
        )
    return read_scenario(parent, chain)


def _end_sweeps(base: dict[str, Any], own: dict[str, Any]) -> None:
    """Drops each sweep of the base that has a parameter which the extending file fixes or sweeps anew."""
    sections = (own.get(key) for key in ("params", "sweep"))
    named = {
        name for section in sections if isinstance(section, dict) for key in section for name in names_in(key)
    }
    if isinstance(base.get("sweep"), dict):
        base["sweep"] = {
            key: values for key, values in base["sweep"].items() if named.isdisjoint(names_in(key))
        }


def _is_merged(path: KeyPath, base: Document) -> bool:
    """Tells whether the mapping at this path is merged key by key.

    Anything else, such as a list, a topology or a curve, is replaced whole.
    """
    return path in (("params",), ("sweep",), ("controller",), ("nodes",)) or (
        path[0] == "nodes"
        and (path[2:] in ((), ("link",)) or (path[2:] == ("env",) and path[1] in base.services))
    )


def _merge(into: dict[str, Any], own: dict[str, Any], path: KeyPath, base: Document) -> Iterator[KeyPath]:
    """Merges `own` in, and yields the path of each value that it adds or replaces whole."""
    for key, value in own.items():
        here = (*path, key)
        if isinstance(value, NullWord) and key in into:
            del into[key]
        elif isinstance(value, dict) and isinstance(into.get(key), dict) and _is_merged(here, base):
            yield from _merge(into[key], value, here, base)
        else:
            into[key] = value
            yield here
