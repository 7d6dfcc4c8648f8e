"""Holds the rules that `inquiry` tries last, which name a cause because nothing else is left."""

import math

from motebed.results.causes.case import Case
from motebed.results.causes.cause import Cause, Finding

_HOW_IT_DROPS = {
    Cause.LINK_LOSS: "lost packets",
    Cause.LINK_OVERFLOW: "had a full queue",
    Cause.CORRUPTED: "damaged packets",
}


def full_queue_times(case: Case) -> list[float]:
    """Returns when the broker began to drop the receiver's messages, on the connection that this one met."""
    if not case.downstream or case.downstream[0] in case.evidence.names_drops:
        return []
    broker, *clients = case.downstream
    # Mosquitto says so only once, until the client connects again.
    opened = max((each.opened for each in case.downlinks if each.opened <= case.since), default=-math.inf)
    ends = min((each.opened for each in case.downlinks if each.opened > case.since), default=math.inf)
    times = (time for client in clients for time in case.evidence.full_queues.get((broker, client), ()))
    return [time for time in times if opened <= time <= ends]


def full_queue(case: Case) -> Finding:
    return Cause.QUEUE_FULL, f"the queue of {case.downstream[0]} for {case.receiver} was full"


def unnamed_drops(case: Case) -> set[Cause]:
    """Returns how the links that its datagrams crossed dropped packets without saying which."""
    legs = [] if case.is_handed_over or (case.uplinks and len(case.upstream) < 3) else [case.upstream[:2]]
    if not case.wanted and len(case.upstream) > 2:
        legs.append(case.upstream[1:])
    if len(case.downstream) > 2 and not case.is_repeated_downstream:
        legs.append(case.downstream[1:])
    causes, is_tracked = set(), case.sender in case.evidence.tracked
    for link in (link for leg in legs for link in case.evidence.links_along(leg, both_ways=False)):
        if (link.unnamed or is_tracked) and link.overflowed != 0:
            causes.add(Cause.LINK_OVERFLOW)
        if (link.unnamed or is_tracked) and link.overflowed != link.dropped:
            causes.add(Cause.LINK_LOSS)
        if is_tracked and link.corrupted:
            causes.add(Cause.CORRUPTED)
    return causes


def held_by_gateway(case: Case) -> Finding | None:
    """Explains a message that a gateway had neither passed on nor given up."""
    gateways = [each for each in case.upstream[1:-1] if each in case.evidence.holders]
    if case.is_handed_over or not gateways:
        return None
    deaths = (each for each in case.incidents_on(gateways) if each.is_death and each.start >= case.since)
    if death := next(deaths, None):
        return case.blame(death, "{}, and still held it")
    return Cause.UNDER_WAY, f"{gateways[0]} was still trying to deliver it when the run ended"


def by_elimination(case: Case) -> Finding | None:
    """Names the one thing left that is known to have dropped such messages."""
    causes = unnamed_drops(case)
    if len(causes) == 1:
        cause = causes.pop()
        return cause, f"a link on its way {_HOW_IT_DROPS[cause]}, and nothing else could have dropped it"
    if Cause.CORRUPTED in causes:
        return Cause.UNKNOWN, "a link either damaged it or dropped it: its packets do not show which"
    if causes:
        return Cause.UNKNOWN, "a link dropped it, by its `loss` or by its full `queue`: tc does not say which"
    if full_queue_times(case):
        return full_queue(case)
    return None


def after_a_break(case: Case) -> Finding | None:
    """Explains a message that set out after its flow was cut off, and before any had got through again."""
    legs = case.downstream, *([] if case.is_handed_over and case.wanted else [case.upstream])
    sent_at = case.message.sent_at
    earlier = (
        each for leg in legs for each in case.incidents_on(leg) if each.cause and each.start <= case.since
    )
    last = max(earlier, key=lambda each: each.start, default=None)
    if last is None or any(last.start < resumed < sent_at for resumed in case.pair.resumptions):
        return None
    return case.blame(last, "{}, and nothing had got through since")


def after_a_death(case: Case) -> Finding | None:
    """Explains a message that went into what a dead program had left behind."""
    if case.is_handed_over:
        return None
    deaths = [each for each in case.incidents_on(case.upstream) if each.is_death]
    for death in deaths:
        if death.node != case.sender and death.start <= case.since:
            if case.message.readings is not None:
                return case.blame(death, "{}, and the proxy went on notifying its old address")
            if case.pair.newest < death.start:
                return case.blame(death, "{}, and nothing has arrived since")
        elif case.uplinks and death.start >= case.since and not case.is_overtaken(death.start):
            return case.blame(death, "{}, before its connection had carried it")
    return None


def route_unknown(case: Case) -> Finding | None:
    """Explains a message that set out before the brokers of an overlay knew who wanted it."""
    if not case.overlay:
        return None
    incidents = [each for each in case.threats(case.overlay) if each.start <= case.since]
    if incidents and not case.is_overtaken():
        return Cause.UNDER_WAY, f"the brokers had not caught up after {incidents[-1]}"
    if incidents or any(0 < each.subscribed <= case.since for each in case.downlinks):
        return Cause.NOT_SUBSCRIBED, f"{case.overlay[0]} had not yet heard that {case.receiver} wants it"
    return None


def died_with_sender(case: Case) -> Finding | None:
    """Explains a message that a user's program counted as sent, and may still have held when it died."""
    if case.is_handed_over or case.is_sending_declared:
        return None
    deaths = (each for each in case.incidents_on([case.sender]) if each.is_death and each.start >= case.since)
    death = next(deaths, None)
    if death is None or case.is_overtaken(death.start):
        return None
    return case.blame(death, "{}, and nothing that it had sent since this had arrived")


def ahead_of_its_connection(case: Case) -> Finding | None:
    """Explains a message that went right behind a CONNECT, and so arrived before its sender knew."""
    sent_at = max(case.message.sent_at, case.message.resent_at)
    if case.message.acked and any(sent_at < each.subscribed <= case.since for each in case.downlinks):
        return Cause.NOT_SUBSCRIBED, f"{case.receiver} subscribed only while the sender was reconnecting"
    return None
