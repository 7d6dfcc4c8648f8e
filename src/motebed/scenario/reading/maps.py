"""Expands `topology: file.graphml` into switches and links."""

from pathlib import Path
from typing import Any

from motebed.scenario.library import find_file
from motebed.scenario.reading.document import Document
from motebed.topologies.graphml import DEFAULT_DELAY, read_map
from motebed.user_files import UserFile


def inline_map(document: Document) -> list[str]:
    """Replaces the document's map by its switches and links, and returns notices.

    The scenario's own switches and links are added to the map's.
    """
    written: Any = document.data.get("topology")
    if isinstance(written, str) and written.lower().endswith(".graphml"):
        written = {"map": written}
    if not isinstance(written, dict) or not isinstance(name := written.get("map"), str):
        return []
    try:
        path = find_file(name, "topologies", Path(document.place(("topology", "map")).source).parent)
    except LookupError as error:
        raise document.error(("topology", "map"), str(error)) from None
    found = read_map(UserFile.read(path))
    own = {key: value for key, value in written.items() if key != "map"}
    switches, links, usual = own.get("switches", []), own.get("links", []), own.get("link", {})
    if not (isinstance(switches, list) and isinstance(links, list) and isinstance(usual, dict)):
        raise document.error(("topology",), "`switches` and `links` should be lists, and `link` a mapping")
    for link in links:
        if isinstance(link, dict) and isinstance(link.get("between"), list):
            found.links.pop(frozenset(map(str, link["between"])), None)
    unplaced = [link for link in found.links.values() if "delay" not in link]
    if unplaced and usual.keys().isdisjoint(("delay", "preset", "trace")):
        for link in unplaced:
            link["delay"] = DEFAULT_DELAY
        found.notices.append(
            f"{len(unplaced)} links have an end with no coordinates, and a delay of {DEFAULT_DELAY}. "
            "topology.link.delay sets another"
        )
    # The scenario's own come first, so that an error in one points at its line.
    everything = {"switches": [*switches, *found.switches], "links": [*links, *found.links.values()]}
    document.data["topology"] = own | everything
    return [f"{path.name}: {notice}" for notice in found.notices]
