"""Moves a group of things to another broker so that nothing more is lost.

drain    only from a live broker: publishers are held while what it has accepted goes out
prepare  everyone is held while the target's agent makes sessions and retained messages
release  subscribers, then things that do both, then publishers; each wave waits for the last
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from motebed.controller.failover.actions import Action, AskAgent, Decision
from motebed.controller.failover.session_table import Binding, SessionTable
from motebed.controller.failover.steering import Steering
from motebed.controller.policy import Policy
from motebed.nodes.mqtt.agent_protocol import Prepare

_LONGEST_DRAIN = 1.0


def _wave(binding: Binding) -> int:
    """Returns the wave that releases it: 0 if it only subscribes, 1 if it also publishes, otherwise 2."""
    if not binding.filters:
        return 2
    return 1 if binding.topics else 0


class Move:
    def __init__(
        self,
        number: int,
        bindings: Sequence[Binding],
        target: str,
        live_sources: set[str],
        table: SessionTable,
        steering: Steering,
        policy: Policy,
    ) -> None:
        self.number = number
        self.bindings = bindings
        self.target = target
        self.deadline = math.inf
        self.is_prepared = False
        self.is_over = False
        self._table = table
        self._steering = steering
        self._policy = policy
        self._live_sources = live_sources
        self._sources = list(dict.fromkeys(binding.broker for binding in bindings))
        self._now = 0.0
        self._islands: Mapping[str, int] = {}
        self._steps = self._script()

    def advance(self, now: float, islands: Mapping[str, int]) -> list[Action]:
        """Goes on until the move has to wait, and returns the actions on the way."""
        self._now, self._islands = now, islands
        actions: list[Action] = []
        while action := next(self._steps, None):
            actions.append(action)
        return actions

    def abandon(self) -> Iterator[Action]:
        """Ends a move whose target has died, and returns the rules that release those still held."""
        self.is_over = True
        return self._release([binding for binding in self.bindings if binding.is_held])

    def _script(self) -> Iterator[Action | None]:
        """Yields the move's actions in order, and None wherever it has to wait."""
        if self._live_sources:
            yield from self._hold([binding for binding in self.bindings if _wave(binding) > 0])
            self.deadline = self._now + min(self._policy.longest_silence, _LONGEST_DRAIN)
            while self._now < self.deadline:
                yield None
        yield from self._hold(
            [binding for binding in self.bindings if not binding.is_held or binding.broker != self.target]
        )
        yield AskAgent(self.target, self._request())
        self.deadline = self._now + self._policy.patience
        while not self.is_prepared and self._now < self.deadline:
            yield None
        if not self.is_prepared:
            yield Decision("impatient", self.target, "its agent did not answer; the clients come unprepared")

        for wave in range(3):
            awaited = [binding for binding in self.bindings if _wave(binding) <= wave and binding.is_held]
            yield from self._release(awaited)
            self.deadline = self._now + self._policy.patience
            while True:
                awaited = list(filter(self._is_worth_waiting_for, awaited))
                if not awaited or self._now >= self.deadline:
                    break
                yield None
            if awaited:
                names = ", ".join(binding.thing for binding in awaited)
                yield Decision(
                    "impatient", self.target, f"{names} did not subscribe in time, and may miss messages"
                )
        self.is_over = True

    def _hold(self, bindings: list[Binding]) -> Iterator[Action]:
        for binding in bindings:
            binding.send_to(self.target)
            yield self._steering.steer(binding, self._now)

    def _release(self, bindings: list[Binding]) -> Iterator[Action]:
        for binding in bindings:
            binding.is_held = False
            yield self._steering.rule_for(binding)

    def _request(self) -> Prepare:
        """Returns the retained messages and sessions that the target's agent is to make."""
        published = {topic for binding in self.bindings for topic in binding.topics}
        # A live broker's other messages belong to the clients that stay there.
        wanted = {source: published if source in self._live_sources else None for source in self._sources}
        for binding in self.bindings:
            # After the controller's own restart, the source is no longer known.
            if self.target in wanted:
                wanted.setdefault(binding.origin, published)
        retained = [
            message
            for source, only in wanted.items()
            for message in self._table.hand_over_retained(source, self.target, only)
        ]
        # A client of MQTT 5 may start clean once and expect its session from then on.
        clients = (
            client for binding in self.bindings for client in (*binding.clients.values(), *binding.absent)
        )
        sessions = {
            client.id: client.subscriptions
            for client in clients
            if client.subscriptions and (client.is_persistent or client.is_v5)
        }
        return Prepare(self.number, retained, sessions)

    def _is_worth_waiting_for(self, binding: Binding) -> bool:
        """Returns whether it has a subscriber with a clean session that is still to come, and can.

        A persistent session queues what is published; a clean one gets nothing until it is back.
        """
        can_come = self._islands.get(binding.thing, 0) == self._islands.get(self.target, 0)
        return can_come and any(
            client.subscriptions and not client.is_persistent for client in binding.absent
        )
