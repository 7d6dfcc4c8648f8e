"""Builds the faults as the engines see them, with every name resolved and every flap unrolled."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, takewhile
from typing import assert_never

from motebed.errors import did_you_mean
from motebed.fault_kinds import Effect, Target
from motebed.scenario.fault_settings import FaultSettings
from motebed.scenario.plan import Fault
from motebed.scenario.reading.document import Document, KeyPath
from motebed.topologies.curves import Steps
from motebed.topologies.graph import Ends, Host, Link, Network
from motebed.topologies.link import Profile

_MOST_FAULTS = 100_000


def _counted_from(start: float, values: dict[str, object]) -> dict[str, object]:
    """Shifts the times of steps to scenario time, since in a degrade they count from the fault."""
    return {
        key: Steps((0.0, *(start + time for time in value.times[1:])), value.values)
        if isinstance(value, Steps)
        else value
        for key, value in values.items()
    }


class TimelineBuilder:
    def __init__(
        self, network: Network, groups: dict[str, list[str]], controller: str, document: Document
    ) -> None:
        self._network = network
        self._controller = controller
        self._document = document
        self._nodes = {host.name: [host.name] for host in network.hosts} | groups
        self._hosts = {host.name: host for host in network.hosts}
        self._faults: list[Fault] = []
        self._degrades: dict[tuple[str, str], list[tuple[float, float, dict[str, object]]]] = {}

    def build(
        self, faults: Sequence[FaultSettings], duration: float, drain: float
    ) -> tuple[tuple[Fault, ...], Network]:
        """Returns the faults, and the network with each degrade written into its links."""
        for position, settings in enumerate(faults):
            if settings.at >= duration:
                raise self._document.error(
                    ("faults", position, "at"), "this fault would come only after the duration"
                )
            self._add(settings, ("faults", position, settings.kind), duration + drain)
        trunks = tuple(map(self._degraded, self._network.trunks))
        hosts = tuple(Host(host.index, self._degraded(host.access)) for host in self._network.hosts)
        return tuple(self._faults), Network(self._network.switches, trunks, hosts)

    def _add(self, settings: FaultSettings, path: KeyPath, run_end: float) -> None:
        fault = self._with_targets(settings, path)
        if settings.traits.repeats:
            self._unroll(fault, settings, path, min(fault.end, run_end))
        else:
            self._faults.append(fault)
        if settings.link:
            up, down = (_counted_from(fault.start, values) for values in settings.link.changes())
            for ends in fault.links:
                # `up` is from the first name to the second, as the fault has them.
                is_reversed = settings.sides[0][1:] == [ends[0]]
                first, second = reversed(ends) if is_reversed else ends
                self._degrades.setdefault((first, second), []).append((fault.start, fault.end, up))
                self._degrades.setdefault((second, first), []).append((fault.start, fault.end, down))

    def _with_targets(self, settings: FaultSettings, path: KeyPath) -> Fault:
        """Returns the fault, with its names turned into programs, switches and links."""
        sides, target = settings.sides, settings.traits.target
        fault = Fault(settings.kind, settings.at, settings.end, " | ".join(map(", ".join, sides)))
        match target:
            case Target.PROGRAMS:
                return self._with_programs(fault, sides[0], path)
            case Target.LINKS:
                return replace(fault, label=" - ".join(sides[0]), links=self._links(sides[0], path))
            case Target.SIDES:
                return replace(fault, links=self._crossing(sides, path))
            case _:
                assert_never(target)

    def _unroll(self, fault: Fault, settings: FaultSettings, path: KeyPath, until: float) -> None:
        """Adds one fault for each time that it repeats."""
        period = settings.flap_period
        if len(self._faults) + (until - fault.start) / period > _MOST_FAULTS:
            raise self._document.error(path, f"a scenario holds at most {_MOST_FAULTS:,} faults and flaps")
        for time in takewhile(lambda t: t < until - 1e-9, (fault.start + n * period for n in count())):
            end = min(fault.end, time + (settings.down or period / 2))
            self._faults.append(replace(fault, start=time, end=end))

    def _resolve(self, name: str, path: KeyPath) -> list[str]:
        """Returns the switch, the node or the members of the group that a name stands for."""
        if name in self._network.ports:
            return [name]
        if name not in self._nodes:
            hint = did_you_mean(name, [*self._nodes, *self._network.switches, self._controller])
            if name == self._controller:
                hint = "The controller has a link only where the scenario has the key `controller`."
            raise self._document.error(path, f"unknown node or switch {name!r}. {hint}")
        return self._nodes[name]

    def _with_programs(self, fault: Fault, names: list[str], path: KeyPath) -> Fault:
        """Returns the fault with the programs that it halts. A switch is frozen, or else loses its links."""
        targets = [
            v for name in names for v in ([name] if name == self._controller else self._resolve(name, path))
        ]
        switches = tuple(name for name in targets if name in self._network.ports)
        fault = replace(
            fault, programs=tuple(dict.fromkeys(name for name in targets if name not in switches))
        )
        if fault.traits.effect is Effect.FREEZE:
            return replace(fault, switches=switches)
        if switches and fault.end == fault.start:
            raise self._document.error(path, "say with `for` how long the switch takes to restart")
        return replace(fault, links=self._touching(switches))

    def _touching(self, names: Sequence[str]) -> tuple[Ends, ...]:
        wanted = set(names)
        return tuple(link.ends for link in self._network.links if not wanted.isdisjoint(link.ends))

    def _links(self, names: list[str], path: KeyPath) -> tuple[Ends, ...]:
        """Returns the links of one name, or those that join two."""
        if len(names) > 2:
            raise self._document.error(path, "name one node or switch, or the two ends of one link")
        first, *other = (self._resolve(name, path) for name in names)
        if not other:
            return self._touching(first)
        across = set(self._touching(other[0])) if first != other[0] else set()
        found = tuple(ends for ends in self._touching(first) if ends in across)
        if not found:
            hint = "To cut off several nodes, write a fault for each."
            raise self._document.error(path, f"no link joins {names[0]!r} and {names[1]!r}. {hint}")
        return found

    def _crossing(self, sides: list[list[str]], path: KeyPath) -> tuple[Ends, ...]:
        """Returns the links that a partition cuts.

        Switches that are not named make one more side. A node that is not named stays with its switch.
        """
        side_of: dict[str, int] = {}
        for number, side in enumerate(sides, 1):
            for member in (member for name in side for member in self._resolve(name, path)):
                if side_of.setdefault(member, number) != number:
                    raise self._document.error(path, f"{member!r} is on two sides")
        for name, host in self._hosts.items():
            side_of.setdefault(name, side_of.get(host.switch, 0))
        crossing = tuple(
            link.ends for link in self._network.links if len({side_of.get(e, 0) for e in link.ends}) > 1
        )
        if not crossing:
            raise self._document.error(path, "no link crosses this partition")
        for number, side in enumerate(sides, 1):
            members = (
                member for name in side for member in self._resolve(name, path) if member in self._hosts
            )
            stranded = [name for name in members if side_of.get(self._hosts[name].switch, 0) != number]
            if len(stranded) > 1:
                cause = f"{stranded[0]!r} and {stranded[1]!r} are on one side, but could not reach each other"
                raise self._document.error(path, f"{cause}. Name their switch too, or `cut` each node off")
        return crossing

    def _degraded(self, link: Link) -> Link:
        up, down = (self._phased(source, target, profile) for source, target, profile in link.directions())
        return replace(link, up=up, down=down)

    def _phased(self, source: str, target: str, profile: Profile) -> Profile:
        """Returns one direction's profile, with a later phase for each start and end of a degrade.

        Where degrades overlap, the one written later wins, value by value.
        """
        periods = self._degrades.get((source, target), [])
        phases = []
        for time in sorted({edge for start, end, _ in periods for edge in (start, end)} - {math.inf}):
            changes = {
                k: v for start, end, values in periods if start <= time < end for k, v in values.items()
            }
            phases.append((time, replace(profile, **changes)))  # type: ignore[arg-type]
        return (
            replace(profile, later=tuple(phases)) if any(phase != profile for _, phase in phases) else profile
        )
