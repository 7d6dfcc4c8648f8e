"""Follows where each alias has led over time, and who looks aliases up."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from motebed.results.ledger_reader import Record


@dataclass
class Repoint:
    names: dict[str, str]
    start: float
    end: float = math.inf


class Names:
    def __init__(self) -> None:
        self.servers: Sequence[str] = ()
        self.stands_in_for: defaultdict[str, dict[str, None]] = defaultdict(dict)
        """By node, those whose aliases have been repointed to it."""
        self._owners: dict[str, str] = {}
        self._asked: defaultdict[str, set[str]] = defaultdict(set)
        self._repoints: dict[int, Repoint] = {}

    def declare(self, record: Record) -> None:
        if record.node:
            # A role's own event may have this name.
            return
        self.servers, self._owners = record.nodes, record.values
        for node, names in record.of.items():
            self._asked[node].update(names)

    def resolved(self, record: Record) -> bool:
        """Notes that a client has looked a name up, and says whether that is news."""
        is_new = record.name not in self._asked[record.thing]
        self._asked[record.thing].add(record.name)
        return is_new

    def repointed(self, record: Record) -> None:
        self._repoints[record.fault] = Repoint(record.values, record.t)
        for name, node in record.values.items():
            self.stands_in_for[node][self._owners[name]] = None

    def restored(self, record: Record) -> None:
        if record.fault in self._repoints:
            self._repoints[record.fault].end = record.t

    def asked_for(self, client: str, server: str) -> str | None:
        """Returns the alias by which a client looks a server up, if it does."""
        names = (name for name in self._asked.get(client, ()) if self._owners.get(name) == server)
        return min(names, default=None)

    def node_at(self, name: str, time: float) -> str:
        """Returns the node that the zone gave for an alias at that time."""
        begun = (each for each in reversed(self._repoints.values()) if each.start <= time)
        in_force = (each for each in begun if time < each.end or each.end == math.inf)
        return next((each.names[name] for each in in_force if name in each.names), self._owners[name])
