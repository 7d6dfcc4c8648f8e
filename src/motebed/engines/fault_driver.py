"""Plays a plan's faults on either engine. Where faults overlap, a thing recovers when the last one ends."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, assert_never

from motebed.fault_kinds import Effect, Target
from motebed.results import ledger
from motebed.scenario.plan import Fault, Plan
from motebed.topologies.graph import Ends


class FaultActuator(Protocol):
    """Carries out faults on one engine. A program is a node's or the controller's."""

    def kill(self, program: str) -> None: ...

    def stop(self, program: str) -> None: ...

    def launch(self, program: str) -> None:
        """Starts the program again, as soon as its last instance has ended."""

    def set_frozen(self, program: str, frozen: bool) -> None: ...

    def set_switch_frozen(self, switch: str, frozen: bool) -> None: ...

    def set_link_down(self, link: Ends, down: bool) -> None: ...

    def set_powered(self, hosts: Sequence[str], powered: bool) -> None:
        """Silences these hosts, or brings them back with no memory of any connection, before it returns."""

    def set_resetting(self, hosts: Sequence[str], peers: Sequence[str], resetting: bool) -> None: ...

    def rebind(self, hosts: Sequence[str]) -> None: ...

    def repoint(self, names: Mapping[str, str]) -> None:
        """Tells the name servers of every alias that leads to another node than its own."""

    def settle(self) -> None:
        """Returns when all that has been asked has taken hold."""


class FaultDriver:
    """Decides what each fault's start and end must do, has the actuator do it, and records it."""

    def __init__(
        self, plan: Plan, actuator: FaultActuator, write: Callable[[str], object], now: Callable[[], float]
    ) -> None:
        self._faults = list(plan.faults)
        self._actuator = actuator
        self._write = write
        self._now = now
        self._hosts = {host.name for host in plan.network.hosts}
        self._on_channel = {channel.name: radios for channel, radios in plan.network.channels.items()}
        self._stoppers: defaultdict[str, set[int]] = defaultdict(set)
        """For each program, the faults that keep it down."""
        self._freezers: defaultdict[str, set[int]] = defaultdict(set)
        self._down: set[str] = set()
        self._repoints: dict[int, Fault] = {}
        self._holds: Counter[object] = Counter()
        """For each link and switch, the number of faults that hold it."""
        # At one instant, faults begin before others end, so that back-to-back faults leave no gap.
        edges = [(fault.start, False, number) for number, fault in enumerate(plan.faults)]
        edges += [(fault.end, True, number) for number, fault in enumerate(plan.faults)]
        self.moments: dict[float, list[tuple[bool, int]]] = {}
        """For each time, in order, the faults that change then: whether each one ends, and its number."""
        for time, ends, number in sorted(edges):
            if time < plan.duration + plan.drain:
                self.moments.setdefault(time, []).append((ends, number))

    def play(self, moment: float) -> None:
        """Begins and ends the faults of one of the `moments`."""
        self._carry_out(self.moments[moment])

    def begin(self, fault: Fault) -> None:
        """Begins a fault that is not in the plan. It takes the next number."""
        self._faults.append(fault)
        self._carry_out([(False, len(self._faults) - 1)])

    def end(self, number: int) -> None:
        self._carry_out([(True, number)])

    def _carry_out(self, edges: list[tuple[bool, int]]) -> None:
        began = self._now()
        for ends, number in edges:
            self._apply(number, ends=ends)
        self._actuator.settle()
        for ends, number in edges:
            fault = self._faults[number]
            nodes = [*fault.programs, *(link[0] for link in fault.links if link[0] in self._hosts)]
            if fault.traits.target is Target.NODES:
                nodes += fault.hosts
            nodes += (node for channel in fault.channels for node in self._on_channel.get(channel, ()))
            is_in_network = bool(fault.switches) or any(link[0] not in self._hosts for link in fault.links)
            facts: dict[str, object] = {
                "fault": number,
                "what": fault.kind,
                "of": fault.label,
                "nodes": nodes,
                "network": is_in_network,
            }
            if not ends:
                facts |= {"programs": fault.programs, "links": fault.links, "switches": fault.switches}
                facts |= {"values": dict.fromkeys(fault.names, fault.peers[0])} if fault.names else {}
            self._write(
                ledger.encode(began, "fault_over" if ends else "fault", **facts, held=round(self._now(), 6))
            )

    def revive(self, program: str) -> None:
        """Starts a program afresh, if its host has power. Faults that held it lose their hold."""
        if self._holds[Effect.POWER_OFF, program]:
            return
        self._stoppers[program].clear()
        self._freezers[program].clear()
        self._down.discard(program)
        self._actuator.kill(program)
        self._actuator.launch(program)

    def _apply(self, number: int, *, ends: bool) -> None:
        fault = self._faults[number]
        self._apply_to_hosts(fault, number, ends=ends)
        for program in fault.programs:
            if ends:
                self._release(program, fault, number)
            else:
                self._hold(program, fault, number)
        for switch in fault.switches:
            if self._changes(switch, ends):
                self._actuator.set_switch_frozen(switch, not ends)
        if fault.traits.takes_links_down:
            for link in fault.links:
                if self._changes(link, ends):
                    self._actuator.set_link_down(link, not ends)

    def _apply_to_hosts(self, fault: Fault, number: int, *, ends: bool) -> None:
        match fault.traits.effect:
            case Effect.POWER_OFF:
                hosts = [host for host in fault.hosts if self._changes((Effect.POWER_OFF, host), ends)]
                self._actuator.set_powered(hosts, ends)
            case Effect.RESET:
                self._actuator.set_resetting(fault.hosts, fault.peers, not ends)
            case Effect.REBIND if not ends:
                self._actuator.rebind(fault.hosts)
            case Effect.REPOINT:
                if self._repoints.pop(number, None) is None:
                    self._repoints[number] = fault
                self._actuator.repoint(
                    {n: each.peers[0] for each in self._repoints.values() for n in each.names}
                )

    def _changes(self, subject: object, ends: bool) -> bool:
        """Counts a fault on a link or switch in or out, and says whether it was the first or the last."""
        self._holds[subject] += -1 if ends else 1
        return self._holds[subject] == (0 if ends else 1)

    def _hold(self, program: str, fault: Fault, number: int) -> None:
        match effect := fault.traits.effect:
            case Effect.FREEZE:
                self._freezers[program].add(number)
                if program not in self._down:
                    self._actuator.set_frozen(program, True)
            case Effect.KILL | Effect.POWER_OFF:
                self._take_down(program, number, is_abrupt=True)
            case Effect.STOP:
                # A frozen program cannot say goodbye.
                self._take_down(program, number, is_abrupt=bool(self._freezers[program]))
            case Effect.CUT | Effect.RESHAPE | Effect.RESET | Effect.REBIND | Effect.REPOINT | Effect.JAM:
                raise AssertionError(f"a {fault.kind} strikes no program")
            case _:
                assert_never(effect)

    def _take_down(self, program: str, number: int, *, is_abrupt: bool) -> None:
        # A freeze ends with the program that it holds.
        if program not in self._down:
            self._freezers[program].clear()
        if is_abrupt:
            self._actuator.kill(program)
        else:
            self._actuator.stop(program)
        self._stoppers[program].add(number)
        self._down.add(program)

    def _release(self, program: str, fault: Fault, number: int) -> None:
        """Ends one fault's hold on a program, which recovers if no other holds it.

        A program that is frozen while it is down starts only when it thaws.
        """
        holders = (self._freezers if fault.traits.effect is Effect.FREEZE else self._stoppers)[program]
        if number not in holders:
            return
        holders.remove(number)
        if self._stoppers[program] or self._freezers[program]:
            return
        if program in self._down:
            self._down.remove(program)
            self._actuator.launch(program)
        else:
            self._actuator.set_frozen(program, False)
