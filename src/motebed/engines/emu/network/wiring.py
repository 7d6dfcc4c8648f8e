"""Names the interfaces of each link. The names are ours, since a user's would not fit in 15 characters."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from motebed.controller.network.forwarding import plan_forwarding
from motebed.scenario.plan import Plan
from motebed.topologies.graph import Ends, Link, Network
from motebed.topologies.link import Profile


@dataclass(frozen=True)
class Lane:
    """Describes one direction through the middle of a shaped link, from the interface `entry` to `exit`."""

    source: str
    target: str
    profile: Profile
    entry: str
    exit: str
    can_be_cut: bool
    has_middlebox: bool = False
    is_on_air: bool = False
    """Whether its frames cross a shared channel, at the switch's end."""


@dataclass(frozen=True)
class Cable:
    """Lays one link as veth pairs: one if it is ideal, or else two, with a shaper between the inner ends.

    Shaping there, and not on the host's own interface, keeps the host's TCP from seeing local drops. A link
    that may be cut has two pairs as well, or the host would see its carrier go.
    """

    number: int
    link: Link
    can_be_cut: bool
    has_middlebox: bool = False
    is_on_air: bool = False

    @property
    def is_shaped(self) -> bool:
        is_ideal = self.link.up.is_ideal and self.link.down.is_ideal
        return self.can_be_cut or self.has_middlebox or self.is_on_air or not is_ideal

    @property
    def outer_ends(self) -> tuple[str, str]:
        """Returns the interfaces at the link's first and second end. A host's is called eth0 instead."""
        return f"port{self.number}a", f"port{self.number}b"

    @property
    def inner_ends(self) -> tuple[str, str]:
        return f"wire{self.number}a", f"wire{self.number}b"

    def lanes(self) -> Iterator[Lane]:
        if self.is_shaped:
            up, down = self.link.directions()
            traits = self.can_be_cut, self.has_middlebox, self.is_on_air
            yield Lane(*up, *self.inner_ends, *traits)
            yield Lane(*down, self.inner_ends[1], self.inner_ends[0], *traits)


@dataclass(frozen=True)
class Port:
    """Describes a switch's end of a link. `next_switch` is None where the link leads to a host."""

    switch: str
    next_switch: str | None


def cables_of(plan: Plan) -> list[Cable]:
    cuttable, boxed = plan.cuttable_links(), {host.name for host in plan.hosts_with_middlebox()}
    on_air = {host.name for host in plan.network.hosts if host.radio}
    return [
        Cable(number, link, link.ends in cuttable, link.first in boxed, link.first in on_air)
        for number, link in enumerate(plan.network.links)
    ]


def ports_of(plan: Plan) -> dict[str, Port]:
    """Returns the ports of every switch, by the names of their interfaces."""
    ports = {}
    for cable in cables_of(plan):
        first, second = cable.link.ends
        is_trunk = first in plan.network.ports
        ports[cable.outer_ends[1]] = Port(second, first if is_trunk else None)
        if is_trunk:
            ports[cable.outer_ends[0]] = Port(first, second)
    return ports


def most_on_one_path(network: Network, directions: Collection[Ends]) -> int:
    """Returns the most of these link directions that a packet crosses between hosts, with every link up."""
    sending = {host.switch for host in network.hosts if (host.name, host.switch) in directions}
    receiving = {host.switch for host in network.hosts if (host.switch, host.name) in directions}
    towards = plan_forwarding(network).towards
    most = 0
    for last, next_switch in towards.items():
        for first in towards:
            crossed, here = [first in sending, last in receiving].count(True), first
            while there := next_switch.get(here):
                if (here, there) in directions:
                    crossed += 1
                here = there
            most = max(most, crossed)
    return most
