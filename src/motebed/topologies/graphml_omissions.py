"""Finds what a GraphML file says that a map does not take from it."""

from collections import Counter
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from motebed.user_files import listed

_READ = {"node": ("label", "latitude", "longitude"), "edge": ("linkspeedraw",), "graph": ()}
_CURES = {
    "node": "A switch takes only its label, Latitude and Longitude",
    "edge": "A link takes only LinkSpeedRaw; give other values under topology.link or topology.links",
    "graph": "They change nothing",
}


def omissions(root: Element) -> list[str]:
    """Returns a notice for each kind of thing in the file that is not read, or not as written."""
    return [*_attributes(root), *_structure(root)]


def _name_of(key: Element) -> str:
    if drawing := key.get("yfiles.type"):
        return f"yEd's {drawing[:40]} (with any label in them)"
    return repr((key.get("attr.name") or key.get("id", ""))[:40])


def _attributes(root: Element) -> Iterator[str]:
    keys = {key.get("id", ""): key for key in root.iterfind("{*}key")}
    for kind, read in _READ.items():
        given = root.iterfind(f".//{{*}}{kind}/{{*}}data")
        used = dict.fromkeys(data.get("key", "") for data in given if len(data) or (data.text or "").strip())
        declared = (keys.get(key, Element("key", id=key)) for key in used)
        if unread := [_name_of(key) for key in declared if key.get("attr.name", "").lower() not in read]:
            yield f"these {kind} attributes are not read: {listed(unread)}. {_CURES[kind]}"
    if defaults := [_name_of(key) for key in keys.values() if key.findtext("{*}default", "").strip()]:
        yield f"the <default> of {listed(defaults)} is not read"


def _structure(root: Element) -> Iterator[str]:
    graphs = root.findall(".//{*}graph")
    if len(graphs) > 1:
        yield f"its {len(graphs)} graphs, nested or side by side, are read as one"
    ids = Counter(node.get("id", "") for node in root.iterfind(".//{*}node"))
    if repeated := [repr(key[:40]) for key, uses in ids.items() if uses > 1]:
        yield f"of the nodes that share an id, only the last is read: {listed(repeated)}"
    if directed := sum(
        edge.get("directed", str(graph.get("edgedefault") == "directed")).lower() in ("true", "1")
        for graph in graphs
        for edge in graph.iterfind("{*}edge")
    ):
        yield f"directed edges ({directed}) are read as undirected: every link carries packets both ways"
    if loops := sum(edge.get("source") == edge.get("target") for edge in root.iterfind(".//{*}edge")):
        yield f"edges from a node to itself ({loops}) are left out"
    if hyperedges := len(root.findall(".//{*}hyperedge")):
        yield f"hyperedges ({hyperedges}) are left out"
