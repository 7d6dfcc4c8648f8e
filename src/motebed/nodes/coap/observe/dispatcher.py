"""Serves a proxy's observers from its cache, by its policy's schedule."""

import asyncio
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import msgspec

from motebed.nodes.coap.observe import senml
from motebed.nodes.coap.observe.demands import QueryAttributes
from motebed.nodes.coap.observe.policies import Policy, Request, Schedule, least_rate
from motebed.nodes.coap.observe.subject import Observer, Representation, Subject
from motebed.nodes.coap.observe.timetable import Timetable
from motebed.nodes.coap.observe.upstream import Upstream
from motebed.nodes.node import NodeError
from motebed.topologies.graph import own_address

_GATHER = 0.01
"""Observers that come within this time of each other cost one new schedule."""


@dataclass(eq=False)
class Observation:
    """Ties one of the proxy's observers to the resource that it observes, and to what it asked for."""

    observer: Observer
    upstream: Upstream
    attributes: QueryAttributes
    is_owed: bool = False
    """Whether its turn came while its sensor was silent, so that it is sent the next reading at once."""

    @property
    def pmax(self) -> float:
        return self.attributes.demand(self.upstream.interval).pmax

    @property
    def can_merge(self) -> bool:
        """Tells whether its client takes merged readings, and the entry has no option that a pack loses."""
        return bool(self.attributes.merge and self.upstream.entry and not self.upstream.entry.options)


