"""Tests routers that are joined in memory, on random graphs with random faults."""

import heapq
from collections import Counter, defaultdict
from itertools import count
from random import Random

import networkx as nx
import pytest

from motebed.nodes.mqtt.routing import packets
from motebed.nodes.mqtt.routing.packets import DataPacket, Publication
from motebed.nodes.mqtt.routing.router import Router
from motebed.nodes.mqtt.routing.settings import Routing


class Outlet:
    def __init__(self, overlay, name):
        self.overlay, self.name = overlay, name

    def send(self, neighbour, packet):
        overlay = self.overlay
        if overlay.live.has_edge(self.name, neighbour):
            if isinstance(packet, DataPacket):
                overlay.copies[frozenset((self.name, neighbour)), packet.publication.payload] += 1
            arrival = overlay.now + overlay.graph.edges[self.name, neighbour]["delay"]
            heapq.heappush(
                overlay.under_way,
                (arrival, next(overlay.order), self.name, neighbour, packets.encode(packet)),
            )

    def publish(self, publication, hops):
        self.overlay.published[self.name].append(publication.payload)

    def drop(self, publication, why):
        self.overlay.dropped.append((publication.payload, why))


class Overlay:
    def __init__(self, graph, **settings):
        self.graph, self.live, self.settings = graph, graph.copy(), Routing(**settings)
        self.now, self.steps, self.order, self.under_way = 0.0, 0, count(), []
        self.copies, self.published, self.dropped = Counter(), defaultdict(list), []
        self.routers = {}
        for name in graph:
            self.start(name)

    def start(self, name):
        self.routers[name] = Router(name, list(self.graph[name]), self.settings, self.now, Outlet(self, name))
        self.live.add_edges_from(
            (name, n, self.graph.edges[name, n]) for n in self.graph[name] if n in self.live
        )

    def publish(self, name, topic, payload):
        self.routers[name].published(Publication(topic, payload, 1, False, self.now), self.now)

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            self.steps += 1
            while self.under_way and self.under_way[0][0] <= self.steps / 100:
                self.now, _, source, target, data = heapq.heappop(self.under_way)
                if self.live.has_edge(source, target):
                    self.routers[target].received(packets.decode(data), self.now)
            self.now = self.steps / 100
            for router in (self.routers[name] for name in self.live):
                if self.steps % 25 == 0:
                    router.tick(self.now)
                if router.is_unsettled:
                    router.settle(self.now)


def random_graph(random):
    graph = nx.connected_watts_strogatz_graph(random.randint(5, 12), random.choice((2, 4)), 0.4, seed=random)
    graph = nx.relabel_nodes(graph, str)
    nx.set_edge_attributes(graph, {edge: random.randint(1, 60) / 1000 for edge in graph.edges}, "delay")
    return graph


@pytest.mark.parametrize("seed", range(40))
def test_routes_are_shortest_and_each_message_arrives_once_in_order(seed):
    random = Random(seed)
    overlay = Overlay(random_graph(random), method=random.choice(("shortest", "shortest", "flood")))
    source, *consumers = ends = random.sample(sorted(overlay.graph), 3)
    for name in consumers:
        overlay.routers[name].want(["a/#", "+/b"], 0.0)
    sent = [b"%d" % number for number in range(60)]
    for payload in sent:
        overlay.publish(source, "a/b", payload)
        overlay.run(0.2)
        luck, relay = random.random(), random.choice([name for name in overlay.graph if name not in ends])
        if luck < 0.1 and overlay.live.edges:
            overlay.live.remove_edge(*random.choice(list(overlay.live.edges)))
        elif luck < 0.2 and relay in overlay.live:
            overlay.live.remove_node(relay)
        elif luck < 0.3:
            overlay.start(relay)
    overlay.run(4)
    for name in overlay.live:
        hops = {consumer: len(route.path) for consumer, route in overlay.routers[name].table.routes.items()}
        assert hops | {name: 0} == nx.shortest_path_length(overlay.live, name)
    for name in set(overlay.graph) - set(overlay.live):
        overlay.start(name)
    overlay.live = overlay.graph
    overlay.run(20)
    assert overlay.published == dict.fromkeys(consumers, sent)


@pytest.mark.parametrize("seed", range(15))
def test_a_link_carries_one_copy_and_only_towards_a_consumer(seed):
    random = Random(seed)
    overlay = Overlay(random_graph(random), metric=random.choice(("hops", "delay")))
    source, *consumers = random.sample(sorted(overlay.graph), 5)
    for name in consumers:
        overlay.routers[name].want(["a"], 0.0)
    overlay.run(4)
    overlay.publish(source, "a", b"wanted")
    overlay.publish(source, "b", b"unwanted")
    overlay.run(3)
    paths = [(source, *overlay.routers[source].table.routes[name].path) for name in consumers]
    assert overlay.copies == {
        (frozenset(hop), b"wanted"): 1 for path in paths for hop in nx.utils.pairwise(path)
    }
    if overlay.settings.metric == "delay":
        for path in paths:
            least = nx.shortest_path_length(overlay.graph, source, path[-1], "delay")
            assert nx.path_weight(overlay.graph, path, "delay") <= least + 0.002 * len(overlay.graph)


def test_what_cannot_be_held_is_given_up_with_the_reason():
    overlay = Overlay(nx.Graph([("a", "b", {"delay": 0.01})]), buffer=3, hold="5s")
    overlay.routers["b"].want(["t"], 0.0)
    overlay.run(2)
    overlay.live.remove_edge("a", "b")
    for payload in (b"1", b"2", b"3", b"4"):
        overlay.publish("a", "t", payload)
    overlay.run(2)
    overlay.live = overlay.graph.copy()
    overlay.run(2)
    overlay.live.remove_edge("a", "b")
    overlay.publish("a", "t", b"5")
    overlay.run(8)
    assert overlay.published["b"] == [b"2", b"3", b"4"]
    assert overlay.dropped == [(b"1", "no room in the buffer for b"), (b"5", "no route to b")]
