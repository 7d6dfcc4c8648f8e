"""The switches' side of a failover, the same for real and virtual ones."""

from collections import defaultdict, deque
from dataclasses import dataclass

from motebed.nodes.control_plane import Nudge, Redirect, Restore
from motebed.topologies.graph import Host, Network

_MOST_REMEMBERED = 3


@dataclass(frozen=True)
class Rewrite:
    """Applies to TCP segments between two addresses, on the broker's port."""

    switch: str
    source: str
    destination: str
    port: int
    is_reply: bool
    """Then `port` is the source's, and otherwise the destination's."""
    new_source: str
    new_destination: str
    new_port: int


class Rewrites:
    """A redirect is two: one at the thing's switch, and its inverse at the target's."""

    def __init__(self, network: Network) -> None:
        self._hosts = {host.name: host for host in network.hosts}
        self.current: dict[tuple[str, str], tuple[Rewrite, ...]] = {}

    def apply(self, order: Redirect | Restore) -> tuple[list[Rewrite], list[Rewrite]]:
        """Those to install, and then those to remove. One that matches the same replaces the other."""
        old = self.current.pop((order.thing, order.origin), ())
        new = self._pair(order) if isinstance(order, Redirect) else ()
        if new:
            self.current[order.thing, order.origin] = new
        replaced = {(each.source, each.destination, each.port) for each in new}
        return list(new), [each for each in old if (each.source, each.destination, each.port) not in replaced]

    def _pair(self, order: Redirect) -> tuple[Rewrite, ...]:
        thing, origin, target = (self._hosts[name] for name in (order.thing, order.origin, order.target))
        outward = thing.address, origin.address, order.origin_port
        inward = target.address, order.alias, order.target_port
        return (
            Rewrite(target.switch, *inward, True, origin.address, thing.address, order.origin_port),
            Rewrite(thing.switch, *outward, False, order.alias, target.address, order.target_port),
        )


class Handshakes:
    """The latest connections to brokers, from the SYN-ACKs that reach each thing's switch.

    A frozen broker's kernel still accepts connections, and no agent will ever report those.
    """

    def __init__(self) -> None:
        self._ports: defaultdict[tuple[str, str], deque[int]] = defaultdict(
            lambda: deque(maxlen=_MOST_REMEMBERED)
        )

    def seen(self, broker_address: str, thing_address: str, thing_port: int) -> None:
        self._ports[broker_address, thing_address].append(thing_port)

    def ports_to_nudge(self, order: Nudge, origin: Host, thing: Host) -> list[int]:
        """A nudge does no harm to a connection that is well, or closed."""
        return list(
            dict.fromkeys([*order.thing_ports, *self._ports.get((origin.address, thing.address), ())])
        )
