"""Implements `smartspace.broker`, which stores triples and notifies those who subscribe to them."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import msgspec
from pydantic import Field

from motebed.nodes.node import Node
from motebed.nodes.role import Idle, Role
from motebed.nodes.smartspace import wire
from motebed.nodes.smartspace.store import Triples, normalised
from motebed.nodes.smartspace.wire import Answer, Fact, Pattern, Request, Triple
from motebed.results.causes.cause import Cause
from motebed.settings import Port, Seconds, Settings, written
from motebed.topologies.graph import own_address


class SpaceSettings(Settings):
    port: Port = Field(wire.PORT, description="The TCP port to listen on.")
    capacity: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="How many requests and notifications the broker handles a second. The default is no "
        "limit.",
    )
    backlog: Seconds = written("1s", "How much work may be waiting before the broker drops notifications.")


@dataclass(eq=False)
class _Subscription:
    session: "_Session"
    id: int
    by_subject: dict[str | None, list[Pattern]]

    def covers(self, triple: Triple | Fact) -> bool:
        patterns = (*self.by_subject.get(triple[0], ()), *self.by_subject.get(None, ()))
        return any(
            predicate in (None, triple[1]) and value in (None, triple[2]) for _, predicate, value in patterns
        )


class _Session(wire.Lines):
    def __init__(self, space: "_Space") -> None:
        self.subscriptions: dict[int, _Subscription] = {}
        self._space = space

    def line_received(self, line: bytes) -> None:
        try:
            request = wire.read_request(line)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            self.say(Answer(error=str(error)))
        else:
            self._space.serve(self, request)

    def connection_lost(self, exc: Exception | None) -> None:
        for number in list(self.subscriptions):
            self._space.unsubscribe(self, number)


class _Space:
    """Serves requests at the broker's capacity.

    Requests wait their turn and are all answered. Notifications are sent only while there is room.
    """

    def __init__(self, node: Node, settings: SpaceSettings) -> None:
        self._node = node
        self._loop = asyncio.get_running_loop()
        self._names = {peer.address: name for name, peer in node.peers.items()}
        self._triples = Triples()
        self._cost = 1 / settings.capacity if settings.capacity else 0.0
        self._backlog = settings.backlog
        self._busy_until = 0.0
        self._subscribers: defaultdict[str | None, dict[_Subscription, None]] = defaultdict(dict)
        node.ledger.counts("notifications_dropped")

    def serve(self, session: _Session, request: Request) -> None:
        answer = Answer(request.id)
        try:
            self._carry_out(session, request, answer)
        except ValueError as error:
            answer.error = str(error)
        self._send(session, answer)

    def unsubscribe(self, session: _Session, number: int) -> None:
        if subscription := session.subscriptions.pop(number, None):
            for subject in subscription.by_subject:
                del self._subscribers[subject][subscription]

    def _carry_out(self, session: _Session, request: Request, answer: Answer) -> None:
        match request.op:
            case "insert" | "remove" | "update":
                remove = request.patterns if request.op != "insert" else []
                self._notify(*self._triples.change(remove, request.triples if request.op != "remove" else []))
            case "query":
                answer.facts = self._triples.match(request.patterns)
            case "sparql":
                answer.rows = self._triples.sparql(request.query)
            case "subscribe":
                answer.facts = self._triples.match(request.patterns)
                self.unsubscribe(session, request.id)
                subscription = session.subscriptions[request.id] = _Subscription(session, request.id, {})
                for pattern in map(normalised, request.patterns):
                    subscription.by_subject.setdefault(pattern[0], []).append(pattern)
                    self._subscribers[pattern[0]][subscription] = None
            case "unsubscribe":
                self.unsubscribe(session, request.subscription)

    def _notify(self, removed: list[Triple], added: list[Fact]) -> None:
        notifications, dropped = list(self._notifications(removed, added)), 0
        if self._cost:
            # Without a shuffle, the same subscribers would always be the ones to lose.
            self._node.random.shuffle(notifications)
        for session, notification in notifications:
            if self._busy_until - self._loop.time() > self._backlog:
                dropped += 1
                self._record_drop(session, notification)
            else:
                self._send(session, notification)
        if dropped:
            self._node.ledger.measured(notifications_dropped=dropped)

    def _record_drop(self, session: _Session, notification: Answer) -> None:
        receiver = self._names.get(own_address(session.transport.get_extra_info("peername")[0]))
        if not receiver:
            return
        for _, _, literal, _ in notification.facts:
            with suppress(ValueError):
                why = "the overloaded broker dropped its notification"
                self._node.ledger.dropped_payload(wire.stamp_in(literal), why, Cause.QUEUE_FULL, to=receiver)

    def _notifications(self, removed: list[Triple], added: list[Fact]) -> Iterator[tuple[_Session, Answer]]:
        subjects = dict.fromkeys([None, *(triple[0] for triple in removed), *(fact[0] for fact in added)])
        for each in dict.fromkeys(s for subject in subjects for s in self._subscribers.get(subject, ())):
            answer = Answer(0, each.id, list(filter(each.covers, added)), list(filter(each.covers, removed)))
            if answer.facts or answer.removed:
                yield each.session, answer

    def _send(self, session: _Session, answer: Answer) -> None:
        """Sends an answer once the work before it is done. During set-up, work takes no time."""
        if self._cost and self._node.clock.is_started:
            self._busy_until = max(self._busy_until, self._loop.time()) + self._cost
            self._loop.call_at(self._busy_until, session.say, answer)
        else:
            session.say(answer)


async def run(node: Node, settings: SpaceSettings) -> None:
    space, loop = _Space(node, settings), asyncio.get_running_loop()
    await loop.create_server(lambda: _Session(space), "0.0.0.0", settings.port, backlog=4096)
    await node.ready()
    await node.serve_forever()


_IDLE = (Idle("backlog", "capacity", lambda s: not s.capacity, "without a `capacity`"),)
ROLE = Role(
    "A semantic information broker: insert, remove, update, query, SPARQL and subscribe.",
    SpaceSettings,
    run,
    serves=True,
    is_broker=True,
    idle=_IDLE,
    uses_tcp=True,
)
