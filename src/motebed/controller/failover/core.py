"""Makes every decision of failover, for both engines. It is told what was heard and when, and does no I/O.

A *thing* is a host that may be a client. Its *origin* is the broker whose address it knows, and a `Binding`
says to which broker that address now leads. An *island* is a set of hosts that can reach each other; the
controller's is number 0.

`heard` takes in heartbeats, and `told` the reports of the brokers' agents. `advance` then returns the
actions that are due, in four steps:

1. A broker that has been silent for too long is declared dead, and revived if the policy says so.
2. Each move under way goes on, or is abandoned if its target has died.
3. The things of each origin are grouped by the topics that they share. A group is unsettled if it is split
   between brokers, or if a member is on a dead broker, is held, is due to fail back, or was moved to where
   its client id is taken. Each healthy broker makes an offer for such a group, and a `Move` takes it to the
   best. It stays if no offer is good enough, or if a silent broker may still serve it beyond a partition.
4. Moved clients that have not yet reconnected are nudged.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count

import msgspec

from motebed.controller.failover.actions import Action, Decision
from motebed.controller.failover.equivalence import Grade
from motebed.controller.failover.grouping import Group, new_sessions, unsettled_groups
from motebed.controller.failover.liveness import Liveness
from motebed.controller.failover.move import Move
from motebed.controller.failover.session_table import Binding, SessionTable
from motebed.controller.failover.steering import Steering
from motebed.controller.failover.substitutes import Offer, make_offer
from motebed.controller.policy import FailoverConfig
from motebed.nodes.control_plane import Revive
from motebed.nodes.mqtt.agent_protocol import Changed, Hello, Prepared, Report, Retained


@dataclass
class _SavedTable:
    bindings: list[Binding]
    retained: dict[str, dict[str, tuple[float, Retained]]]
    passwords: dict[str, dict[str, str]]


def _subscriber_away(bindings: list[Binding], islands: Mapping[str, int]) -> Binding | None:
    """Returns a binding whose persistent subscriber is disconnected or cut off, if there is one.

    What a broker has queued for a persistent session cannot be carried to another.
    """
    for binding in bindings:
        persistent = [
            client for client in binding.clients.values() if client.is_persistent and client.subscriptions
        ]
        if any(not client.is_connected or binding.thing in islands for client in persistent):
            return binding
    return None


class FailoverCore:
    """Decides which brokers are dead, and where their clients go."""

    def __init__(
        self, config: FailoverConfig, things: Mapping[str, str], expected_at: Mapping[str, float]
    ) -> None:
        """Takes each possible client's address in `things`, and when each broker should first answer."""
        self.table = SessionTable(things, list(config.brokers))
        self.liveness = {broker: Liveness(config.policy, expected_at[broker]) for broker in config.brokers}
        self._policy = config.policy
        self._config = config
        self._ports = config.brokers
        self._overlay_of = {broker: overlay for overlay in config.overlays for broker in overlay}
        self._moves: list[Move] = []
        self._origins_to_check = set(config.brokers)
        """The origins whose clients may not be where they belong."""
        self._spared_until: dict[str, float] = {}
        """For each broker that kept its clients in a partition, the time until which they stay."""
        self._steering = Steering(config, self.table)
        self._numbers = count(1)
        self._pending: list[Action] = []
        self._last_decision: dict[tuple[str, str], Decision] = {}

    @property
    def deadline(self) -> float:
        """Returns when `advance` is next due, if nothing is heard before."""
        deaths = (liveness.deadline for liveness in self.liveness.values())
        return min((*deaths, *(move.deadline for move in self._moves), self._steering.deadline))

    def heard(self, broker: str, now: float) -> None:
        """Notes that a heartbeat has come back from the broker."""
        if self.liveness[broker].is_dead:
            self._pending.append(Decision("alive", broker, "it answers heartbeats again"))
            self._last_decision.clear()
            self._spared_until.pop(broker, None)
        self.liveness[broker].heard(now)

    def forgive(self, now: float) -> None:
        """Counts every broker's silence from now, since the controller itself has been away."""
        for liveness in self.liveness.values():
            liveness.last_heard = max(liveness.last_heard, now)

    def told(self, broker: str, report: Report, now: float) -> None:
        """Takes in a report from the broker's agent."""
        if isinstance(report, Hello):
            self._pending += self.table.greet(broker, report)
        elif isinstance(report, Changed):
            self._pending += self.table.learn(broker, report.client)
        elif isinstance(report, Prepared):
            for move in self._moves:
                move.is_prepared |= move.number == report.move
        else:
            self.table.retained[broker][report.topic] = now, report

    def lost_agent(self, broker: str) -> None:
        self.table.hellos.pop(broker, None)

    def advance(self, now: float, islands: Mapping[str, int]) -> list[Action]:
        """Returns the actions that are due, in the order in which to carry them out."""
        actions, self._pending = [*self._pending, *self._find_deaths(now, islands)], []
        has_liveness_changed = any(isinstance(action, Decision) for action in actions)
        if actions:
            self._origins_to_check.update(self._ports)
        for move in self._moves:
            actions += move.abandon() if self.liveness[move.target].is_dead else move.advance(now, islands)
        self._moves = [move for move in self._moves if not move.is_over]
        moving = {(binding.thing, binding.origin) for move in self._moves for binding in move.bindings}
        busy = {origin for _, origin in moving}
        origins = self._ports if self._policy.failover else ()
        for origin in origins:
            # While thousands of clients report in from a move, only a death or a return is worth a new look.
            if origin in self._origins_to_check and (has_liveness_changed or origin not in busy):
                groups = self._unsettled_groups(origin)
                for group in groups:
                    if not any((binding.thing, origin) in moving for binding in group.bindings):
                        actions += self._settle(group, now, islands)
                if not groups and origin not in busy:
                    self._origins_to_check.remove(origin)
        return [*actions, *self._steering.nudges(now)]

    def save(self) -> bytes:
        """Returns the session table as bytes, for `recall`."""
        table = self.table
        bindings = [binding for by_thing in table.bindings.values() for binding in by_thing.values()]
        return msgspec.msgpack.encode(_SavedTable(bindings, table.retained, table.passwords))

    def recall(self, saved: bytes, now: float) -> None:
        """Restores the saved session table after a restart.

        The switches still hold the old rules, and an unfinished move starts over.
        """
        earlier = msgspec.msgpack.decode(saved, type=_SavedTable)
        self.table.retained, self.table.passwords = earlier.retained, earlier.passwords
        for binding in earlier.bindings:
            self.table.bindings[binding.origin][binding.thing] = binding
            if binding.is_held or binding.absent or binding.broker != binding.origin:
                self.table.displaced.add(binding.origin)
                self._pending.append(self._steering.steer(binding, now))

    def _find_deaths(self, now: float, islands: Mapping[str, int]) -> Iterator[Action]:
        for broker, liveness in self.liveness.items():
            if now >= liveness.deadline:
                liveness.declare_dead()
                why = f"no heartbeat came back for {now - liveness.last_heard:.3g} s"
                yield Decision("dead", broker, why, {"since": round(liveness.last_heard, 6)})
            if broker in islands:
                liveness.out_of_sight(now)
            # One that the network hides may be well, and restarting it would lose what it holds.
            if (
                self._policy.revive
                and liveness.is_dead
                and not liveness.is_revived
                and now >= liveness.excused_until
            ):
                liveness.is_revived = True
                yield Decision("revive", broker, "it is dead, and the policy says to restart it")
                yield Revive(broker)

    def _unsettled_groups(self, origin: str) -> list[Group]:
        if not self.liveness[origin].is_dead and origin not in self.table.displaced:
            return []
        hosts = dict.fromkeys(binding.broker for binding in self.table.bindings[origin].values())
        rivals = {key for broker in hosts for key in self.table.rivals(broker)}
        wants_home = self._policy.failback and not self.liveness[origin].is_dead

        def is_misplaced(binding: Binding) -> bool:
            if self.liveness[binding.broker].is_dead or binding.is_held:
                return True
            return binding.broker != origin and (wants_home or (binding.thing, origin) in rivals)

        return list(unsettled_groups(origin, self.table, is_misplaced))

    def _settle(self, group: Group, now: float, islands: Mapping[str, int]) -> Iterator[Action]:
        """Moves an unsettled group to the best broker, or says why it stays."""
        in_use = [binding.broker for binding in group.bindings if binding.clients]
        dead = next((broker for broker in in_use if self.liveness[broker].is_dead), None)
        if dead and self._is_served_beyond_partition(group, dead, islands):
            self._spared_until[dead] = self.liveness[dead].excused_until
            yield from self._say_once(
                group, "stay", dead, "the network is split, and its clients are on its side"
            )
            return
        if dead and now < self._spared_until.get(dead, 0.0):
            return
        offers, objections = self._gather_offers(group, now, islands)
        if not offers:
            if dead:
                why = "; ".join(f"{broker}: {why}" for broker, why in objections.items() if broker != dead)
                yield from self._say_once(
                    group, "no substitute", dead, f"{why or 'there is no other broker'}. Still looking"
                )
            return
        best = max(offers, key=lambda offer: offer.rank(group, self._policy))
        for thing, why in best.misfits.items():
            yield from self._say_once(
                group, "left behind", best.broker, f"{thing} does not fit: {why}", thing
            )
        movers = [
            binding
            for binding in group.bindings
            if (binding.broker != best.broker and binding.thing not in best.misfits) or binding.is_held
        ]
        is_by_choice = not dead and len(set(in_use)) == 1 and not any(binding.is_held for binding in movers)
        away = _subscriber_away(movers, islands) if is_by_choice else None
        if away:
            yield from self._say_once(
                group, "wait", away.broker, f"{away.thing} is away, and its queue is here"
            )
        elif movers:
            yield from self._begin_move(group, movers, best, now, islands)

    def _is_served_beyond_partition(self, group: Group, broker: str, islands: Mapping[str, int]) -> bool:
        """Returns whether a partition hides the broker together with both ends of a topic session.

        Such a broker may be well, and serving them. Island 0 is the controller's.
        """
        side = islands.get(broker, 0)
        return side != 0 and any(all(islands.get(thing, 0) == side for thing in s) for s in group.sessions)

    def _gather_offers(
        self, group: Group, now: float, islands: Mapping[str, int]
    ) -> tuple[list[Offer], dict[str, str]]:
        """Returns the acceptable offers for the group, and the objection to each other broker."""
        offers, objections = [], {}
        for broker, liveness in self.liveness.items():
            doubt = liveness.doubt(now) or (
                None if broker in self.table.hellos else "its agent is out of touch"
            )
            if (
                doubt
                and not liveness.is_dead
                and any(binding.clients and binding.broker == broker for binding in group.bindings)
            ):
                # Those who are there must not be moved off it for a passing doubt.
                return [], {broker: doubt}
            overlay = self._overlay_of.get(group.origin)
            if overlay and broker not in overlay:
                doubt = doubt or "it is outside their overlay"
            usual = self._config.listeners_of(group.origin)[0]
            if usual.port not in self._config.counterparts(group.origin, broker):
                doubt = doubt or f"it has no listener for {usual.kind}"
            offer = None if doubt else make_offer(broker, group, self.table, islands)
            if offer and overlay:
                # Every session goes on through any broker of an overlay.
                offer = replace(offer, grade=Grade.STRONG)
            if objection := doubt or (offer and offer.objection(group, self._policy)):
                objections[broker] = objection
            elif offer:
                offers.append(offer)
        return offers, objections

    def _begin_move(
        self, group: Group, movers: list[Binding], offer: Offer, now: float, islands: Mapping[str, int]
    ) -> Iterator[Action]:
        clients = [binding for binding in movers if binding.clients]
        sources = list(dict.fromkeys(binding.broker for binding in clients))
        live = {source for source in sources if not self.liveness[source].is_dead}
        for source in sources:
            liveness = self.liveness[source]
            if liveness.is_dead and not liveness.is_replaced:
                liveness.is_replaced = True
                yield Decision("failover", source, f"it is dead, and {offer.broker} can stand in")
        if clients and sources != [offer.broker]:
            if offer.broker == group.origin:
                reason = "it is their own broker"
            elif offer.residents:
                reason = "the rest of their sessions are there"
            else:
                reason = f"grade {offer.grade.name.lower()}, reach {offer.reach}, load {offer.load}"
            facts = {
                "from": sources,
                "things": [binding.thing for binding in clients],
                "grade": offer.grade.name.lower(),
            }
            yield Decision(
                "move", offer.broker, f"takes {len(clients)} from {', '.join(sources)}; {reason}", facts
            )
        yield from self._warn_of_join(group, movers, offer.broker)
        self.table.displaced.add(group.origin)
        number = next(self._numbers)
        move = Move(number, movers, offer.broker, live, self.table, self._steering, self._policy)
        self._moves.append(move)
        # At once, so that the next group sees this one's load and client ids.
        yield from move.advance(now, islands)

    def _warn_of_join(self, group: Group, movers: list[Binding], broker: str) -> Iterator[Decision]:
        """Yields a warning if the move lets things hear each other that were apart."""
        # Brokers of one overlay have shared their messages all along.
        together = self._overlay_of.get(group.origin, [group.origin])
        others = [binding for binding in self.table.bindings_on(broker) if binding.origin not in together]
        if sessions := new_sessions(movers, others):
            publisher, subscriber = min(sessions)
            origins = {binding.origin for binding in others if binding.thing in (publisher, subscriber)}
            why = (
                f"the clients of {group.origin} join those of {', '.join(sorted(origins))}, "
                f"so that {subscriber} now gets the messages of {publisher}"
            )
            yield Decision("warning", broker, why)

    def _say_once(
        self, group: Group, what: str, broker: str, why: str, about: str = ""
    ) -> Iterator[Decision]:
        """Yields the decision, unless it repeats the last one about this group or thing."""
        decision = Decision(what, broker, why)
        key = group.origin, about or group.bindings[0].thing
        if self._last_decision.get(key) != decision:
            self._last_decision[key] = decision
            yield decision
