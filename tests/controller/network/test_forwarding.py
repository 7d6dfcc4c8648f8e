"""Follows packets through the flow tables of random networks, with no switch."""

from itertools import combinations, pairwise, permutations
from random import Random

import networkx as nx
import pytest

from motebed.controller.network.flows import flows_of
from motebed.controller.network.forwarding import plan_forwarding
from motebed.topologies.curves import Constant
from motebed.topologies.graph import Host, Link, Network
from motebed.topologies.link import Profile


def random_network(seed):
    random = Random(seed)
    switches = tuple(f"s{n}" for n in range(random.randint(1, 8)))
    pairs = [
        pair for pair in combinations(switches, 2) if pair in pairwise(switches) or random.random() < 0.4
    ]

    def profile():
        return Profile(delay=Constant(random.choice([0, 0, 0.001, 0.01, 0.03])))

    hosts = (Host(n, Link(f"h{n}", random.choice(switches), Profile(), Profile())) for n in range(6))
    return Network(switches, tuple(Link(*pair, profile(), profile()) for pair in pairs), tuple(hosts))


def paths(network, sender, address):
    """Yields every way that one packet goes, each with the MAC it ends up with."""
    forwarding = plan_forwarding(network)
    pending = [[sender.name, sender.switch]]
    while pending:
        path = pending.pop()
        assert len(set(path)) == len(path), "a loop"
        neighbours = {port: name for name, port in network.ports[path[-1]].items()}
        (flow,) = (flow for flow in flows_of(path[-1], network, forwarding) if flow.destination == address)
        for neighbour in {neighbours[port] for port in flow.ports} - {path[-2]}:
            if neighbour in network.switches:
                pending.append([*path, neighbour])
            else:
                yield [*path, neighbour], flow.set_mac


@pytest.mark.parametrize("seed", range(25))
def test_each_packet_takes_one_path_of_least_delay(seed):
    network = random_network(seed)
    graph = nx.DiGraph([(a, b, {"weight": profile.delay.value}) for a, b, profile in network.directions()])
    for sender, receiver in permutations(network.hosts, 2):
        ((path, mac),) = paths(network, sender, receiver.address)
        assert path[-1] == receiver.name
        assert mac == receiver.mac
        least = nx.shortest_path_length(graph, sender.name, receiver.name, weight="weight")
        assert nx.path_weight(graph, path, "weight") == pytest.approx(least)


@pytest.mark.parametrize("seed", range(25))
def test_a_broadcast_reaches_every_other_host_once(seed):
    network = random_network(seed)
    sender, *others = network.hosts
    reached = sorted(path[-1] for path, _ in paths(network, sender, "255.255.255.255"))
    assert reached == [host.name for host in others]