class Dispatcher:
    """Asks the policy for a schedule when observers change, and keeps a timer for each of its bundles."""

    def __init__(self, subject: Subject, policy: Policy, margin: float, max_payload: int) -> None:
        self.observations: dict[Observer, Observation] = {}
        self.least_rate = 0.0
        self._subject = subject
        self._node = node = subject.node
        self._policy = policy
        self._max_payload = max_payload
        self._timetable: Timetable[Observation] = Timetable(slack=margin / 2)
        # A sensor's notification that is due in the same instant gets in first.
        self._hold = margin / 4
        self._by_upstream: dict[Upstream, dict[Observation, None]] = {}
        self._timers: dict[Hashable, asyncio.TimerHandle] = {}
        self._is_outdated = False
        self._hosts = {peer.address: name for name, peer in node.peers.items()}
        self._names = {
            at: name for at, name in self._hosts.items() if node.peers[name].role == "coap.observer"
        }

    def observations_of(self, upstream: Upstream) -> list[Observation]:
        return list(self._by_upstream.get(upstream, ()))

    def add(self, observation: Observation) -> None:
        """Adds an observation that is being given its first response, and so counts as served now."""
        self.observations[observation.observer] = observation
        self._by_upstream.setdefault(observation.upstream, {})[observation] = None
        self._timetable.served_at[observation] = self._node.clock.now()
        self.reschedule_soon()

    def remove(self, observer: Observer) -> Observation | None:
        if observation := self.observations.pop(observer, None):
            del self._by_upstream[observation.upstream][observation]
            self.reschedule_soon()
        return observation

    def reschedule_soon(self) -> None:
        if not self._is_outdated:
            self._is_outdated = True
            self._subject.loop.call_later(_GATHER, self._reschedule)

    def reading_came(self, upstream: Upstream) -> None:
        """Sends a new reading to those that are owed one, and to those whose turn is `on_arrival`."""
        timetable, now = self._timetable, self._node.clock.now()
        for observation in self.observations_of(upstream):
            turn = timetable.turns.get(observation)
            if turn is None:
                continue
            if observation.is_owed:
                observation.is_owed, timetable.served_at[observation] = False, now
                self._send([observation])
            elif turn.next_arrival and now + turn.next_arrival <= timetable.due_at(turn.bundle) + self._hold:
                continue
            elif turn.on_arrival and (ripe := timetable.take(turn.bundle, now)):
                self._send(ripe)
            else:
                continue
            self._arm(turn.bundle)

    def _reschedule(self) -> None:
        self._is_outdated = False
        requests = {
            Request(
                observation.observer.peer if observation.attributes.merge else observation,
                observation.upstream,
                observation.attributes.demand(observation.upstream.interval),
                observation.upstream.interval,
            ): observation
            for observation in self.observations.values()
        }
        schedule = self._policy.schedule(list(requests))
        _check(schedule, list(requests))
        self.least_rate = least_rate(list(requests))
        self._timetable.adopt(
            {observation: schedule.turns[request] for request, observation in requests.items()}
        )
        self._by_upstream = {
            upstream: observations for upstream, observations in self._by_upstream.items() if observations
        }
        for upstream in self._by_upstream:
            upstream.set_period(schedule.periods[upstream], on_change=upstream in schedule.on_change)
        while self._timers:
            self._timers.popitem()[1].cancel()
        for bundle in self._timetable.bundles:
            self._arm(bundle)

    def _arm(self, bundle: Hashable) -> None:
        if timer := self._timers.pop(bundle, None):
            timer.cancel()
        if (due := self._timetable.due_at(bundle)) < self._node.duration:
            when = self._node.clock.epoch + due + self._hold
            self._timers[bundle] = self._subject.loop.call_at(when, self._fire, bundle, due)

    def _fire(self, bundle: Hashable, due: float) -> None:
        del self._timers[bundle]
        # A timer's own lateness must not add up; a new schedule or a freeze may have made it really late.
        now = self._node.clock.now()
        self._send(self._timetable.take(bundle, due if now <= due + 2 * self._hold else now))
        self._arm(bundle)

    def _send(self, ripe: Sequence[Observation]) -> None:
        """Notifies the observations of one bundle, with their readings merged where the client allows it."""
        if self._node.clock.now() >= self._node.duration:
            return
        mergeable: dict[str, Observation] = {}
        records = []
        for observation in ripe:
            upstream = observation.upstream
            if self.observations.get(observation.observer) is not observation:
                continue
            if not upstream.is_alive:
                observation.is_owed = True
            elif observation.can_merge and upstream.record and upstream.record.n not in mergeable:
                mergeable[upstream.record.n] = observation
                records.append(upstream.record)
            elif upstream.entry:
                self._notify([observation], upstream.entry, [upstream.record] if upstream.record else [])
        if len(records) > 1 and all(
            observation.attributes.merge == "aggregate" for observation in mergeable.values()
        ):
            records = senml.aggregated(records)
        if not records:
            return
        limit = self._max_payload - senml.ROOM_FOR_ID
        packs = senml.packed(records, limit) if len(records) > 1 else [records]
        for pack in packs:
            observations = [mergeable[name] for record in pack for name in record.sources]
            self._notify(observations, Representation(senml.encode(pack), senml.SENML_JSON, None), pack)

    def _notify(
        self, observations: Sequence[Observation], content: Representation, pack: list[senml.Record]
    ) -> None:
        observer, ledger = observations[0].observer, self._node.ledger
        on_dropped = None
        if pack and (name := self._names.get(own_address(observer.peer[0]))):
            message = ledger.generated()
            ledger.notified(message, name, self._readings_of(observations))
            first = msgspec.structs.replace(pack[0], id=ledger.payload(message, 0))
            content = replace(content, payload=senml.encode([first, *pack[1:]]), etag=None)
            on_dropped = partial(ledger.dropped, message)
        max_age = min(
            min(observation.upstream.max_age, int(observation.pmax)) for observation in observations
        )
        self._subject.notify(observer, content, max_age, on_dropped)

    def _readings_of(self, observations: Sequence[Observation]) -> dict[str, float]:
        """Returns, by sensor, when the reading in the cache was taken."""
        records = ((self._hosts.get(o.upstream.target.peer[0]), o.upstream.record) for o in observations)
        return {name: round(record.t - senml.EPOCH, 3) for name, record in records if name and record}


def _check(schedule: Schedule, requests: Sequence[Request]) -> None:
    """Raises NodeError if a schedule would stall the proxy or mix up its clients.

    A user's policy is free to break a demand.
    """
    clients: dict[Hashable, Hashable] = {}
    for request in requests:
        turn = schedule.turns.get(request)
        if turn is None or schedule.periods.get(request.resource, 0) <= 0:
            raise NodeError("its policy left a request without a turn, or a resource without a period")
        if not 0 < turn.earliest <= turn.latest:
            raise NodeError(f"its policy gave {turn.earliest} as earliest and {turn.latest} as latest")
        if clients.setdefault(turn.bundle, request.client) != request.client:
            raise NodeError("its policy put the requests of two clients in one bundle")
