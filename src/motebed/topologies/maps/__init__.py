"""Reads a network from a map.

`graphml` and `gml` each parse a file into a `drawing`. `edge_values` reads its edges, `places` its
coordinates, and `links` merges the edges into links.
"""

import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from motebed.topologies.headings import Columns
from motebed.topologies.maps.drawing import Drawing, Facts, Vertex
from motebed.topologies.maps.edge_values import EdgeValues
from motebed.topologies.maps.gml import parse_gml
from motebed.topologies.maps.graphml import parse_graphml
from motebed.topologies.maps.links import LinkWriter, Strand, has_delay
from motebed.topologies.maps.places import COORDINATES, delay_between, unusable
from motebed.topologies.topology_settings import MAX_SWITCHES
from motebed.user_files import UserFile, listed

__all__ = ["DEFAULT_DELAY", "SUFFIXES", "Facts", "Map", "has_delay", "read_map"]

DEFAULT_DELAY = "1ms"
SUFFIXES = (".graphml", ".gml", ".xml", ".graphmlz", ".graphml.gz", ".gml.gz")
"""The endings by which a `topology` is known to be a map."""


@dataclass
class Map:
    switches: list[str] = field(default_factory=list)
    links: dict[frozenset[str], dict[str, object]] = field(default_factory=dict)
    """The links by their ends, as a scenario writes them.

    One has a delay only if its edges give one, or both ends have coordinates.
    """
    notices: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    """How each attribute was read."""


def _parse(file: UserFile) -> Drawing:
    if not file.content.strip():
        raise file.error("is empty", 1)
    if file.content.startswith(b"\x1f\x8b"):
        raise file.error("it is compressed. Unpack it with gunzip, or save it as plain GraphML or GML")
    is_xml = file.content.lstrip(b"\0\t\n\r \xef\xbb\xbf\xfe\xff").startswith(b"<")
    return parse_graphml(file) if is_xml else parse_gml(file)


def _vertices(drawing: Drawing, notices: list[str]) -> dict[str, Vertex]:
    """Returns the nodes that are switches, by id."""
    ids = Counter(vertex.id for vertex in drawing.vertices)
    if repeated := [repr(key[:40]) for key, uses in ids.items() if uses > 1]:
        notices.append(f"of the nodes that share an id, only the last is read: {listed(repeated)}")
    ends = {end for edge in drawing.edges for end in (edge.source, edge.target)}
    frames = {vertex.id for vertex in drawing.vertices if vertex.is_group} - ends
    if frames:
        notices.append(f"groups ({len(frames)}) are no switches; the nodes in them are")
    if linked := [repr(each.id[:40]) for each in drawing.vertices if each.is_group and each.id in ends]:
        notices.append(
            f"a group with edges of its own is a switch, apart from the nodes in it: {listed(linked)}"
        )
    return {vertex.id: vertex for vertex in drawing.vertices if vertex.id not in frames}


def _names(labels: dict[str, str], notices: list[str]) -> dict[str, str]:
    labels = {key: unicodedata.normalize("NFC", label) for key, label in labels.items()}
    uses = Counter(labels.values())
    names = {key: label if uses[label] == 1 else f"{label} ({key})" for key, label in labels.items()}
    if renamed := [names[key] for key, label in labels.items() if uses[label] > 1]:
        notices.append(f"{len(renamed)} nodes share a label, and have their id added, as in {renamed[0]!r}")
    return names


def _switches(
    vertices: dict[str, Vertex], facts: dict[str, Facts], used: Collection[str], notices: list[str]
) -> dict[str, str]:
    """Returns each switch's name by its id. What is drawn on a node yields to its id, if `used` has that."""
    plain = {key: facts[key].get("label") or key for key in vertices}
    drawn = {
        key: facts[key].get("label") or vertex.caption or facts[key].get("name") or key
        for key, vertex in vertices.items()
    }
    if by_id := sorted(set(used) & (set(plain.values()) - set(drawn.values()))):
        notices.append(
            f"its nodes go by their ids and not their labels, since the scenario names {by_id[0]!r}"
        )
    return _names(plain if by_id else drawn, notices)


def _unread(drawing: Drawing, notices: list[str]) -> None:
    of_nodes = dict.fromkeys(
        name
        for vertex in drawing.vertices
        for name in vertex.facts
        if name.lower() not in ("label", *COORDINATES)
        and (name.lower() != "name" or vertex.caption or "label" in map(str.lower, vertex.facts))
    )
    for kind, names, cure in (
        ("node", of_nodes, "A switch takes only its label, Latitude and Longitude"),
        ("graph", dict.fromkeys(drawing.own_attributes), "They change nothing"),
    ):
        if names:
            notices.append(
                f"these {kind} attributes are not read: {listed(repr(n[:40]) for n in names)}. {cure}"
            )
    if loops := sum(edge.source == edge.target for edge in drawing.edges):
        notices.append(f"edges from a node to itself ({loops}) are left out")


def read_map(file: UserFile, columns: Columns = (), used: Collection[str] = ()) -> Map:
    """Reads GraphML or GML. `used` holds the switches that the scenario names. Raises BadInput."""
    drawing, found = _parse(file), Map()
    vertices = _vertices(drawing, found.notices)
    if not 0 < len(vertices) <= MAX_SWITCHES:
        raise file.error(f"it has {len(vertices):,} nodes, and a map needs 1 to {MAX_SWITCHES:,}")
    facts = {key: {name.lower(): text for name, text in each.facts.items()} for key, each in vertices.items()}
    names = _switches(vertices, facts, used, found.notices)
    found.switches = list(names.values())
    for edge in drawing.edges:
        if edge.source not in names or edge.target not in names:
            ends = f"{edge.source[:40]!r} and {edge.target[:40]!r}"
            raise file.error(f"an edge joins {ends}, and one of them is no node")
    edges = [edge for edge in drawing.edges if edge.source != edge.target]
    try:
        read = EdgeValues(edges, columns)
    except ValueError as error:
        raise file.error(str(error)) from None
    strands: dict[frozenset[str], list[Strand]] = {}
    for edge, values in zip(edges, read.values, strict=True):
        start = names[edge.source] if edge.is_directed else None
        strands.setdefault(frozenset((edge.source, edge.target)), []).append((start, values))
    writer, placed = LinkWriter(), 0
    for pair, last in {frozenset((edge.source, edge.target)): edge for edge in edges}.items():
        between = [names[last.source], names[last.target]]
        link = writer.link(between, strands[pair])
        if not has_delay(link) and (delay := delay_between(facts[last.source], facts[last.target])):
            link = {"between": between, "delay": delay} | link
            placed += 1
        found.links[frozenset(between)] = link
    found.notices += [*writer.notices(), *unusable(list(facts.values())), *read.notices(), *drawing.notices]
    _unread(drawing, found.notices)
    found.readings += read.readings()
    if placed:
        found.readings.append(f"coordinates give the delay of {placed:,} of {len(found.links):,} links")
    return found
