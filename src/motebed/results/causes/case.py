"""Describes one lost pair for the rules: where its message went, and what was going on there."""

import math
from collections.abc import Sequence
from functools import cached_property

from motebed.bridges import Bridge
from motebed.fault_kinds import Effect
from motebed.results.causes.cause import Cause, Finding
from motebed.results.causes.evidence import Connection, Evidence
from motebed.results.causes.incidents import Hop, Incident
from motebed.results.ledger_reader import Record
from motebed.results.open_messages import OpenMessage
from motebed.results.routes import Pair


class Case:
    def __init__(
        self,
        evidence: Evidence,
        message: OpenMessage,
        pair: Pair,
        receivers: int,
        served: Sequence[Pair],
        bridges: Sequence[Bridge] = (),
    ) -> None:
        """Opens the case of one receiver of a message that was meant for `receivers` nodes.

        `served` are the pairs over which a broker has delivered anything to this receiver.
        """
        self.evidence = evidence
        self.message = message
        self.pair = pair
        self.sender, self.receiver = pair.sender, pair.receiver
        self.target = pair.broker or pair.receiver
        """The node that the sender addresses."""
        self.wants_ack = message.acked or message.awaits_ack
        self.is_handed_over = message.acked or (bool(pair.broker) and len(message.awaited_by) < receivers)
        """Whether it got as far as its broker or server, which acknowledged it or passed it on to someone."""
        self.bridges = bridges
        """The bridges from the sender's broker to the receiver's."""
        self._served = served
        self._layout = evidence.layout

    @cached_property
    def sending(self) -> str:
        """How the sender treats a message, as a value of `ledger.Sending`."""
        if sends := self._layout.sends.get(self.sender):
            return str(sends.how)
        return "repeats" if self.wants_ack and (self.message.resent_at or self.uplinks) else "once"

    @property
    def is_sending_declared(self) -> bool:
        """Whether the sender has said how it treats messages, as every built-in role does."""
        return self.sender in self._layout.sends

    @cached_property
    def wanted(self) -> Record | None:
        """The record in which the receiver asked the broker for messages, or None if there is no broker."""
        return self._layout.wanted[self.receiver][self.pair.reach] if self.pair.broker else None

    @property
    def receiving(self) -> str | None:
        """Whether the receiver `listens`, `sleeps` or fetches only the `latest` value, if it has said."""
        return self.wanted.how if self.wanted else None

    @cached_property
    def uplinks(self) -> list[Connection]:
        return self.evidence.connections(self.sender, self.target, subscribing=False)

    @cached_property
    def downlinks(self) -> list[Connection]:
        broker = self.wanted.broker if self.wanted else None
        return self.evidence.connections(self.receiver, broker, subscribing=True) if broker else []

    @cached_property
    def since(self) -> float:
        """The earliest time that its last copy can have left the sender, or infinity if none did."""
        message = self.message
        left = max(message.sent_at, message.resent_at)
        if message.acked:
            return max([left, *(c.opened for c in self.uplinks if c.opened <= message.acked_at)])
        if self.sending == "waits":
            return next((max(left, c.opened) for c in self.uplinks if c.ended > left), math.inf)
        return left

    @cached_property
    def upstream(self) -> list[str]:
        return self.upstream_at(self.since)

    def upstream_at(self, time: float) -> list[str]:
        return self._layout.upstream(self.sender, self.target, time)

    @cached_property
    def downstream(self) -> list[str]:
        return self.downstream_at(self.since)

    def downstream_at(self, time: float) -> list[str]:
        return self._layout.downstream(self.receiver, self.pair.reach, time) if self.wanted else []

    @cached_property
    def overlay(self) -> list[str]:
        """The brokers that the message may have crossed, from the sender's to the receiver's."""
        first, last = self.upstream[-1], self.downstream[0] if self.downstream else None
        joined = self._layout.overlays.get(first, [])
        if first == last or last not in joined:
            return []
        return [first, *(broker for broker in joined if broker not in (first, last)), last]

    @property
    def bridged(self) -> list[str]:
        """The brokers that its bridges join, from the sender's to the receiver's."""
        return [self.bridges[0].source, *(each.target for each in self.bridges)] if self.bridges else []

    @property
    def is_repeated_downstream(self) -> bool:
        return self.wants_ack and any(connection.qos for connection in self.downlinks)

    def is_overtaken(self, by: float = math.inf) -> bool:
        """Says whether a later message had arrived by then. What came after that cannot have lost it."""
        sent_at = self.message.sent_at
        if self.pair.arrived_at == -math.inf and sent_at < by < math.inf:
            # Nothing of this sender's ever came, as under an ACL, so others' messages must tell.
            return any(other.is_overtaken(sent_at, by) for other in self._served)
        return self.pair.is_overtaken(sent_at, by)

    def incidents_on(self, stops: Sequence[str]) -> list[Incident]:
        origins = None, self.pair.broker, self.wanted.broker if self.wanted else None
        found = self.evidence.incidents_on(stops, self._dialled_on(stops))
        return [each for each in found if each.origin in origins]

    @cached_property
    def dialled(self) -> list[Hop]:
        """The sender and any subscribing receiver, each with the server that it addresses."""
        return [(self.sender, self.target), *([(self.receiver, self.wanted.broker)] if self.wanted else [])]

    def _dialled_on(self, stops: Sequence[str]) -> list[Hop]:
        return [hop for hop in self.dialled if hop[0] in stops] if len(stops) > 1 else []

    def threats(self, stops: Sequence[str]) -> list[Incident]:
        """Returns the incidents on these nodes and between them that began before it was overtaken."""
        return [each for each in self.incidents_on(stops) if not self.is_overtaken(each.start)]

    def blocker(self, stops: Sequence[str]) -> Incident | None:
        """Returns the first incident that still stopped everything along `stops` when the run ended."""
        dialled = self._dialled_on(stops)
        found = (each for each in self.threats(stops) if self.evidence.blocks_at_end(each, stops, dialled))
        return None if self.is_overtaken() else next(found, None)

    def blame(self, incident: Incident, words: str = "{}") -> Finding:
        """Returns a finding that blames an incident, whose description takes the place of `{}` in `words`."""
        return self._cause_of(incident), words.replace("{}", str(incident), 1)

    def _cause_of(self, incident: Incident) -> Cause:
        if incident.cause:
            return incident.cause
        if incident.what == "move":
            return Cause.MOVED
        if incident.effect is Effect.JAM:
            return Cause.JAMMED
        if incident.is_damage:
            return Cause.CORRUPTED
        if incident.node is None:
            return Cause.LINK_LOSS if incident.what == "blackout" else Cause.LINK_DOWN
        if incident.node in (self.sender, self.receiver):
            return Cause.SENDER_DIED if incident.node == self.sender else Cause.RECEIVER_DIED
        is_gateway = incident.node in (*self.upstream[1:-1], *self.downstream[1:-1])
        is_broker = incident.node in self.evidence.brokers
        return Cause.GATEWAY_DIED if is_gateway and not is_broker else Cause.BROKER_DIED
