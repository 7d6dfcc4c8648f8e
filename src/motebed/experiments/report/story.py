"""Reduces one run's ledger to what a page can show, in memory that does not grow with it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random
from typing import Any

from motebed.controller.network.forwarding import plan_forwarding
from motebed.results.bins import round_width
from motebed.results.files import original_text
from motebed.results.folder import RunFolder
from motebed.results.ledger_reader import LedgerReader, Record
from motebed.results.tally import Tally
from motebed.scenario.plan import Plan
from motebed.topologies.link import Profile

_MOST_DOTS = 800


class Sample:
    """Keeps a uniform sample of a stream. Its seed is fixed, so a report comes out the same each time."""

    def __init__(self) -> None:
        self.points: list[tuple[float, float]] = []
        self.seen = 0
        self._random = Random(0)

    def add(self, point: tuple[float, float]) -> None:
        self.seen += 1
        if len(self.points) < _MOST_DOTS:
            self.points.append(point)
        elif (position := int(self._random.random() * self.seen)) < _MOST_DOTS:
            self.points[position] = point


@dataclass
class Probe:
    """Follows one sender and one receiver, to set their latency beside the delay of the links between."""

    sender: str
    receiver: str
    path: list[Profile]
    latencies: Sample = field(default_factory=Sample)

    def asked(self, sent_at: float) -> float:
        """Returns the delay that the scenario's links ask for, for a message sent at that time."""
        time = sent_at
        for profile in self.path:
            time += profile.at(time).delay.at(time)
        return time - sent_at


class Story:
    """Reads a run's ledger and lost.csv, and holds what the report's figures and tables show of them."""

    def __init__(self, plan: Plan, folder: RunFolder, expected: int) -> None:
        self.plan = plan
        self.bin_width = round_width(plan.duration, expected)
        self.arrivals: Counter[int] = Counter()
        self.losses_by_time: Counter[int] = Counter()
        self.latencies = Sample()
        self.probe: Probe | None = None
        self.links: list[dict[str, Any]] = []
        self._hosts = {host.name: host for host in plan.network.hosts}
        self._profiles = {(source, target): profile for source, target, profile in plan.network.directions()}
        self._forwarding = plan_forwarding(plan.network)
        self._probed_sender = self._most_telling_sender()
        self._via: str | None = None

        tally = Tally(self._delivered)
        tally.add(self._noting(LedgerReader(folder.ledger).new_records()))
        self.latency_counts = tally.total().latencies
        tally.close()
        self.losses: Counter[tuple[str, str, str, str]] = Counter()
        """The number of losses, by the sender's group, the receiver's group, the cause and its words."""
        self._read_losses(folder)

    def _read_losses(self, folder: RunFolder) -> None:
        groups = {node.name: node.group for node in self.plan.nodes}
        with (folder.path / "lost.csv").open(newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                self.losses_by_time[int(float(row["sent_at"]) / self.bin_width)] += 1
                sender, receiver, why = (original_text(row[key]) for key in ("sender", "receiver", "why"))
                # A counted group's members would each have a row of their own.
                for name in (sender, receiver):
                    # A shared subscription is a receiver, but no node.
                    if groups.setdefault(name, name) != name:
                        why = re.sub(rf"{re.escape(name)}(?!\d)", groups[name].replace("\\", r"\\"), why)
                self.losses[groups[sender], groups[receiver], row.get("cause", "unknown"), why] += 1

    def _most_telling_sender(self) -> str | None:
        senders = [node for node in self.plan.nodes if "every" in type(node.settings).model_fields]
        return max(senders, key=lambda node: node.host.access.up.delay.typical).name if senders else None

    def _noting(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            if record.event == "link":
                counts = {
                    "packets": record.packets,
                    "dropped": record.dropped,
                    "overflowed": record.overflowed,
                }
                self.links.append({"source": record.source, "target": record.target, **counts})
            elif record.event == "sent" and record.node == self._probed_sender:
                self._via = self._via or record.broker
            yield record

    def _delivered(self, sender: str, receiver: str, sent_at: float, now: float) -> None:
        self.arrivals[int(now / self.bin_width)] += 1
        self.latencies.add((sent_at, now - sent_at))
        if sender == self._probed_sender:
            if self.probe is None:
                stops = filter(None, (sender, self._via, receiver))
                self.probe = Probe(sender, receiver, [p for leg in pairwise(stops) for p in self._path(*leg)])
            if receiver == self.probe.receiver:
                self.probe.latencies.add((sent_at, now - sent_at))

    def _path(self, source: str, target: str) -> list[Profile]:
        """Returns the profiles of the links from one host to another, on the path from before any fault."""
        stops = self._forwarding.path(self._hosts[source], self._hosts[target])
        return [self._profiles[hop] for hop in pairwise(stops)]
