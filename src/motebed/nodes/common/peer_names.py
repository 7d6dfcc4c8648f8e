"""Finds the node that a host name or an address stands for."""

from collections.abc import Mapping

from motebed.nodes.common.host_name import host_name
from motebed.nodes.node import Peer


def hosts_of(name: str, peer: Peer) -> list[str]:
    """Returns all that a node can be dialled as, in lower case: its names, its aliases and its address."""
    return [host.lower() for host in (name, host_name(name), peer.address, *peer.aliases)]


def nodes_by_host(peers: Mapping[str, Peer]) -> dict[str, str]:
    """Returns the node of each host name, alias and address, in lower case."""
    return {host: name for name, peer in peers.items() for host in hosts_of(name, peer)}


def node_called(host: str, peers: Mapping[str, Peer]) -> str | None:
    """Returns the node that has this name, host name, alias or address."""
    if host in peers:
        return host
    return next((name for name, peer in peers.items() if host.lower() in hosts_of(name, peer)), None)
