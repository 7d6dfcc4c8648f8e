"""Decides where each switch sends each packet. Both engines forward by these tables."""

from collections.abc import Collection
from dataclasses import dataclass

from motebed.topologies.graph import Ends, Host, Network
from motebed.topologies.link import Profile

# Among paths of equal delay, the one with fewer hops wins.
_HOP_COST = 1e-6

REACTION = 0.010
"""The seconds from a port going down to new flows in use. A virtual clock allows what a real one takes."""


@dataclass(frozen=True)
class Forwarding:
    towards: dict[str, dict[str, str]]
    """The next switch on the way, by destination switch and then by each switch that can reach it."""
    broadcast: dict[str, tuple[str, ...]]
    """Where each switch sends a broadcast: to its hosts, and its neighbours on a spanning tree."""

    def next_hop(self, switch: str, host: str, host_switch: str) -> str | None:
        return host if switch == host_switch else self.towards[host_switch].get(switch)

    def path(self, source: Host, target: Host) -> list[str]:
        """Returns the two hosts, with the switches between them."""
        path = [source.name, source.switch]
        while path[-1] != target.name:
            path.append(self.next_hop(path[-1], target.name, target.switch) or target.name)
        return path


def hop_cost(profile: Profile) -> float:
    return profile.delay.typical + _HOP_COST


def plan_forwarding(network: Network, down: Collection[Ends] = ()) -> Forwarding:
    """Returns the shortest paths by each direction's typical delay, around the links that are down.

    There is one tree for each destination, so there is no loop.
    """
    towards: dict[str, dict[str, str]] = {host.switch: {} for host in network.hosts}
    broadcast: dict[str, list[str]] = {switch: [] for switch in network.switches}
    if network.trunks:
        _route(network, down, towards, broadcast)
    for host in network.hosts:
        broadcast[host.switch].append(host.name)
    return Forwarding(towards, {switch: tuple(neighbours) for switch, neighbours in broadcast.items()})


def _route(
    network: Network,
    down: Collection[Ends],
    towards: dict[str, dict[str, str]],
    broadcast: dict[str, list[str]],
) -> None:
    # Importing it is a fifth of a short run's time, and most runs have one switch.
    import networkx as nx

    backwards: nx.DiGraph[str] = nx.DiGraph()
    backwards.add_nodes_from(network.switches)
    for link in network.trunks:
        if link.ends in down:
            continue
        for source, target, profile in link.directions():
            backwards.add_edge(target, source, weight=hop_cost(profile))

    for destination in towards:
        before, _ = nx.dijkstra_predecessor_and_distance(backwards, destination)
        towards[destination] = {switch: steps[0] for switch, steps in before.items() if steps}
    tree = nx.minimum_spanning_tree(backwards.to_undirected())
    for switch in broadcast:
        broadcast[switch] += tree[switch]


def find_islands(network: Network, down: Collection[Ends], home: str) -> dict[str, int]:
    """Returns a number for each host that `home` cannot reach.

    Those with the same number can reach each other.
    """
    if not down:
        return {}
    import networkx as nx

    graph: nx.Graph[str] = nx.Graph(link.ends for link in network.links if link.ends not in down)
    graph.add_nodes_from(host.name for host in network.hosts)
    apart = (island for island in nx.connected_components(graph) if home not in island)
    numbers = {name: number for number, island in enumerate(apart, 1) for name in island}
    return {host.name: numbers[host.name] for host in network.hosts if host.name in numbers}


def describe_change(ends: Ends, *, is_up: bool) -> str:
    return f"the link between {ends[0]} and {ends[1]} is {'up' if is_up else 'down'}"
