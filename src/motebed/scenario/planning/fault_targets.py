"""Resolves the names that a fault gives into programs, switches, links, hosts and channels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import assert_never

from motebed.errors import did_you_mean
from motebed.fault_kinds import Effect, Target
from motebed.scenario.fault_settings import FaultSettings
from motebed.scenario.plan import Fault
from motebed.scenario.reading.document import Document, KeyPath
from motebed.topologies.graph import Ends, Network


class FaultTargets:
    def __init__(
        self,
        network: Network,
        groups: Mapping[str, list[str]],
        controller: str,
        document: Document,
        served_names: Sequence[str] | None,
        channels: Sequence[str] = (),
    ) -> None:
        """Takes `served_names`, the aliases that DNS answers for, or None where there is no name server.

        `channels` may name some that have no node.
        """
        self._network = network
        self._controller = controller
        self._document = document
        self._served_names = served_names
        self._channels: dict[str, list[str]] = {name: [] for name in channels}
        self._channels |= {channel.name: list(radios) for channel, radios in network.channels.items()}
        self._nodes = {host.name: [host.name] for host in network.hosts} | dict(groups) | self._channels
        self._hosts = {host.name: host for host in network.hosts}
        self._struck: Mapping[str, list[str]] = {}

    def groups_in(self, names: Sequence[str]) -> dict[str, list[str]]:
        """Returns the members of each counted group and each channel among these names."""
        return {name: self._nodes[name] for name in names if name in self._nodes and name not in self._hosts}

    def fault(self, settings: FaultSettings, path: KeyPath, struck: Mapping[str, list[str]]) -> Fault:
        """Returns the fault with its targets. Of the groups in `struck`, only the members there count."""
        self._struck = struck
        sides = settings.sides
        labels = [[self._label(name) for name in side] for side in sides]
        fault = Fault(settings.kind, settings.at, settings.end, " | ".join(map(", ".join, labels)))
        match target := settings.traits.target:
            case Target.PROGRAMS:
                return self._with_programs(fault, sides[0], path)
            case Target.LINKS:
                return replace(fault, label=" - ".join(labels[0]), links=self._links(sides[0], path))
            case Target.SIDES:
                return replace(fault, links=self._crossing(sides, path))
            case Target.NODES:
                return self._with_hosts(fault, settings, path)
            case Target.HOST_NAMES:
                return self._with_names(fault, settings, path)
            case Target.CHANNELS:
                return replace(fault, channels=self._channels_in(sides[0], path))
            case _:
                assert_never(target)

    def one_by_one(self, fault: Fault, settings: FaultSettings, path: KeyPath) -> Iterator[Fault]:
        """Yields a fault for each node, switch, link or channel that this one strikes."""
        bare = replace(fault, programs=(), switches=(), links=(), hosts=())
        if settings.traits.target is Target.PROGRAMS:
            for name in dict.fromkeys(self._programs_in(settings.sides[0], path)):
                yield self._with_programs(replace(bare, label=name), [name], path)
        elif settings.traits.target is Target.NODES:
            yield from (replace(bare, label=name, hosts=(name,)) for name in fault.hosts)
        elif settings.traits.target is Target.CHANNELS:
            yield from (replace(bare, label=name, channels=(name,)) for name in fault.channels)
        elif settings.traits.target is Target.LINKS:
            for ends in fault.links:
                yield replace(
                    bare, label=ends[0] if ends[0] in self._hosts else " - ".join(ends), links=(ends,)
                )
        else:
            yield fault

    def _label(self, name: str) -> str:
        return f"{len(self._struck[name])} of {name}" if name in self._struck else name

    def _channels_in(self, names: Sequence[str], path: KeyPath) -> tuple[str, ...]:
        for name in (name for name in names if name not in self._channels):
            radios = (self._hosts[member].radio for member in self._nodes.get(name, ()))
            if radio := next(filter(None, radios), None):
                hint = f"Write `jam: {radio.channel.name}` for its whole channel, or `cut: {name}`."
            elif self._channels:
                hint = did_you_mean(name, self._channels)
            else:
                hint = "The scenario has no `channels`. To take a link down, write `cut`."
            raise self._document.error(path, f"{name!r} is no channel. {hint}")
        return tuple(dict.fromkeys(names))

    def _refuse_channels(self, names: Sequence[str], path: KeyPath) -> None:
        if name := next((name for name in names if name in self._channels), None):
            cure = f"Name its nodes, or write `jam: {name}` or `cut: {name}` to silence it"
            raise self._document.error(path, f"{name!r} is a channel, and runs no program. {cure}")

    def _programs_in(self, names: list[str], path: KeyPath) -> list[str]:
        self._refuse_channels(names, path)
        return [
            v for name in names for v in ([name] if name == self._controller else self._resolve(name, path))
        ]

    def _nodes_in(self, names: Sequence[str], path: KeyPath) -> tuple[str, ...]:
        self._refuse_channels(names, path)
        found = tuple(dict.fromkeys(each for name in names for each in self._resolve(name, path)))
        if switch := next((name for name in found if name not in self._hosts), None):
            raise self._document.error(path, f"{switch!r} is a switch. Name a node")
        return found

    def _with_hosts(self, fault: Fault, settings: FaultSettings, path: KeyPath) -> Fault:
        hosts = self._nodes_in(settings.sides[0], path)
        for name in hosts if settings.traits.effect is Effect.REBIND else ():
            if not self._hosts[name].nat:
                cure = "Give it `link: {nat: {idle: 30s}}`, or `nat: {}` for one that never forgets"
                raise self._document.error(path, f"{name!r} is behind no NAT. {cure}")
        self._struck = {}
        peers = self._nodes_in(settings.peer or (), (*path[:-1], "peer"))
        if settings.peer and not peers:
            return fault
        return replace(fault, hosts=hosts, peers=peers)

    def _with_names(self, fault: Fault, settings: FaultSettings, path: KeyPath) -> Fault:
        if self._served_names is None:
            raise self._document.error(path, "there is no DNS. Add a node with `role: dns.server`")
        names = tuple(name.lower().removesuffix(".") for name in settings.sides[0])
        for name in names:
            if name not in self._served_names:
                hint = did_you_mean(name, self._served_names) if self._served_names else ""
                cause = f"{name!r} is in no node's `aliases`, and only those are looked up in DNS. {hint}"
                raise self._document.error(path, cause.strip())
        to = self._nodes_in([settings.to or ""], (*path[:-1], "to"))
        if len(to) != 1:
            raise self._document.error(
                (*path[:-1], "to"), f"{settings.to!r} is a counted group. Name one node"
            )
        return replace(fault, label=f"{fault.label} to {to[0]}", names=names, peers=to)

    def _resolve(self, name: str, path: KeyPath) -> list[str]:
        """Returns the switch, the node or the members of the group or channel that a name stands for."""
        if name in self._network.ports:
            return [name]
        if name not in self._nodes:
            hint = did_you_mean(name, [*self._nodes, *self._network.switches, self._controller])
            if name == self._controller:
                hint = "The controller has a link only where the scenario has the key `controller`."
            absent = self._document.why_absent(name)
            raise self._document.error(path, absent or f"unknown node or switch {name!r}. {hint}")
        return self._struck.get(name, self._nodes[name])

    def _with_programs(self, fault: Fault, names: list[str], path: KeyPath) -> Fault:
        """Returns the fault with the programs that it halts. A switch is frozen, or else loses its links."""
        targets = self._programs_in(names, path)
        switches = tuple(name for name in targets if name in self._network.ports)
        fault = replace(
            fault, programs=tuple(dict.fromkeys(name for name in targets if name not in switches))
        )
        if fault.traits.effect is Effect.FREEZE:
            return replace(fault, switches=switches)
        if fault.traits.effect is Effect.POWER_OFF:
            fault = replace(fault, hosts=tuple(name for name in fault.programs if name in self._hosts))
        if switches and fault.end == fault.start:
            raise self._document.error(path, "say with `for` how long the switch takes to restart")
        return replace(fault, links=self._touching(switches))

    def _touching(self, names: Sequence[str]) -> tuple[Ends, ...]:
        found = {each for name in names for each in self._links_at.get(name, ())}
        return tuple(ends for _, ends in sorted(found))

    @cached_property
    def _links_at(self) -> dict[str, list[tuple[int, Ends]]]:
        """Returns, by node or switch, the place and the ends of each of its links."""
        links: dict[str, list[tuple[int, Ends]]] = {}
        for place, link in enumerate(self._network.links):
            for name in link.ends:
                links.setdefault(name, []).append((place, link.ends))
        return links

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
            hint = "A node's link is to its switch. To cut off several nodes, write a fault for each."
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
            # A channel stands for its nodes' links, which are all cut.
            named = (name for name in side if name not in self._channels)
            members = (each for name in named for each in self._resolve(name, path) if each in self._hosts)
            stranded = [name for name in members if side_of.get(self._hosts[name].switch, 0) != number]
            if len(stranded) > 1:
                cause = f"{stranded[0]!r} and {stranded[1]!r} are on one side, but could not reach each other"
                raise self._document.error(path, f"{cause}. Name their switch too, or `cut` each node off")
        return crossing
