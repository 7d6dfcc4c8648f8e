"""Gives sensors, reasoners and clients what they share: a connection to the broker, and one value each."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from motebed.nodes.node import Node, NodeError
from motebed.nodes.references import RefersTo
from motebed.nodes.smartspace import wire
from motebed.nodes.smartspace.wire import Answer, Fact, Pattern, Request
from motebed.results.causes.cause import Cause
from motebed.settings import Name, Settings

VALUE = "<urn:motebed:value>"
_RECONNECT_AFTER = 1.0


class ParticipantSettings(Settings):
    broker: Annotated[Name, RefersTo(("smartspace.broker",))] = Field(
        description="The smart space's broker, to which the node connects."
    )


def subject_of(node: Node, name: str) -> str:
    """Returns the RDF subject under which the named node keeps its value."""
    return f"<urn:motebed:{node.peers[name].address}>"


def place_in_group(node: Node) -> tuple[int, int]:
    """Returns the node's position in its counted group, from 0, and the size of the group."""
    group = node.members(node.peers[node.name].group)
    return node.peers[node.name].index - node.peers[group[0]].index, len(group)


class Participant(wire.Lines):
    """Stays connected to the broker, shares the node's own value, and reads those of its sources."""

    def __init__(
        self, node: Node, settings: ParticipantSettings, sources: Sequence[str] = (), *, checks: bool = False
    ) -> None:
        """Tells the ledger that it wants every value of its `sources`, even if it only `checks` for them."""
        self.node = node
        self.loop = asyncio.get_running_loop()
        self.is_connected = False
        self.patterns: list[Pattern] = [(subject_of(node, name), VALUE, None) for name in sources]
        self._broker = settings.broker
        self._subject = subject_of(node, node.name)
        self._last_id = 0
        self._awaited: dict[int, Callable[[Answer], object]] = {}
        self._serials: dict[str, int] = {}
        for name in sources:
            node.ledger.wants(settings.broker, subject_of(node, name), how="latest" if checks else "listens")

    def joined(self) -> None:
        """Lets a subclass act each time that the connection has been made."""

    def notified(self, answer: Answer) -> None:
        """Handles a notification, or the first answer to a subscription."""
        raise NotImplementedError

    async def join(self) -> None:
        """Keeps it connected from now on, and says that the node is ready."""
        if not self.node.clock.is_started and self.node.is_up_during_setup(self._broker):
            try:
                await self._connect()
            except OSError as error:
                raise NodeError(f"its connection to {self._broker!r} failed: {error}") from None
            answered = self.loop.create_future()
            self.ask(Request("query"), answered.set_result)
            await answered
        else:
            self._reconnecting = self.loop.create_task(self._reconnect(0.0))
        await self.node.ready()

    def ask(self, request: Request, on_answer: Callable[[Answer], object]) -> None:
        """Sends a request. `on_answer` is called with its answer, or never if the connection ends first."""
        request.id = self._last_id = self._last_id + 1
        self._awaited[request.id] = on_answer
        self.say(request)

    def subscribe(self) -> None:
        def answered(answer: Answer) -> None:
            self.node.ledger.note("subscribed", broker=self._broker)
            self.notified(answer)

        self.ask(Request("subscribe", patterns=self.patterns), answered)

    def share(self, value: float) -> None:
        """Replaces its own value in the smart space."""
        ledger = self.node.ledger
        message = ledger.generated()
        ledger.published(message, self._broker, self._subject, wants_ack=True)
        if not self.is_connected:
            ledger.dropped(message, "the sender was not connected", Cause.NOT_CONNECTED)
            return
        triple = self._subject, VALUE, f'"{value:.2f} {ledger.payload(message, 0).hex()}"'
        request = Request("update", patterns=[(self._subject, VALUE, None)], triples=[triple])
        self.ask(request, lambda _: ledger.acknowledged(message))

    def news_in(self, facts: Sequence[Fact]) -> Iterator[tuple[str, float, int]]:
        """Records each value not seen before as received, and yields it.

        Each comes as its subject, the value, and the number of updates that it stands for.
        """
        for subject, _, literal, serial in facts:
            # After a restart of its own, what went before is none of its losses.
            last = self._serials.get(subject, serial - 1 if self.node.started_at else 0)
            if serial != last:
                self._serials[subject] = serial
                value = literal.strip('"').partition(" ")[0]
                with suppress(ValueError):
                    if (message := self.node.ledger.identify(wire.stamp_in(literal))) is not None:
                        self.node.ledger.received(message)
                    # A broker that has restarted counts from 1 again.
                    yield subject, float(value), serial - last if serial > last else serial

    def line_received(self, line: bytes) -> None:
        answer = wire.read_answer(line)
        if answer.error:
            raise NodeError(f"the broker refused a request: {answer.error}")
        if answer.subscription:
            self.notified(answer)
        else:
            on_answer = self._awaited.pop(answer.id)
            on_answer(answer)

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_connected = False
        self._awaited.clear()
        self.node.ledger.note("disconnected", broker=self._broker, why="")
        self._reconnecting = self.loop.create_task(self._reconnect(_RECONNECT_AFTER))

    async def _connect(self) -> None:
        broker = self.node.peers[self._broker]
        await self.loop.create_connection(lambda: self, broker.address, broker.port or wire.PORT)
        self.is_connected = True
        self.node.ledger.note("connected", broker=self._broker)
        self.joined()

    async def _reconnect(self, pause: float) -> None:
        await self.node.clock.until(self.node.clock.now() + pause)
        while not self.is_connected:
            try:
                await self._connect()
            except OSError:
                await asyncio.sleep(_RECONNECT_AFTER)
