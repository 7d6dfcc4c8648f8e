"""Shows a valid scenario as its author wrote it, since a plan no longer shows what was overridden."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from motebed.scenario.model import Scenario
from motebed.scenario.plan import Plan
from motebed.scenario.reading.document import Document, KeyPath
from motebed.settings import NullWord
from motebed.topologies.graph import Ends, Link
from motebed.user_files import UserFile, file_resolver

SIDES = ("up", "down")
VALUES = ("delay", "jitter", "loss", "rate", "queue", "duplicate", "corrupt", "mtu", "icmp")


@dataclass(frozen=True)
class Written:
    """Looks up what a scenario says at a path of keys, and words notices about it."""

    document: Document
    varied: Collection[str]
    """The parameters that are swept, or set on the command line."""
    _traces: dict[str, UserFile] = field(default_factory=dict)

    def at(self, path: KeyPath) -> Any:
        """Returns what was written there, or None."""
        value = self.document.data
        for key in path:
            if isinstance(value, dict):
                value = value.get(key)
            elif isinstance(value, list) and isinstance(key, int):
                value = value[key]
            else:
                return None
        return None if isinstance(value, NullWord) else value

    def trace_at(self, path: KeyPath) -> UserFile | None:
        """Returns the file that the mapping there names as its `trace`."""
        given = self.at((*path, "trace"))
        if given is None:
            return None
        name = str(given)
        if name not in self._traces:
            self._traces[name] = file_resolver().take(name, name, "topologies")
        return self._traces[name]

    def varies(self, path: KeyPath) -> bool:
        """Tells whether the value comes from a varied parameter, so that other runs have another."""
        made_from = (self.document.params_at.get(path[:length], ()) for length in range(1, len(path) + 1))
        return any(name in self.varied for names in made_from for name in names)

    def notice(self, path: KeyPath, predicate: str) -> str:
        """Returns a sentence about the key at `path`, led by its file and line."""
        keys = ".".join(key for key in path if isinstance(key, str))
        return self.document.notice(path, f"{keys} {predicate}")


@dataclass(frozen=True)
class WrittenLink:
    """Is one mapping of a link's keys, with the planned links that it shapes."""

    path: KeyPath
    links: tuple[Link, ...]
    """The planned links that it applies to."""
    lasts: float
    """The longest that it can be in force, from the time 0 of its steps."""
    overriders: tuple[KeyPath | None, ...] = ()
    """For `topology.link`: the own mapping of each link between switches, or None where it has none."""

    @property
    def parts(self) -> tuple[KeyPath, ...]:
        """Returns the paths of the mapping itself, and of its `up` and `down`."""
        return self.path, *((*self.path, side) for side in SIDES)


def written_links(plan: Plan, scenario: Scenario, written: Written) -> Iterator[WrittenLink]:
    """Yields the link mappings of the nodes, the controller, the topology and the degrades."""
    end = plan.duration + plan.drain
    for group, node in {node.group: node for node in plan.nodes}.items():
        path: KeyPath = ("controller", "link") if node.name == plan.controller else ("nodes", group, "link")
        if written.at(path):
            yield WrittenLink(path, (node.host.access,), end)
    if topology := scenario.topology:
        own = {frozenset(each.between): ("topology", "links", n) for n, each in enumerate(topology.links)}
        trunks = {frozenset(link.ends): link for link in plan.network.trunks}
        yield from (WrittenLink(path, (trunks[ends],), end) for ends, path in own.items())
        if topology.link:
            yield WrittenLink(("topology", "link"), plan.network.trunks, end, tuple(map(own.get, trunks)))
    degrades = [(position, fault) for position, fault in enumerate(scenario.faults) if fault.traits.reshapes]
    links = {link.ends: link for link in plan.network.links} if degrades else {}
    struck: defaultdict[int, dict[Ends, None]] = defaultdict(dict)
    for fault in plan.faults:
        struck[fault.position] |= dict.fromkeys(fault.links)
    for position, settings in degrades:
        lasts = min(settings.lasts or math.inf, end - settings.at)
        yield WrittenLink(
            ("faults", position, "link"), tuple(links[ends] for ends in struck[position]), lasts
        )
