"""Finds the first message that counts against an expectation, so that the user can ask for its story."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from operator import itemgetter

from motebed.results.causes.cause import Cause
from motebed.results.expectations import Expectation
from motebed.results.folder import RunFolder
from motebed.results.layout import Layout
from motebed.results.ledger import split_id
from motebed.results.ledger_reader import LedgerReader, Record
from motebed.results.losses import Loss
from motebed.results.tally import Tally

Offence = tuple[float, str, str, str]
"""The time by which the first is chosen, the message, its sender and its receiver."""

_OF_LOSSES: dict[str, Callable[[Loss], bool]] = {
    **dict.fromkeys(("lost", "delivered", "delivery_ratio", "delivery_of_generated"), lambda loss: True),
    "acked_lost": lambda loss: loss.acked,
    "under_way": lambda loss: loss.cause == Cause.UNDER_WAY,
}
_MORE_IS_BETTER = ("delivered", "delivery_ratio", "delivery_of_generated")
_OF_LATENCY = ("latency_mean", "latency_p50", "latency_p99")
_OF_RECOVERY = ("recovery_time", "failover_time")
_OF_RETRANSMISSIONS = ("retransmissions", "retransmissions_per_message")


def first_offender(
    expectation: Expectation, value: float, nodes: Collection[str] | None, tally: Tally, folder: RunFolder
) -> tuple[str | None, str | None]:
    """Returns the first message that helped to break an expectation, and its receiver if the run has several.

    `nodes` are those whose metric it judges. No message is to blame for a value that is too good.
    """
    is_good = (
        value > expectation.bound if expectation.metric in _MORE_IS_BETTER else value < expectation.bound
    )
    wants_worse = "<" if expectation.metric in _MORE_IS_BETTER else ">"
    if is_good or wants_worse in expectation.operator:
        return None, None
    offences = _offences(expectation, tally, folder)
    own = (each for each in offences if nodes is None or _concerns(each, nodes, tally.layout))
    if (first := min(own, key=itemgetter(0), default=None)) is None:
        return None, None
    _, message, sender, receiver = first
    return message, receiver if receiver != sender and len(tally.layout.wanted) > 1 else None


def _concerns(offence: Offence, nodes: Collection[str], layout: Layout) -> bool:
    """Says whether one of the nodes is the message's sender, its receiver, or declared to lie between."""
    _, _, sender, receiver = offence
    declared = [*layout.wanted.get(receiver, {}).values(), *filter(None, [layout.sends.get(sender)])]
    between = (name for each in declared for name in (each.broker, each.via))
    return any(name in nodes for name in (sender, *layout.nodes_of(receiver), *between))


def _offences(expectation: Expectation, tally: Tally, folder: RunFolder) -> Iterable[Offence]:
    metric, bound = expectation.metric, expectation.bound
    if counts := _OF_LOSSES.get(metric):
        return (_of_loss(loss) for loss in tally.losses() if counts(loss))
    if metric in ("duplicates", "misdelivered"):
        rows = tally.duplicates if metric == "duplicates" else tally.misdelivered
        return ((time, message, sender, receiver) for message, sender, receiver, time in rows)
    if metric in _OF_LATENCY:
        return _late(folder, lambda sent_at, now: now - sent_at >= bound and now > sent_at)
    if metric in _OF_RECOVERY and (onsets := tally.outages.onsets):
        return _unrecovered(tally, folder, onsets, bound)
    if metric in _OF_RETRANSMISSIONS:
        records = LedgerReader(folder.ledger).new_records()
        copies = (
            each for each in records if each.event == "retransmitted" and each.t >= tally.outages.warmup
        )
        return ((each.t, each.id, each.node, each.node) for each in copies)
    return ()


def _of_loss(loss: Loss) -> Offence:
    return loss.sent_at, loss.message, loss.sender, loss.receiver


def _unrecovered(tally: Tally, folder: RunFolder, onsets: list[float], bound: float) -> Iterator[Offence]:
    """Yields the messages from after a fault that were lost, or that came later than `bound` after it."""

    def is_late(sent_at: float, now: float) -> bool:
        onset = max((time for time in onsets if time <= sent_at), default=math.inf)
        return sent_at < onset + bound <= now

    yield from (_of_loss(loss) for loss in tally.losses() if loss.sent_at >= onsets[0])
    yield from _late(folder, is_late)


def _late(folder: RunFolder, is_late: Callable[[float, float], bool]) -> Iterator[Offence]:
    """Reads the ledger again, and yields the first arrivals that are late by when they were sent and came."""
    found: list[Offence] = []

    def note(record: Record, sent_at: float) -> None:
        if is_late(sent_at, record.t):
            found.append((sent_at, record.id, split_id(record.id)[0], record.node))

    again = Tally()
    again.on_first_arrival = note
    try:
        for record in LedgerReader(folder.ledger).new_records():
            again.add((record,))
            yield from found
            found.clear()
    finally:
        again.close()
