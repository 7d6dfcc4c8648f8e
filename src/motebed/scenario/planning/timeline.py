"""Builds the faults as the engines see them: every name resolved, every flap unrolled, every chance drawn."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, takewhile
from random import Random
from typing import Self

from motebed.scenario.fault_settings import FaultSettings
from motebed.scenario.plan import Fault, Plan
from motebed.scenario.planning.fault_targets import FaultTargets
from motebed.scenario.reading.document import Document, KeyPath
from motebed.seeds import Seeds
from motebed.topologies.curves import Steps
from motebed.topologies.graph import Link, Network
from motebed.topologies.link import Profile

_MOST_FAULTS = 100_000
_TOO_MANY = f"a scenario holds at most {_MOST_FAULTS:,} faults and flaps"


def _counted_from(start: float, values: dict[str, object]) -> dict[str, object]:
    """Shifts the times of steps to scenario time, since in a degrade they count from the fault."""
    return {
        key: Steps((0.0, *(start + time for time in value.times[1:])), value.values)
        if isinstance(value, Steps)
        else value
        for key, value in values.items()
    }


def _recurring(
    fault: Fault, mtbf: float, mttr: float | None, duration: float, random: Random
) -> Iterator[Fault]:
    """Yields a target's failures within the fault's time. Times up and times down are both exponential."""
    repaired = fault.start
    while (start := round(repaired + random.expovariate(1 / mtbf), 6)) < min(fault.end, duration):
        repaired = min(round(start + random.expovariate(1) * (mttr or 0), 6), fault.end)
        yield replace(fault, start=start, end=repaired)


class TimelineBuilder:
    def __init__(
        self,
        network: Network,
        groups: dict[str, list[str]],
        controller: str,
        document: Document,
        seeds: Seeds | None = None,
        served_names: Sequence[str] | None = None,
        channels: Sequence[str] = (),
    ) -> None:
        self._network = network
        self._document = document
        self._seeds = seeds or Seeds(1, 0)
        self._targets = FaultTargets(network, groups, controller, document, served_names, channels)
        self._faults: list[Fault] = []
        self._alike: Counter[tuple[str, ...]] = Counter()
        self._degrades: dict[tuple[str, str], list[tuple[float, float, dict[str, object]]]] = {}

    @classmethod
    def for_plan(
        cls, plan: Plan, document: Document, groups: Iterable[str] = (), channels: Iterable[str] = ()
    ) -> Self:
        """Returns a builder for a plan's network and seeds. `groups` and `channels` may be empty ones."""
        members: dict[str, list[str]] = {group: [] for group in groups}
        for node in plan.nodes:
            members.setdefault(node.group, []).append(node.name)
        names = list(plan.aliases()) if plan.name_servers() else None
        return cls(plan.network, members, plan.controller, document, plan.seeds, names, list(channels))

    def build(
        self, faults: Sequence[FaultSettings], duration: float, drain: float
    ) -> tuple[tuple[Fault, ...], Network]:
        """Returns the faults, and the network with each degrade written into its links."""
        for position, settings in enumerate(faults):
            if settings.at >= duration:
                raise self._document.error(
                    ("faults", position, "at"), "this fault would come only after the duration"
                )
            path = "faults", position, settings.kind
            for fault in self._occurrences(settings, path, duration, drain):
                self._add(replace(fault, position=position), settings, path)
        trunks = tuple(map(self._degraded, self._network.trunks))
        hosts = tuple(replace(host, access=self._degraded(host.access)) for host in self._network.hosts)
        return tuple(self._faults), Network(self._network.switches, trunks, hosts)

    def _occurrences(
        self, settings: FaultSettings, path: KeyPath, duration: float, drain: float
    ) -> Iterator[Fault]:
        # Random streams go by what the fault is, so that adding another does not change them.
        identity = settings.kind, repr(settings.sides)
        self._alike[identity] += settings.is_random
        stream = partial(self._seeds.stream, "fault", *identity, str(self._alike[identity]))
        fault = self._targets.fault(settings, path, self._struck(settings, path, stream))
        if settings.traits.repeats:
            yield from self._unrolled(fault, settings, path, min(fault.end, duration + drain))
        elif settings.mtbf:
            if fault.links and not settings.mttr:
                raise self._document.error(path, "say with `mttr` how long the switch takes to restart")
            for each in self._targets.one_by_one(fault, settings, path):
                yield from _recurring(
                    each, settings.mtbf, settings.mttr, duration, stream("times", each.label)
                )
        else:
            yield fault

    def _struck(
        self, settings: FaultSettings, path: KeyPath, stream: Callable[..., Random]
    ) -> dict[str, list[str]]:
        """Chooses the members of each group that a `share` strikes. A larger share has the same and more."""
        if settings.share is None:
            return {}
        if not (groups := self._targets.groups_in(settings.sides[0])):
            self._targets.fault(settings, path, {})
            raise self._document.error((*path[:-1], "share"), "`share` needs a node with a `count`")
        struck = {}
        for group, members in groups.items():
            drawn = stream("share", group).sample(members, len(members))
            chosen = set(drawn[: max(1, math.floor(settings.share * len(members) + 0.5 + 1e-9))])
            struck[group] = [member for member in members if member in chosen]
        return struck

    def _add(self, fault: Fault, settings: FaultSettings, path: KeyPath) -> None:
        if len(self._faults) >= _MOST_FAULTS:
            raise self._document.error(path, _TOO_MANY)
        self._faults.append(fault)
        if settings.link:
            up, down = (_counted_from(fault.start, values) for values in settings.link.changes())
            for ends in fault.links:
                # `up` is from the first name to the second, as the fault has them.
                is_reversed = settings.sides[0][1:] == [ends[0]]
                first, second = reversed(ends) if is_reversed else ends
                self._degrades.setdefault((first, second), []).append((fault.start, fault.end, up))
                self._degrades.setdefault((second, first), []).append((fault.start, fault.end, down))

    def _unrolled(
        self, fault: Fault, settings: FaultSettings, path: KeyPath, until: float
    ) -> Iterator[Fault]:
        """Yields one fault for each time that it repeats."""
        period = settings.flap_period
        if len(self._faults) + (until - fault.start) / period > _MOST_FAULTS:
            raise self._document.error(path, _TOO_MANY)
        for time in takewhile(lambda t: t < until - 1e-9, (fault.start + n * period for n in count())):
            yield replace(fault, start=time, end=min(fault.end, time + (settings.down or period / 2)))

    def _degraded(self, link: Link) -> Link:
        up, down = (self._phased(source, target, profile) for source, target, profile in link.directions())
        return replace(link, up=up, down=down)

    def _phased(self, source: str, target: str, profile: Profile) -> Profile:
        """Returns one direction's profile, with a later phase for each start and end of a degrade.

        Where degrades overlap, the one written later wins, value by value.
        """
        periods = self._degrades.get((source, target), [])
        waiting = sorted(range(len(periods)), key=lambda n: periods[n][0], reverse=True)
        in_force: list[int] = []
        phases = []
        for time in sorted({edge for start, end, _ in periods for edge in (start, end)} - {math.inf}):
            while waiting and periods[waiting[-1]][0] <= time:
                in_force.append(waiting.pop())
            in_force = sorted(n for n in in_force if time < periods[n][1])
            changes = {k: v for n in in_force for k, v in periods[n][2].items()}
            phases.append((time, replace(profile, **changes)))  # type: ignore[arg-type]
        return (
            replace(profile, later=tuple(phases)) if any(phase != profile for _, phase in phases) else profile
        )
