"""Chooses a hunt's next trials: it builds on those that reached new behaviour, and aims at their moments.

A trial with the same seed does the same until a new fault begins. So a moment of an earlier run comes again,
as long as the new fault is the last to begin.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from random import Random

from motebed.experiments.hunt.observation import Behaviour, Moment, Observation
from motebed.experiments.hunt.schedules import FaultModel, Trial

_AIMED, _STRETCHED = 0.6, 0.15
_PREFERENCE_FOR_OWN = 10
_MOST_TRIES = 8


@dataclass(eq=False)
class _Parent:
    """Is a trial that reached new behaviour."""

    trial: Trial
    novelty: int
    moments: dict[tuple[str, str], list[Moment]]
    """Those at which a further fault may begin."""
    children: int = 0

    @property
    def weight(self) -> float:
        return float(self.novelty**0.5 / (1 + self.children))


class Guide:
    """Gives the same trials whenever it has learnt of the same runs in the same order."""

    def __init__(self, model: FaultModel, own_groups: Collection[str]) -> None:
        """Takes the groups that run the user's own software. Where there are any, it aims mostly at them."""
        self._own_groups = own_groups
        self.behaviours: set[Behaviour] = set()
        self._model = model
        self._parents: list[_Parent] = []
        self._aims: Counter[tuple[str, str]] = Counter()
        self._tried: set[Trial] = set()

    def learn(self, trial: Trial, seen: Observation) -> None:
        novelty = len(seen.behaviours - self.behaviours)
        self.behaviours |= seen.behaviours
        if novelty:
            self._parents.append(_Parent(trial, novelty, self._open_moments(trial, seen)))

    def trial(self, number: int) -> Trial:
        """Returns the trial with this number, which no earlier one equals."""
        plain = self._model.trial(number)
        random = Random(f"guide {plain.seed}")
        for _ in range(_MOST_TRIES):
            choice = random.random()
            if choice >= _AIMED + _STRETCHED:
                break
            trial = self._aimed(random) if choice < _AIMED else self._stretched(random)
            if trial and trial not in self._tried:
                self._tried.add(trial)
                return trial
        return plain

    def _open_moments(self, trial: Trial, seen: Observation) -> dict[tuple[str, str], list[Moment]]:
        if not self._model.has_room(trial):
            return {}
        latest = max((fault.at for fault in trial.faults), default=0.0)
        found = {
            key: [m for m in moments if m.start >= latest and self._model.can_strike(m.start, m.end, m.nodes)]
            for key, moments in seen.moments.items()
        }
        return {key: moments for key, moments in found.items() if moments}

    def _aimed(self, random: Random) -> Trial | None:
        """Adds a fault to a parent, at a kind of moment that has seldom been aimed at."""
        if not (kinds := sorted({key for parent in self._parents for key in parent.moments})):
            return None
        [kind] = random.choices(kinds, [self._appeal(each) for each in kinds])
        self._aims[kind] += 1
        parent = self._one_of([each for each in self._parents if kind in each.moments], random)
        moment = random.choice(parent.moments[kind])
        fault = self._model.aimed(moment.start, moment.end, moment.nodes, random)
        return Trial(parent.trial.seed, (*parent.trial.faults, fault))

    def _appeal(self, kind: tuple[str, str]) -> float:
        return (_PREFERENCE_FOR_OWN if kind[1] in self._own_groups else 1) / (1 + self._aims[kind])

    def _stretched(self, random: Random) -> Trial | None:
        if not (parents := [each for each in self._parents if each.trial.faults]):
            return None
        trial = self._one_of(parents, random).trial
        faults, place = list(trial.faults), random.randrange(len(trial.faults))
        faults[place] = self._model.stretched(faults[place])
        return Trial(trial.seed, tuple(sorted(faults, key=lambda fault: fault.at)))

    def _one_of(self, parents: list[_Parent], random: Random) -> _Parent:
        [parent] = random.choices(parents, [each.weight for each in parents])
        parent.children += 1
        return parent
