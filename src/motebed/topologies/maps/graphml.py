"""Parses GraphML, as the Internet Topology Zoo, networkx and yEd write it."""

import codecs
import re
from contextlib import suppress
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from motebed.topologies.maps.drawing import Drawing, Edge, Facts, Vertex, as_drawn, tidy
from motebed.user_files import UserFile

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
_WESTERN = ("ascii", "iso8859-1", "iso8859-15", "cp1252")


def _text(file: UserFile, notices: list[str]) -> str:
    """Decodes the file as its first line says. A byte-order mark outranks that line."""
    if not (declared := _DECLARED.match(file.content)):
        return file.text()
    name = declared[1].decode()
    try:
        codec = codecs.lookup(name).name
        if codec in _WESTERN and not file.content.isascii():
            with suppress(UnicodeDecodeError):
                text = file.content.decode()
                notices.append(f"it declares the encoding {name}, but was saved as UTF-8, and is read so")
                return text
        return file.text() if codec.startswith(("utf-8", "utf-16", "utf-32")) else file.content.decode(codec)
    except LookupError:
        raise file.error(f"its encoding, {name}, is not known; save it as UTF-8", 1) from None
    except UnicodeError:
        raise file.error(f"it is not in {name}, the encoding that it declares", 1) from None


def _root(file: UserFile, notices: list[str]) -> Element:
    text = _text(file, notices).lstrip()
    if "<!ENTITY" in text:
        raise file.error("it declares XML entities, which GraphML has no need of")
    try:
        return ElementTree.fromstring(text.encode(errors="replace").decode())
    except ElementTree.ParseError as error:
        raise file.error(f"not valid XML: {str(error).partition(':')[0]}", error.position[0]) from None


class _Keys:
    """Knows the name and the default of each attribute. The ids of keys differ from file to file."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, str] = {}
        self._defaults: dict[str, Facts] = {"node": {}, "edge": {}, "graph": {}}
        for key in root.iterfind("{*}key"):
            name = self._names[key.get("id", "")] = key.get("attr.name") or key.get("id", "")
            if default := tidy(key.findtext("{*}default")):
                for kind, defaults in self._defaults.items():
                    if key.get("for", "all") in (kind, "all"):
                        defaults[name] = default

    def facts(self, element: Element, kind: str) -> Facts:
        given = ((data.get("key", ""), tidy(data.text)) for data in element.iterfind("{*}data"))
        return self._defaults[kind] | {self._names.get(key, key): text for key, text in given if text}


def _captions(element: Element, tag: str) -> list[str]:
    """Returns the texts that yEd draws on a node or an edge."""
    labels = (tidy(label.text) for label in element.iterfind(f"{{*}}data//{{*}}{tag}"))
    # yEd Live writes them in another form.
    live = (
        label.get("Text") or label.findtext("{*}Label.Text")
        for label in element.iterfind("{*}data//{*}Label")
    )
    return [text for text in (*labels, *map(tidy, live)) if text]


def _edge(edge: Element, keys: _Keys, graph: Element) -> Edge:
    source, target = edge.get("source", ""), edge.get("target", "")
    is_directed = edge.get("directed", str(graph.get("edgedefault") == "directed")).lower() in ("true", "1")
    if (arrows := edge.find("{*}data//{*}Arrows")) is not None:
        backward, forward = (arrows.get(end, "none") != "none" for end in ("source", "target"))
        source, target, is_directed = as_drawn(source, target, backward=backward, forward=forward)
    return Edge(
        source, target, is_directed, keys.facts(edge, "edge"), ", ".join(_captions(edge, "EdgeLabel"))
    )


def parse_graphml(file: UserFile) -> Drawing:
    """Raises BadInput."""
    drawing = Drawing()
    root = _root(file, drawing.notices)
    keys, graphs = _Keys(root), root.findall(".//{*}graph")
    for node in root.iterfind(".//{*}node"):
        caption, is_group = next(iter(_captions(node, "NodeLabel")), ""), node.find("{*}graph") is not None
        drawing.vertices.append(Vertex(node.get("id", ""), keys.facts(node, "node"), caption, is_group))
    holders = {edge: graph for graph in graphs for edge in graph.iterfind("{*}edge")}
    drawing.edges = [_edge(edge, keys, holders.get(edge, root)) for edge in root.iterfind(".//{*}edge")]
    drawing.own_attributes = [name for graph in graphs for name in keys.facts(graph, "graph")]
    if (side_by_side := len(root.findall("{*}graph"))) > 1:
        drawing.notices.append(f"its {side_by_side} graphs are read as one")
    if hyperedges := len(root.findall(".//{*}hyperedge")):
        drawing.notices.append(f"hyperedges ({hyperedges}) are left out")
    return drawing
