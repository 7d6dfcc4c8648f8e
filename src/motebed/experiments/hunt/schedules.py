"""Draws schedules of faults within a fault model, and shrinks a given one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from random import Random

from motebed.errors import BadInput
from motebed.fault_kinds import FAULT_KINDS, Effect, Target
from motebed.scenario.hunt_settings import DEGRADES, HuntSettings
from motebed.scenario.plan import Plan

_SHORTEST = 0.1
_FLAPS = 3
_NEEDS = {
    Effect.CUT: "no partition can split hunt.targets from the rest: name a node, or other faults",
    Effect.RESET: "a reset strikes a node, and hunt.targets has none",
    Effect.REBIND: "a rebind needs a node behind a NAT among the hunt's targets: give one `link: {nat: {}}`",
    Effect.JAM: "a jam needs a channel, or a node on one, among the hunt's targets",
    Effect.REPOINT: "a repoint needs a `dns.server`, a target with `aliases`, and another node of its role",
}


@dataclass(frozen=True)
class AddedFault:
    at: float
    lasts: float
    kind: str
    target: tuple[str, ...]
    """A node, a switch, a channel or an alias, or the two ends of a link."""
    detail: str = ""
    """For a degrade, its key in `DEGRADES`. For a repoint, the node that it leads to."""

    @property
    def is_momentary(self) -> bool:
        return FAULT_KINDS[self.kind].target is Target.NODES

    def written(self) -> dict[str, object]:
        """Returns the fault as a scenario writes it."""
        at = f"{self.at:.4f}".removesuffix("00")
        fault: dict[str, object] = {"at": f"{at}s"}
        if not self.is_momentary:
            fault["for"] = f"{self.lasts:.2f}s"
        if FAULT_KINDS[self.kind].repeats:
            fault["every"] = f"{self.lasts / _FLAPS:.4f}s"
        fault[self.kind] = self.target[0] if len(self.target) == 1 else list(self.target)
        if FAULT_KINDS[self.kind].reshapes:
            return fault | {"link": dict(DEGRADES[self.detail or "loss"])}
        return fault | ({"to": self.detail} if self.detail else {})

    def __str__(self) -> str:
        detail = self.detail and f" {'with' if FAULT_KINDS[self.kind].reshapes else 'to'} {self.detail}"
        length = "" if self.is_momentary else f" for {self.lasts:g} s"
        return f"at {self.at:.10g} s, {self.kind} {' - '.join(self.target)}{detail}{length}"


@dataclass(frozen=True)
class Trial:
    """Describes one run of a hunt: its seed, and the faults that are added to the scenario."""

    seed: int
    faults: tuple[AddedFault, ...]

    def smaller(self) -> Iterator["Trial"]:
        """Yields the trials with one fault fewer, and then those in which one fault is shorter."""
        faults = self.faults
        for place in range(len(faults)):
            yield Trial(self.seed, faults[:place] + faults[place + 1 :])
        for place, fault in enumerate(faults):
            shorter = (max(_SHORTEST, round(fault.lasts * share, 1)) for share in (0, 0.5, 0.75))
            for lasts in dict.fromkeys(each for each in shorter if each < fault.lasts):
                yield Trial(self.seed, (*faults[:place], replace(fault, lasts=lasts), *faults[place + 1 :]))


class FaultModel:
    """Says which faults a hunt may add, where and when, and draws trials from that."""

    def __init__(self, settings: HuntSettings, plan: Plan) -> None:
        self._settings = settings
        # What a fault does in the warm-up is not counted.
        self._begins, counted = plan.warmup, plan.duration - plan.warmup
        self._ends = plan.duration - (counted / 3 if settings.calm is None else settings.calm)
        room = self._ends - self._begins
        if room < 2 * _SHORTEST:
            raise BadInput(
                "there is no time for a fault: lengthen the duration, or shorten the warmup or hunt.calm"
            )
        self._longest = max(_SHORTEST, min(settings.longest or counted / 5, room - _SHORTEST))
        names = settings.targets or dict.fromkeys(node.group for node in plan.nodes)
        # By group, or a fleet of devices would draw every fault away from its one broker.
        channels = {channel.name: list(radios) for channel, radios in plan.network.channels.items()}
        self._groups = [
            [(member,) for member in plan.members(name) or channels.get(name, [name])] for name in names
        ]
        self._trunks = [] if settings.targets else [link.ends for link in plan.network.trunks]
        self._first_seed = plan.seeds.seed
        self._targets = {name for group in self._groups for (name,) in group}
        self._sides = self._sides_of(list(names), plan)
        hosts = {host.name: host for host in plan.network.hosts}
        of_nodes = [group for group in self._groups if group[0][0] in hosts]
        self._groups_for = {
            Effect.RESET: of_nodes,
            Effect.REBIND: [group for group in of_nodes if hosts[group[0][0]].nat],
            Effect.JAM: [[(name,)] for name, nodes in channels.items() if self._targets.intersection(nodes)],
        }
        self._repoints = [
            (alias, other.name)
            for node in (plan.nodes if plan.name_servers() else ())
            if node.aliases and node.name in self._targets and (node.role.serves or node.is_users_software)
            for other in {each.group: each for each in plan.nodes}.values()
            if other.role_name == node.role_name and other.name != node.name
            for alias in node.aliases
        ]
        self._kinds = [kind for kind in settings.faults if self._has_target(kind)]
        lacking = [kind for kind in settings.faults if kind not in self._kinds]
        is_chosen = "faults" in settings.model_fields_set
        if unmet := [kind for kind in lacking if not self._kinds or (is_chosen and kind != "partition")]:
            raise BadInput(_NEEDS[FAULT_KINDS[unmet[0]].effect])

    def _has_target(self, kind: str) -> bool:
        traits = FAULT_KINDS[kind]
        if traits.target is Target.SIDES:
            return bool(self._sides)
        if traits.target is Target.HOST_NAMES:
            return bool(self._repoints)
        return bool(self._groups_for.get(traits.effect, self._groups))

    def _sides_of(self, names: list[str], plan: Plan) -> list[tuple[str, ...]]:
        """Returns what a partition can split from the rest: a node, or a switch with its nodes."""
        switches = dict.fromkeys(end for link in plan.network.trunks for end in link.ends)
        channels = {channel.name for channel in plan.network.channels}
        named = [plan.members(name)[0] for name in names if plan.members(name)]
        named += [name for name in names if name in switches or name in channels]
        return [(name,) for name in (*named, *(() if self._settings.targets else switches))]

    def __str__(self) -> str:
        settings = self._settings
        where = ", ".join(settings.targets) if settings.targets else "any node or link"
        return (
            f"up to {settings.most} of {', '.join(self._kinds)}, on {where}, "
            f"each for at most {self._longest:.3g} s, all over by {self._ends:.3g} s"
        )

    def trial(self, number: int) -> Trial:
        """Returns the random trial with this number, which is the same each time."""
        random = Random(f"hunt {self._first_seed} {number}")
        faults = (self._fault(random) for _ in range(random.randint(1, self._settings.most)))
        return Trial(self._first_seed + number, tuple(sorted(faults, key=lambda fault: fault.at)))

    def has_room(self, trial: Trial) -> bool:
        return len(trial.faults) < self._settings.most

    def can_strike(self, start: float, end: float, nodes: Iterable[str]) -> bool:
        """Says whether a fault may hit one of these nodes at any time between these two."""
        return self._begins <= start and end + _SHORTEST <= self._ends and not self._targets.isdisjoint(nodes)

    def aimed(self, start: float, end: float, nodes: Sequence[str], random: Random) -> AddedFault:
        """Returns a fault between these times that breaks off what the first of these nodes is doing."""
        at, kind = round(random.uniform(start, end), 4), random.choice(self._kinds)
        targets = [node for node in nodes if node in self._targets]
        effect = FAULT_KINDS[kind].effect
        if effect in self._groups_for:
            fitting = {name for group in self._groups_for[effect] for (name,) in group}
            targets = [node for node in targets if node in fitting]
        if not targets or effect is Effect.REPOINT:
            other = self._fault_of(kind, random)
            return replace(other, at=at, lasts=self._fitted(at, other.lasts))
        if effect in (Effect.KILL, Effect.STOP, Effect.POWER_OFF):
            # A node that dies starts afresh, so it is its peer's death that catches it off guard.
            targets = [node for node in targets if node != nodes[0]] or targets
            lasts = self._any_length(random)
        else:
            # TCP rides out a short one.
            lasts = self._longest
        return self._detailed(
            AddedFault(at, self._fitted(at, lasts), kind, (random.choice(targets),)), random
        )

    def _detailed(self, fault: AddedFault, random: Random) -> AddedFault:
        if FAULT_KINDS[fault.kind].reshapes:
            values = self._settings.degrade
            return replace(fault, detail=random.choice(values) if len(values) > 1 else values[0])
        return replace(fault, lasts=_SHORTEST) if fault.is_momentary else fault

    def stretched(self, fault: AddedFault) -> AddedFault:
        """Returns the fault with the greatest length that it may have."""
        if fault.is_momentary:
            return fault
        at = round(min(fault.at, max(self._begins, self._ends - self._longest)), 4)
        return replace(fault, at=at, lasts=self._fitted(at, self._longest))

    def _fitted(self, at: float, lasts: float) -> float:
        return max(_SHORTEST, math.floor(10 * min(lasts, self._ends - at) + 1e-6) / 10)

    def _any_length(self, random: Random) -> float:
        return round(random.uniform(_SHORTEST, self._longest), 1)

    def _fault(self, random: Random) -> AddedFault:
        return self._fault_of(random.choice(self._kinds), random)

    def _fault_of(self, kind: str, random: Random) -> AddedFault:
        target: tuple[str, ...]
        to = ""
        if FAULT_KINDS[kind].target is Target.HOST_NAMES:
            alias, to = random.choice(self._repoints)
            target = (alias,)
        elif FAULT_KINDS[kind].target is Target.SIDES:
            target = random.choice(self._sides)
        elif self._trunks and FAULT_KINDS[kind].target is Target.LINKS and random.random() < 0.5:
            target = random.choice(self._trunks)
        else:
            target = random.choice(
                random.choice(self._groups_for.get(FAULT_KINDS[kind].effect, self._groups))
            )
        lasts = self._any_length(random)
        at = random.uniform(self._begins, max(self._begins, self._ends - lasts))
        return self._detailed(AddedFault(round(at, 2), lasts, kind, target, to), random)
