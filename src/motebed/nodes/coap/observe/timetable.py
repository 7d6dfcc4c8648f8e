"""Works out which requests are due when, under a schedule."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

from motebed.nodes.coap.observe.policies import Turn

Key = TypeVar("Key", bound=Hashable)


class Timetable(Generic[Key]):
    """Remembers when each request was last served, so that a change of schedule breaks no window."""

    def __init__(self, slack: float) -> None:
        """Starts with no schedule. A request may be served `slack` too early, to share a message."""
        self.turns: Mapping[Key, Turn] = {}
        self.bundles: dict[Hashable, list[Key]] = {}
        self.served_at: dict[Key, float] = {}
        self._slack = slack

    def adopt(self, turns: Mapping[Key, Turn]) -> None:
        """Switches to new turns, and forgets the requests that have none."""
        self.turns, self.bundles = turns, defaultdict(list)
        self.served_at = {key: self.served_at[key] for key in turns}
        for key, turn in turns.items():
            self.bundles[turn.bundle].append(key)

    def due_at(self, bundle: Hashable) -> float:
        """Returns the time at which the first of a bundle's requests reaches its `latest`."""
        return min(self.served_at[key] + self.turns[key].latest for key in self.bundles[bundle])

    def take(self, bundle: Hashable, now: float) -> list[Key]:
        """Returns the bundle's requests that may be served now, and counts them as served."""
        ripe = [
            key
            for key in self.bundles[bundle]
            if self.served_at[key] + self.turns[key].earliest <= now + self._slack + 1e-9
        ]
        self.served_at.update(dict.fromkeys(ripe, now))
        return ripe
