"""Parses GML, as networkx, yEd and the Internet Topology Zoo write it.

networkx's own reader will not do: it refuses repeated labels, parallel edges in a graph that does not
announce them, and any letter beyond ASCII.
"""

import html
import re

from motebed.topologies.maps.drawing import Drawing, Edge, Facts, Vertex, as_drawn, tidy
from motebed.user_files import UserFile

Items = list[tuple[str, "str | Items"]]
"""The keys of one pair of brackets, each with its value."""
_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d]\w*")
_ENTITY = re.compile(r"&#?\w{1,10};")
_STRUCTURE = ("id", "source", "target", "key", "isGroup", "gid")
_DRAWN = ("graphics", "LabelGraphics", "edgeAnchor")
_OF_GRAPH = ("node", "edge", "directed", "multigraph", "hierarchic", "node_default", "edge_default")


def _items(file: UserFile) -> Items:
    text = file.text()
    stack: list[Items] = [[]]
    key = None
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is None or token in ']"':
            cause = f"{token[:40]!r} stands where {f'the value of {key[:40]!r}' if key else 'a key'} should"
            raise file.error(
                f"neither GraphML nor valid GML: {cause}", text.count("\n", 0, found.start()) + 1
            )
        elif token == "[":
            inner: Items = []
            stack[-1].append((key, inner))
            stack.append(inner)
            key = None
        else:
            stack[-1].append((key, tidy(_ENTITY.sub(lambda each: html.unescape(each[0]), token.strip('"')))))
            key = None
    if key or len(stack) > 1:
        raise file.error("not valid GML: it ends before its last `]`", text.rstrip().count("\n") + 1)
    return stack[0]


def _lists(items: Items, key: str) -> list[Items]:
    return [value for name, value in items if name == key and isinstance(value, list)]


def _texts(items: Items) -> Facts:
    """Returns the values by key. A list, or a key that is repeated, gives a text that is no amount."""
    values: dict[str, list[str]] = {}
    for name, value in items:
        if value and name not in _DRAWN:
            values.setdefault(name, []).append(value if isinstance(value, str) else "[...]")
    return {name: " and ".join(dict.fromkeys(each)) for name, each in values.items()}


def _inner(items: Items, key: str) -> Facts:
    return _texts([item for each in _lists(items, key) for item in each])


def _facts(texts: Facts, defaults: Facts) -> Facts:
    return defaults | {name: text for name, text in texts.items() if name not in _STRUCTURE}


def _edge(items: Items, defaults: Facts, *, is_directed: bool) -> Edge:
    texts = _texts(items)
    source, target = texts.get("source", ""), texts.get("target", "")
    drawn = _inner(items, "graphics")
    if is_directed and "fill" in drawn and "arrow" not in drawn:
        backward, forward = (drawn.get(f"{end}Arrow", "none") != "none" for end in ("source", "target"))
        source, target, is_directed = as_drawn(source, target, backward=backward, forward=forward)
    caption = "" if "label" in texts else _inner(items, "LabelGraphics").get("text", "")
    return Edge(source, target, is_directed, _facts(texts, defaults), caption)


def parse_gml(file: UserFile) -> Drawing:
    """Raises BadInput."""
    graphs = _lists(_items(file), "graph")
    if len(graphs) != 1:
        raise file.error(f"a GML file holds one `graph [...]`, and this has {len(graphs)}")
    [graph], drawing = graphs, Drawing()
    own, of_nodes, of_edges = _texts(graph), _inner(graph, "node_default"), _inner(graph, "edge_default")
    for items in _lists(graph, "node"):
        texts = _texts(items)
        if "id" not in texts:
            raise file.error(f"its node number {len(drawing.vertices) + 1} has no id")
        caption = _inner(items, "LabelGraphics").get("text", "")
        drawing.vertices.append(
            Vertex(texts["id"], _facts(texts, of_nodes), caption, texts.get("isGroup") == "1")
        )
    is_directed = own.get("directed") == "1"
    drawing.edges = [_edge(items, of_edges, is_directed=is_directed) for items in _lists(graph, "edge")]
    drawing.own_attributes = [name for name in own if name not in _OF_GRAPH]
    return drawing
