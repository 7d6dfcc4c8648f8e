"""Works out what the switches do for a failover, the same for real and virtual ones."""

from collections import defaultdict, deque
from dataclasses import dataclass

from motebed.nodes.control_plane import Nudge, Redirect, Restore
from motebed.topologies.graph import Host, Network

_MOST_REMEMBERED = 3


@dataclass(frozen=True)
class Rewrite:
    """Changes the addresses and the broker's port in the TCP segments between two addresses."""

    switch: str
    source: str
    destination: str
    port: int
    is_reply: bool
    """Whether the segments come from the broker. Then `port` is the source's, else the destination's."""
    new_source: str
    new_destination: str
    new_port: int


class Rewrites:
    """Keeps two rewrites for each redirected port: one at the thing's switch, its inverse at the target's."""

    def __init__(self, network: Network) -> None:
        self._hosts = {host.name: host for host in network.hosts}
        self.current: dict[tuple[str, str], tuple[Rewrite, ...]] = {}

    def apply(self, order: Redirect | Restore) -> tuple[list[Rewrite], list[Rewrite]]:
        """Takes in an order, and returns the rewrites to install and those to remove.

        An old one with the same match as a new one is replaced by it, and so is not listed.
        """
        old = self.current.pop((order.thing, order.origin), ())
        new = self._pair(order) if isinstance(order, Redirect) else ()
        replaced = {(each.source, each.destination, each.port) for each in new}
        stale = [each for each in old if (each.source, each.destination, each.port) not in replaced]
        # A refusal from the closed port may be on its way. Without it the client waits a second for its SYN.
        kept = tuple(each for each in stale if new and each.is_reply and each.source == new[0].source)
        if new:
            self.current[order.thing, order.origin] = new + kept
        return list(new), [each for each in stale if each not in kept]

    def _pair(self, order: Redirect) -> tuple[Rewrite, ...]:
        thing, origin, target = (self._hosts[name] for name in (order.thing, order.origin, order.target))
        inward = target.address, order.alias
        rewrites: list[Rewrite] = []
        for dialled, reached in ([order.origin_port, order.target_port], *order.other_ports):
            # A NAT goes by ports alone, so replies find it under any of its addresses.
            rewrites.append(
                Rewrite(target.switch, *inward, reached, True, origin.address, thing.address, dialled)
            )
            rewrites += (
                Rewrite(
                    thing.switch, source, origin.address, dialled, False, order.alias, target.address, reached
                )
                for source in thing.addresses
            )
        return tuple(rewrites)


class Handshakes:
    """Remembers the latest connections to brokers, from the SYN-ACKs that reach each thing's switch.

    A frozen broker's kernel still accepts connections, and no agent will ever report those.
    """

    def __init__(self) -> None:
        self._ports: defaultdict[tuple[str, str], deque[int]] = defaultdict(
            lambda: deque(maxlen=_MOST_REMEMBERED)
        )

    def seen(self, broker_address: str, thing_address: str, thing_port: int) -> None:
        self._ports[broker_address, thing_address].append(thing_port)

    def ports_to_nudge(self, order: Nudge, origin: Host, thing: Host) -> list[int]:
        """Returns the thing's ports that the order names, and those of its latest handshakes.

        A nudge does no harm to a connection that is well, or closed.
        """
        return list(
            dict.fromkeys([*order.thing_ports, *self._ports.get((origin.address, thing.address), ())])
        )
