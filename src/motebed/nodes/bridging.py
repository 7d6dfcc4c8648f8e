"""Finds the bridges between the brokers of a run."""

from collections.abc import Mapping

from motebed.bridges import Bridge
from motebed.nodes.common.host_name import host_name
from motebed.nodes.node import Peer


def node_called(host: str, peers: Mapping[str, Peer]) -> str | None:
    """Returns the node that has this name, host name, alias or address."""
    if host in peers:
        return host
    for name, peer in peers.items():
        if host.lower() in map(str.lower, (host_name(name), peer.address, *peer.aliases)):
            return name
    return None


def bridges_among(peers: Mapping[str, Peer]) -> list[Bridge]:
    """Returns the bridges that lead to a node of the run, with both ends as the names of nodes."""
    return [
        bridge._replace(target=remote) if bridge.source == name else bridge._replace(source=remote)
        for name, peer in peers.items()
        for bridge in peer.settings.bridging(name)
        if (remote := node_called(bridge.remote, peers))
    ]
