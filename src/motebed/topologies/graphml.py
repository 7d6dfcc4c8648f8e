"""Reads networks in GraphML, as the Internet Topology Zoo writes them."""

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from xml.etree import ElementTree

from motebed.topologies.graphml_omissions import omissions
from motebed.topologies.topology_settings import MAX_SWITCHES
from motebed.user_files import UserFile, listed

DEFAULT_DELAY = "1ms"
_MICROSECONDS_A_KM = 5
_EARTH_RADIUS = 6371.0
_LIMITS = {"latitude": 90, "longitude": 360, "linkspeedraw": 1e12}
Facts = dict[str, str]


@dataclass
class Map:
    switches: list[str] = field(default_factory=list)
    links: dict[frozenset[str], dict[str, object]] = field(default_factory=dict)
    """The links by their ends, as a scenario writes them.

    One has a delay only if both ends have coordinates.
    """
    notices: list[str] = field(default_factory=list)


def _parse(file: UserFile) -> ElementTree.Element:
    text = file.text().lstrip()
    if "<!ENTITY" in text:
        raise file.error("it declares XML entities, which GraphML has no need of")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise file.error(f"not valid XML: {str(error).partition(':')[0]}", error.position[0]) from None


def _number(facts: Facts, name: str) -> float | None:
    try:
        number = float(facts.get(name, "nan").replace(",", "."))
    except ValueError:
        return None
    least = 1 if name == "linkspeedraw" else -_LIMITS[name]
    return number if least <= number <= _LIMITS[name] else None


def _unusable(everything: list[Facts]) -> list[str]:
    """Returns a notice for each attribute that is read, but has values that cannot be used."""
    notices = []
    for name in _LIMITS:
        if bad := [facts[name] for facts in everything if facts.get(name) and _number(facts, name) is None]:
            values = listed(repr(value[:40]) for value in dict.fromkeys(bad))
            notices.append(f"a {name} that is no plain number in its range is not read: {values}")
    return notices


def _kilometres(first: Facts, second: Facts) -> float | None:
    """Returns the distance between two nodes along a great circle, or None if one lacks coordinates."""
    found = [_number(end, name) for end in (first, second) for name in ("latitude", "longitude")]
    if None in found:
        return None
    lat1, lon1, lat2, lon2 = (math.radians(angle or 0.0) for angle in found)
    half = (
        math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS * math.asin(min(1.0, math.sqrt(half)))


def read_map(file: UserFile) -> Map:
    """Reads a GraphML file into switches and links, whose delays follow from distance. Raises BadInput."""
    root, found = _parse(file), Map()
    # The ids of keys differ from file to file.
    keys = {key.get("id"): key.get("attr.name", "").lower() for key in root.iterfind("{*}key")}

    def facts_of(element: ElementTree.Element) -> Facts:
        return {
            keys.get(data.get("key"), ""): " ".join((data.text or "").split())
            for data in element.iterfind("{*}data")
        }

    nodes = {node.get("id", ""): facts_of(node) for node in root.iterfind(".//{*}node")}
    if not 0 < len(nodes) <= MAX_SWITCHES:
        raise file.error(f"it has {len(nodes):,} nodes, and a map needs 1 to {MAX_SWITCHES:,}")
    labels = {key: unicodedata.normalize("NFC", facts.get("label") or key) for key, facts in nodes.items()}
    uses = Counter(labels.values())
    names = {key: label if uses[label] == 1 else f"{label} ({key})" for key, label in labels.items()}
    found.switches = list(names.values())
    if renamed := [names[key] for key, label in labels.items() if uses[label] > 1]:
        found.notices.append(
            f"{len(renamed)} nodes share a label, and have their id added, as in {renamed[0]!r}"
        )
    speeds: dict[frozenset[str], list[float | None]] = {}
    edges = {edge: facts_of(edge) for edge in root.iterfind(".//{*}edge")}
    for edge, facts in edges.items():
        source, target = edge.get("source", ""), edge.get("target", "")
        if source not in nodes or target not in nodes:
            raise file.error(f"an edge joins {source!r} and {target!r}, and one of them is no node")
        if source != target:
            between = [names[source], names[target]]
            ends = frozenset(between)
            found.links[ends] = {"between": between}
            if (distance := _kilometres(nodes[source], nodes[target])) is not None:
                found.links[ends]["delay"] = f"{distance * _MICROSECONDS_A_KM:.0f}us"
            speeds.setdefault(ends, []).append(_number(facts, "linkspeedraw"))
    for ends, each in speeds.items():
        if all(each):
            found.links[ends]["rate"] = f"{sum(filter(None, each)):.0f}bit"
    if parallel := sum(len(each) > 1 for each in speeds.values()):
        found.notices.append(
            f"{parallel} pairs of nodes have parallel edges; each is one link with their summed rate"
        )
    if partly := sum(any(each) and not all(each) for each in speeds.values()):
        found.notices.append(f"links of which only some parallel edges give a speed ({partly}) get no rate")
    found.notices += [*_unusable([*nodes.values(), *edges.values()]), *omissions(root)]
    return found
