"""Lists the messages that have not arrived, each with its cause."""

from collections.abc import Iterator
from dataclasses import dataclass

from motebed.results.causes.case import Case
from motebed.results.causes.cause import Cause
from motebed.results.causes.evidence import Evidence
from motebed.results.causes.inquiry import explain_any
from motebed.results.counts import Counts
from motebed.results.open_messages import OpenMessages
from motebed.results.routes import Pair, Routes


@dataclass(frozen=True)
class Loss:
    """Describes a message that never reached one of its receivers. It is a row of lost.csv."""

    message: str
    sender: str
    receiver: str
    sent_at: float
    acked: bool
    why: str
    cause: str = Cause.UNKNOWN
    name: str | None = None
    """For a tracked message, the id or the payload by which its own program knows it."""


def explain_losses(
    messages: OpenMessages, routes: Routes, evidence: Evidence
) -> Iterator[tuple[Loss, tuple[Pair, Counts], Case]]:
    """Yields each receiver that still awaits a message, with its flow and the case that explains it."""
    served = routes.served_pairs()
    for key, message in messages.items():
        route = routes.all[message.route]
        for receiver in message.awaited_by:
            pair, _ = flow = route.flows[receiver]
            facts = len(route.flows), served[receiver, pair.reach], route.bridges.get(receiver, ())
            nodes = evidence.layout.nodes_of(receiver)
            case, (cause, why) = explain_any(
                Case(evidence, message, pair.as_seen_by(n), *facts) for n in nodes
            )
            when = message.sent_at, message.acked
            yield Loss(key, message.sender, receiver, *when, why, cause, message.name), flow, case
