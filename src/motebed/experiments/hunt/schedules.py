"""Draws random schedules of faults within a fault model, and shrinks a given one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random

from motebed.errors import BadInput
from motebed.fault_kinds import FAULT_KINDS, Target
from motebed.scenario.hunt_settings import HuntSettings
from motebed.scenario.plan import Plan

_SHORTEST = 0.1


@dataclass(frozen=True)
class AddedFault:
    at: float
    lasts: float
    kind: str
    target: tuple[str, ...]
    """A node or a switch, or the two ends of a link."""

    def written(self) -> dict[str, object]:
        """Returns the fault as a scenario writes it."""
        fault: dict[str, object] = {"at": f"{self.at:.2f}s", "for": f"{self.lasts:.2f}s"}
        fault[self.kind] = self.target[0] if len(self.target) == 1 else list(self.target)
        return fault | ({"link": {"loss": "30%"}} if FAULT_KINDS[self.kind].reshapes else {})

    def __str__(self) -> str:
        return f"at {self.at:g} s, {self.kind} {' - '.join(self.target)} for {self.lasts:g} s"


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
        self._groups = [[(member,) for member in plan.members(name) or [name]] for name in names]
        self._trunks = [] if settings.targets else [link.ends for link in plan.network.trunks]
        self._first_seed = plan.seeds.seed

    def __str__(self) -> str:
        settings = self._settings
        where = ", ".join(settings.targets) if settings.targets else "any node or link"
        return (
            f"up to {settings.most} of {', '.join(settings.faults)}, on {where}, "
            f"each for at most {self._longest:.3g} s, all over by {self._ends:.3g} s"
        )

    def trial(self, number: int) -> Trial:
        """Returns the random trial with this number, which is the same each time."""
        random = Random(f"hunt {self._first_seed} {number}")
        faults = (self._fault(random) for _ in range(random.randint(1, self._settings.most)))
        return Trial(self._first_seed + number, tuple(sorted(faults, key=lambda fault: fault.at)))

    def _fault(self, random: Random) -> AddedFault:
        kind = random.choice(self._settings.faults)
        is_on_a_trunk = self._trunks and FAULT_KINDS[kind].target is Target.LINKS and random.random() < 0.5
        target = random.choice(self._trunks) if is_on_a_trunk else random.choice(random.choice(self._groups))
        lasts = round(random.uniform(_SHORTEST, self._longest), 1)
        at = random.uniform(self._begins, max(self._begins, self._ends - lasts))
        return AddedFault(round(at, 2), lasts, kind, target)
