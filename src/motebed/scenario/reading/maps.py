"""Expands a `topology` that names a map into switches and links."""

from pathlib import Path
from typing import Any

from motebed.scenario.library import find_file
from motebed.scenario.reading.document import Document
from motebed.topologies.headings import columns_of
from motebed.topologies.maps import DEFAULT_DELAY, SUFFIXES, has_delay, read_map
from motebed.user_files import UserFile


def is_map(topology: object) -> bool:
    """Tells whether a `topology` is the name of a map."""
    return isinstance(topology, str) and topology.lower().endswith(SUFFIXES)


def _switches_used(document: Document) -> set[str]:
    nodes = document.data.get("nodes")
    placed = [*(nodes.values() if isinstance(nodes, dict) else ()), document.data.get("controller")]
    given = (each.get("at") for each in placed if isinstance(each, dict))
    return {name for at in given for name in (at if isinstance(at, list) else [at]) if isinstance(name, str)}


def inline_map(document: Document) -> list[str]:
    """Replaces the document's map by its switches and links, and returns notices.

    The scenario's own switches and links are added to the map's.
    """
    written: Any = document.data.get("topology")
    if is_map(written):
        written = {"map": written}
    if not isinstance(written, dict) or not isinstance(name := written.get("map"), str):
        return []
    try:
        path = find_file(name, "topologies", Path(document.place(("topology", "map")).source).parent)
    except LookupError as error:
        raise document.error(("topology", "map"), str(error)) from None
    columns = written.get("columns", {})
    if not isinstance(columns, dict) or not all(isinstance(each, str) for each in columns.values()):
        cause = "`columns` should say what each attribute means, as in {bw: rate (Mbit/s)}"
        raise document.error(("topology", "columns"), cause)
    found = read_map(UserFile.read(path), columns_of(columns), _switches_used(document))
    document.readings += [f"{path.name}: {reading}" for reading in found.readings]
    own = {key: value for key, value in written.items() if key not in ("map", "columns")}
    switches, links, usual = own.get("switches", []), own.get("links", []), own.get("link", {})
    if not (isinstance(switches, list) and isinstance(links, list) and isinstance(usual, dict)):
        raise document.error(("topology",), "`switches` and `links` should be lists, and `link` a mapping")
    for link in links:
        if isinstance(link, dict) and isinstance(link.get("between"), list):
            found.links.pop(frozenset(map(str, link["between"])), None)
    unplaced = [link for link in found.links.values() if not has_delay(link)]
    if unplaced and usual.keys().isdisjoint(("delay", "preset", "trace")):
        for link in unplaced:
            link["delay"] = DEFAULT_DELAY
        found.notices.append(
            f"{len(unplaced)} links have no delay, and an end with no coordinates, "
            f"so they get {DEFAULT_DELAY}. topology.link.delay sets another"
        )
    # The scenario's own come first, so that an error in one points at its line.
    everything = {"switches": [*switches, *found.switches], "links": [*links, *found.links.values()]}
    document.data["topology"] = own | everything
    return [f"{path.name}: {notice}" for notice in found.notices]
