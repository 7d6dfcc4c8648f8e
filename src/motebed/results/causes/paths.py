"""Finds which links and switches lie between two hosts."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any

from motebed.results.causes.incidents import Hop
from motebed.results.ledger_reader import Record


class Paths:
    """Searches the network that a `network_map` record describes. Without one, there is a single switch."""

    def __init__(self, network: Record | None = None) -> None:
        self._switch_of: dict[str, str] = network.nodes if network else {}
        self._trunks: list[tuple[str, str, float]] = network.links if network else []
        self._found: dict[tuple[str, str, frozenset[Hop]], frozenset[Hop] | None] = {}

    def is_trunk(self, link: Hop) -> bool:
        return bool(self._switch_of) and not any(end in self._switch_of for end in link)

    def trunks(self, source: str, target: str, down: Collection[Hop] = ()) -> frozenset[Hop] | None:
        """Returns the hops of the shortest paths between two hosts' switches, or None if there is no way."""
        first, last = self._switch_of.get(source), self._switch_of.get(target)
        if first is None or last is None or first == last:
            return frozenset()
        if (key := (first, last, frozenset(down))) not in self._found:
            self._found[key] = self._search(*key)
        return self._found[key]

    def crosses(self, source: str, target: str, switches: Collection[str], down: Collection[Hop]) -> bool:
        """Says whether the way between two hosts leads through any of these switches."""
        if not self._switch_of:
            return bool(switches)
        between = (end for hop in self.trunks(source, target, down) or () for end in hop)
        return any(each in switches for each in (self._switch_of.get(source), *between))

    @cached_property
    def _graph(self) -> Any:
        import networkx as nx

        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self._switch_of.values())
        graph.add_weighted_edges_from(self._trunks)
        return graph

    def _search(self, first: str, last: str, down: frozenset[Hop]) -> frozenset[Hop] | None:
        import networkx as nx

        graph: Any = nx.restricted_view(self._graph, [], [*down, *((b, a) for a, b in down)])
        to = nx.single_source_dijkstra_path_length(graph, first)
        if last not in to:
            return None
        rest = nx.single_source_dijkstra_path_length(nx.reverse_view(graph), last)
        return frozenset(
            (a, b)
            for a, b, cost in graph.edges(data="weight")
            if math.isclose(to.get(a, math.inf) + cost + rest.get(b, math.inf), to[last])
        )
