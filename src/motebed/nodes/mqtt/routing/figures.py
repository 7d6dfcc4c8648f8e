"""Draws the overlay of brokers, and the paths that messages took through it."""

import networkx as nx

from motebed.nodes.plugin import RunView
from motebed.results.figure_style import BLUE, GREY, graph_layout, shortened

_MOST_BROKERS = 60


def draw_overlay(run: RunView) -> None:
    graph: nx.Graph[str] = nx.Graph()
    for name, node in run.nodes.items():
        graph.add_edges_from((name, other) for other in node.settings.joined_brokers())
    copies = {(row["node"], row["to"]): int(row["copies"]) for row in run.table("overlay")}
    if not copies or not 0 < len(graph) <= _MOST_BROKERS:
        return
    axes = run.figure("overlay", "Paths between brokers", "Copies sent over each link.")
    places = graph_layout(graph)
    for first, second in graph.edges:
        axes.plot(*zip(places[first], places[second], strict=True), color=GREY, lw=0.6, ls=":")
    for (source, target), number in copies.items():
        width = 0.8 + 2.7 * number / max(copies.values())
        arrow = {"arrowstyle": "-|>", "color": BLUE, "lw": width, "shrinkA": 13, "shrinkB": 13}
        (x0, y0), (x1, y1) = places[source], places[target]
        axes.annotate("", (x1, y1), (x0, y0), arrowprops=arrow)
        x, y = 0.6 * places[source] + 0.4 * places[target]
        axes.text(x, y, f"{number:,}", ha="center", va="center", size=7, bbox={"fc": "w", "lw": 0, "pad": 1})
    for name, (x, y) in places.items():
        box = {"boxstyle": "round", "fc": "w", "ec": GREY}
        axes.text(x, y, shortened(name, 16), ha="center", va="center", bbox=box)
    axes.margins(0.1)
    axes.set_axis_off()
