"""Finds the bridges between the brokers of a run."""

from collections.abc import Mapping

from motebed.bridges import Bridge
from motebed.nodes.common.peer_names import node_called
from motebed.nodes.node import Peer


def bridges_among(peers: Mapping[str, Peer]) -> list[Bridge]:
    """Returns the bridges that lead to a node of the run, with both ends as the names of nodes."""
    return [
        bridge._replace(target=remote) if bridge.source == name else bridge._replace(source=remote)
        for name, peer in peers.items()
        for bridge in peer.settings.bridging(name)
        if (remote := node_called(bridge.remote, peers))
    ]
