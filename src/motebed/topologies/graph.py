"""Describes the planned network: switches, hosts, links, ports and addresses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from motebed.topologies.link import MTU as MTU
from motebed.topologies.link import Profile
from motebed.topologies.radio.channel import Channel, Radio

SUBNET = "10.0.0.0/16"
BROADCAST_ADDRESSES = ("255.255.255.255", "10.0.255.255")
ROUTED = "10.0.0.0/8"
"""The addresses that hosts have a route to.

Beyond the subnet lie a host's other addresses, which differ from its own in the second byte: a redirected
client's aliases from 1 up, and the outside addresses of its NAT from `FIRST_OUTSIDE` up.
"""
FIRST_OUTSIDE = 128
OUTSIDE_MASK = "255.128.255.255"
GATEWAY = "10.0.255.254"
"""The address that hosts send everything to, and that a link's ICMP comes from. Nobody has it."""

Ends = tuple[str, str]
"""A link, by its `first` and `second`."""


def with_second_byte(address: str, byte: int) -> str:
    first, _, rest = address.split(".", 2)
    return f"{first}.{byte}.{rest}"


def own_address(address: str) -> str:
    """Returns a host's own address, given any of its addresses. Another address stays as it is."""
    return with_second_byte(address, 0) if address.startswith("10.") else address


def is_alias(address: str) -> bool:
    """Says whether an address is one from which a redirected client reaches its substitute."""
    return address.startswith("10.") and 0 < int(address.split(".")[1]) < FIRST_OUTSIDE


def mac_of(address: str) -> str:
    return "02:00:" + ":".join(f"{int(part):02x}" for part in address.split("."))


@dataclass(frozen=True)
class Nat:
    """Describes a NAT at the switch's end of an access link."""

    tcp_idle: float = math.inf
    udp_idle: float = math.inf
    resets: bool = False
    """Whether it answers a segment of a connection that it has forgotten."""


@dataclass(frozen=True)
class AcceptRate:
    """Allows a host that many new connections in that time, which may all come at once."""

    connections: int
    seconds: float


@dataclass(frozen=True)
class Link:
    """Joins two switches, or a host and its switch.

    `up` is from `first` to `second`, and on an access link `first` is the host.
    """

    first: str
    second: str
    up: Profile
    down: Profile

    @property
    def ends(self) -> Ends:
        return self.first, self.second

    def directions(self) -> tuple[tuple[str, str, Profile], tuple[str, str, Profile]]:
        """Returns the source, the target and the profile of up, and then of down."""
        return (self.first, self.second, self.up), (self.second, self.first, self.down)


@dataclass(frozen=True)
class Host:
    """Is a node's place in the network. Its addresses follow from its index."""

    index: int
    access: Link
    nat: Nat | None = None
    accept_rate: AcceptRate | None = None
    radio: Radio | None = None
    """Where it has one, its packets cross that channel at the switch's end of its access link."""

    @property
    def name(self) -> str:
        return self.access.first

    @property
    def switch(self) -> str:
        return self.access.second

    @property
    def address(self) -> str:
        # No address ends in .0 or .255, which some programs refuse.
        high, low = divmod(self.index, 254)
        return f"10.0.{high}.{low + 1}"

    @property
    def mac(self) -> str:
        return mac_of(self.address)

    @property
    def outside_addresses(self) -> str:
        """Returns the pattern, as ADDRESS/MASK, of the addresses that its NAT takes after a `rebind`."""
        return f"{with_second_byte(self.address, FIRST_OUTSIDE)}/{OUTSIDE_MASK}"

    @property
    def addresses(self) -> tuple[str, ...]:
        """Returns its address, and behind a NAT the pattern of its later ones."""
        return (self.address, self.outside_addresses) if self.nat else (self.address,)


@dataclass(frozen=True)
class Network:
    """Holds the switches, the links between them, and the hosts.

    Hosts and switches share one space of names, and at most one link joins any two.
    """

    switches: tuple[str, ...]
    trunks: tuple[Link, ...]
    hosts: tuple[Host, ...]

    @property
    def links(self) -> tuple[Link, ...]:
        return (*self.trunks, *(host.access for host in self.hosts))

    def directions(self) -> Iterator[tuple[str, str, Profile]]:
        for link in self.links:
            yield from link.directions()

    def undegraded(self) -> "Network":
        """Returns the network without the phases that faults have written into its links."""

        def plain(link: Link) -> Link:
            return replace(link, up=replace(link.up, later=()), down=replace(link.down, later=()))

        hosts = tuple(replace(host, access=plain(host.access)) for host in self.hosts)
        return Network(self.switches, tuple(map(plain, self.trunks)), hosts)

    @cached_property
    def ports(self) -> dict[str, dict[str, int]]:
        """Returns, for each switch, the number of the port that leads to each neighbour."""
        ports: dict[str, dict[str, int]] = {switch: {} for switch in self.switches}
        for source, target, _ in self.directions():
            if source in ports:
                ports[source][target] = len(ports[source]) + 1
        return ports

    @cached_property
    def channels(self) -> dict[Channel, dict[str, Radio]]:
        """Returns each channel that has nodes, with the radio of each."""
        channels: dict[Channel, dict[str, Radio]] = {}
        for host in self.hosts:
            if host.radio:
                channels.setdefault(host.radio.channel, {})[host.name] = host.radio
        return channels

    def reachable_from(self, switch: str) -> set[str]:
        """Returns the names of the switches and hosts that links lead to from a switch.

        It does without networkx, whose import would double the time of `check`.
        """
        seen, frontier = {switch}, [switch]
        while frontier:
            for neighbour in self.ports.get(frontier.pop(), ()):
                if neighbour not in seen:
                    seen.add(neighbour)
                    frontier.append(neighbour)
        return seen

    def longest_round_trip(self) -> float:
        """Returns an upper bound on a round trip during set-up, for deadlines.

        It counts every trunk, and the slowest access link twice.
        """
        round_trips = [link.up.setup_delay + link.down.setup_delay for link in self.links]
        return sum(round_trips[: len(self.trunks)]) + 2 * max(round_trips[len(self.trunks) :])
