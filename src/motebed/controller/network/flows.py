"""Turns forwarding tables into OpenFlow rules, as plain values that a test can follow without a switch."""

from dataclasses import dataclass

from motebed.controller.network.forwarding import Forwarding
from motebed.topologies.graph import BROADCAST_ADDRESSES, Network


@dataclass(frozen=True)
class Flow:
    """Matches an IPv4 destination. What no flow matches is dropped: nothing floods, nothing is asked."""

    destination: str
    """An address, or a pattern written as ADDRESS/MASK."""
    ports: tuple[int, ...]
    """The ports to send it out of. A switch never sends a packet back out of the port it came in by."""
    set_mac: str | None = None
    """The receiver's MAC, which the last switch puts in: hosts send every frame to an imaginary gateway."""


def datapath_ids(network: Network) -> dict[str, int]:
    return {switch: number for number, switch in enumerate(network.switches, 1)}


def flows_of(switch: str, network: Network, forwarding: Forwarding) -> list[Flow]:
    ports = network.ports[switch]
    everyone = tuple(ports[neighbour] for neighbour in forwarding.broadcast[switch])
    flows = [Flow(address, everyone) for address in BROADCAST_ADDRESSES]
    for host in network.hosts:
        hop = forwarding.next_hop(switch, host.name, host.switch)
        # A flow with no port drops, and takes the place of the one that led somewhere.
        actions = (ports[hop],) if hop else (), host.mac if hop == host.name else None
        flows += (Flow(address, *actions) for address in host.addresses)
    return flows
