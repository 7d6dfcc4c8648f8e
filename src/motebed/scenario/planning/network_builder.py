"""Builds the switches and the links between them, and checks them against each other."""

from motebed.errors import did_you_mean
from motebed.scenario.reading.document import Document, KeyPath
from motebed.topologies.graph import Link
from motebed.topologies.link import UNLIMITED
from motebed.topologies.link_settings import LinkSettings
from motebed.topologies.topology_settings import TopologySettings


def checked_link(link: Link, document: Document, path: KeyPath) -> Link:
    """Returns the link, or raises BadInput if it has a queue with no rate to fill it."""
    queued = [profile for profile in (link.up, link.down) if profile.queue is not None]
    if queued and all(profile.rate == UNLIMITED for profile in queued):
        raise document.error((*path, "queue"), "a queue only fills behind a rate; add `rate` or drop `queue`")
    return link


def build_core(topology: TopologySettings, document: Document) -> tuple[tuple[str, ...], tuple[Link, ...]]:
    """Returns the names of the switches and the links between them, generated and written alike."""
    generated, pairs = topology.generated()
    switches: dict[str, None] = {}
    shape = "".join(topology.shapes())
    for key, names in ((shape, generated), ("switches", topology.switches)):
        for position, name in enumerate(names):
            if name in switches:
                raise document.error(("topology", key, position), f"there are two switches named {name!r}")
            switches[name] = None

    defaults = LinkSettings().profiles(topology.link)
    trunks = {
        frozenset(pair): checked_link(Link(*pair, *defaults), document, ("topology", "link"))
        for pair in pairs
    }
    written: set[frozenset[str]] = set()
    for position, trunk in enumerate(topology.links):
        path: KeyPath = ("topology", "links", position)
        for end in trunk.between:
            if end not in switches:
                raise document.error(
                    (*path, "between"), f"unknown switch {end!r}. {did_you_mean(end, switches)}"
                )
        ends = frozenset(trunk.between)
        if len(ends) == 1:
            raise document.error(path, f"a link cannot join {trunk.between[0]!r} to itself")
        if ends in written:
            raise document.error(path, "{!r} and {!r} are already linked".format(*trunk.between))
        written.add(ends)
        # A written link takes the place of a generated one between the same switches.
        trunks[ends] = checked_link(Link(*trunk.between, *trunk.profiles(topology.link)), document, path)
    return tuple(switches), tuple(trunks.values())
