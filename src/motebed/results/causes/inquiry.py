"""Names the cause of a loss by trying rules, the surest first.

Each answers only if the ledger bears it out.
"""

import math
from collections.abc import Callable, Iterable

from motebed.results.causes import interruptions
from motebed.results.causes.case import Case
from motebed.results.causes.cause import DISCARDED_WITH_SESSION, Cause, Finding
from motebed.results.causes.last_resorts import (
    after_a_break,
    after_a_death,
    ahead_of_its_connection,
    by_elimination,
    died_with_sender,
    full_queue,
    full_queue_times,
    held_by_gateway,
    route_unknown,
    unnamed_drops,
)
from motebed.results.causes.obstacles import kept_away
from motebed.results.causes.on_air import lost_unnamed, with_radio

_WEAK = Cause.UNKNOWN, Cause.UNDER_WAY
_LASTING = (
    Cause.LINK_DOWN,
    Cause.NOT_SUBSCRIBED,
    Cause.NOT_CONNECTED,
    Cause.DISCONNECTED,
    Cause.MOVED,
    Cause.SENDER_DIED,
    Cause.BROKER_DIED,
    Cause.GATEWAY_DIED,
    Cause.RECEIVER_DIED,
    Cause.POWER_OFF,
    Cause.CONNECTION_RESET,
    Cause.NAT_TIMEOUT,
    Cause.NAT_REBIND,
    Cause.NAT_BLOCKED,
    Cause.DNS_FAILED,
    Cause.STALE_ADDRESS,
    Cause.ACCEPT_LIMIT,
    Cause.SESSION_EXPIRED,
    Cause.OUT_OF_RANGE,
    Cause.RELAY_DIED,
)
_NO_RETRY_HELPS = Cause.NAT_TIMEOUT, Cause.NAT_REBIND, Cause.NAT_BLOCKED, Cause.TOO_LARGE


def explain(case: Case) -> Finding:
    """Names the cause for one lost pair."""
    for rule in _RULES:
        if finding := rule(case):
            break
    else:
        took = f"{case.upstream[-1]} took it, and nothing shows what happened then"
        finding = Cause.UNKNOWN, took if case.is_handed_over else "nothing shows what happened to it"
    return kept_away(case, finding[0]) or with_radio(case, finding)


def explain_any(cases: Iterable[Case]) -> tuple[Case, Finding]:
    """Names the cause for a message that any one of several receivers could have got.

    The broker gave it to one that had a subscription then, so what befell those counts first.
    """
    found = [(case, explain(case)) for case in cases]
    if len(found) == 1:
        return found[0]
    return min(found, key=lambda each: (not _was_subscribed(each[0]), each[1][0] in _WEAK))


def _was_subscribed(case: Case) -> bool:
    """Says whether the broker may have thought so. It learns of a connection's end later than its client."""
    earlier = [each for each in case.downlinks if each.subscribed <= case.since]
    if not earlier or earlier[-1].is_lasting:
        return bool(earlier)
    # A host that loses its power closes nothing.
    deaths = (
        each.start
        for each in case.incidents_on([case.receiver])
        if each.is_death and each.cause is not Cause.POWER_OFF
    )
    return not any(earlier[-1].opened < time <= case.since for time in deaths)


def is_cut_off(case: Case, cause: str) -> bool:
    """Says whether the pair's data had stopped for good, and not just lost its last message by chance."""
    if case.is_overtaken():
        return False
    legs = case.upstream_at(math.inf), case.downstream_at(math.inf), case.bridged
    return cause in _LASTING or any(case.blocker(leg) for leg in legs)


def _given_up(case: Case) -> Finding | None:
    """Explains a message that a node recorded as dropped, and looks for an outage behind that."""
    drops, message = case.message.drops, case.message
    if not drops:
        return None
    concerned = (case.receiver, "", *case.downstream, *(each.owner for each in case.bridges))
    note = next((drops[name] for name in concerned if name in drops), None)
    if note is None or note[0] < message.resent_at:
        return None
    time, named, why = note
    cause = Cause(named) if named in list(Cause) else Cause.DROPPED
    if why == DISCARDED_WITH_SESSION:
        return None if case.is_handed_over else interruptions.behind_session_end(case, time)
    if cause == Cause.GAVE_UP and case.is_handed_over:
        return None
    if cause not in (Cause.NOT_CONNECTED, Cause.GAVE_UP):
        return cause, why
    is_upstream = "" in drops and case.receiver not in drops
    stops = case.upstream_at(time) if is_upstream else case.overlay or case.downstream
    root = interruptions.behind_outage(case, stops, message.sent_at if cause == Cause.GAVE_UP else time, time)
    if cause == Cause.GAVE_UP:
        if blocked := _blocked_packet(case):
            return blocked[0], f"{blocked[1]}: {why}"
        if root and root.cause and root.end >= message.sent_at:
            return case.blame(root, f"{{}}: {why}")
        if not root and (broken := after_a_break(case)):
            return broken
        return cause, f"{why}, after {root}" if root and root.end >= message.sent_at else why
    failure = case.evidence.failures.get((case.sender, case.target))
    if failure and failure.cause == Cause.REFUSED and failure.t <= time:
        return Cause.REFUSED, f"{case.upstream_at(time)[-1]} turned the sender away: {failure.why}"
    if root:
        return case.blame(root, f"{{}}: {why}")
    has_connected = not case.uplinks or case.uplinks[0].opened <= time
    lossy = interruptions.lossy_link(case, stops, why) if has_connected else None
    return lossy or (cause, why)


def _blocked_packet(case: Case) -> Finding | None:
    """Explains a message whose last copy met what any further copy would meet too."""
    notes = (case.message.lost_packets or {}).values()
    last = (note for note in notes if note[0] >= case.message.resent_at and note[1] in _NO_RETRY_HELPS)
    return next(((Cause(cause), why) for _, cause, why in last), None)


def _untracked(case: Case) -> Finding | None:
    if case.receiver in case.evidence.outside and (case.message.acked or not case.wants_ack):
        return Cause.UNTRACKED, f"{case.receiver} is an outside program, whose arrivals are not recorded"
    return None


def _held_by_sender(case: Case) -> Finding | None:
    """Explains a message that its sender still held."""
    message = case.message
    if case.is_handed_over or case.sending not in ("repeats", "waits"):
        return None
    if not case.wants_ack and message.lost_packets:
        return None
    own = case.threats([case.sender])
    death = next((each for each in own if each.is_death and each.start >= message.sent_at), None)
    if (
        case.sending == "waits"
        and case.since <= (death.start if death else math.inf)
        and case.since < math.inf
    ):
        return None
    if death:
        return case.blame(death, "{}, and still held it")
    if case.is_overtaken():
        return None
    stops = case.upstream_at(math.inf)
    failure = case.evidence.failures.get((case.sender, case.target))
    if blocker := case.blocker(stops):
        return case.blame(blocker)
    if failure and failure.cause == Cause.REFUSED:
        return Cause.REFUSED, f"{stops[-1]} turned the sender away: {failure.why}"
    if failure and failure.cause == Cause.GAVE_UP:
        words = "the sender does not reconnect"
        root = interruptions.behind_outage(case, case.upstream_at(failure.t), failure.t, failure.t)
        return case.blame(root, f"{{}}, and {words}") if root else (Cause.GAVE_UP, words)
    still_trying = Cause.UNDER_WAY, "its sender was still trying to deliver it when the run ended"
    stuck = _blocked_packet(case) or interruptions.thrown_out(case, stops) or _receiver_refused(case)
    return stuck or still_trying


def _receiver_refused(case: Case) -> Finding | None:
    """Explains a message that no longer drain would have brought, since its receiver cannot connect."""
    failure = case.evidence.failures.get((case.receiver, case.wanted.broker if case.wanted else None))
    if failure and failure.cause == Cause.REFUSED:
        return Cause.REFUSED, f"{case.receiver} was turned away: {failure.why}"
    return None


def _lost_packet(case: Case) -> Finding | None:
    """Explains a message whose last copy a link recorded as lost."""
    lost, message = case.message.lost_packets, case.message
    if not lost:
        return None
    targets = [] if case.is_handed_over else case.upstream[1:]
    note = next((lost[name] for name in targets if name in lost and lost[name][0] >= message.resent_at), None)
    if case.wanted and not case.is_repeated_downstream:
        note = lost.get(case.receiver, note)
    return (Cause(note[1]), note[2]) if note else None


def _turned_away(case: Case) -> Finding | None:
    """Explains a message that came when the broker had said that it was dropping them."""
    reached_by = case.message.acked_at if case.message.acked else case.since
    if not any(time <= reached_by for time in full_queue_times(case)):
        return None
    if case.is_overtaken() or interruptions.is_away(case, case.since):
        return full_queue(case)
    return Cause.UNKNOWN, f"it was either in the full queue of {case.downstream[0]}, or dropped from it"


def _stuck_on_bridge(case: Case) -> Finding | None:
    """Explains a message that found no room in a bridge's queue, or whose bridge was turned away."""
    for bridge in case.bridges if case.is_handed_over else ():
        name = f"the bridge from {bridge.source} to {bridge.target}"
        failure = case.evidence.failures.get((bridge.owner, bridge.remote))
        if failure and failure.cause == Cause.REFUSED and not case.is_overtaken():
            return Cause.REFUSED, f"{name} was turned away: {failure.why}"
        times = case.evidence.full_queues.get((bridge.source, bridge.owner), ())
        if bridge.source not in case.evidence.names_drops and any(
            time <= case.message.acked_at for time in times
        ):
            return Cause.QUEUE_FULL, f"the queue of {name} was full"
    return None


def _interrupted(case: Case) -> Finding | None:
    """Blames whatever stopped it first, on any leg."""
    found = []
    if not case.is_handed_over or not case.wanted:
        # Twice the slowest message leaves room for one that was slower than all that arrived.
        slowest = max(case.pair.counts.latencies, default=math.inf) / 1e6
        longest_transit = 2 * slowest if case.sending == "once" else math.inf
        uplink = interruptions.on_uplink(case) if case.uplinks else None
        has_datagrams = not case.uplinks or len(case.upstream) > 2
        found += [
            uplink,
            interruptions.on_the_way(case, case.upstream, longest_transit) if has_datagrams else None,
        ]
    if case.overlay:
        found.append(interruptions.in_overlay(case))
    found += (interruptions.on_bridge(case, bridge) for bridge in case.bridges)
    if case.receiving == "latest":
        # It fetches what the broker has, so only what wipes that, or lasts, can keep a value from it.
        found.append(interruptions.on_fetching(case))
    elif case.wanted:
        found.append(interruptions.on_downlink(case) if case.downlinks or _never_subscribed(case) else None)
        if not case.downlinks or (case.wanted.via and not case.is_repeated_downstream):
            found.append(interruptions.on_the_way(case, case.downstream, math.inf))
    first = min(filter(None, found), key=lambda dated: dated[0], default=None)
    return first[1] if first else None


def _never_subscribed(case: Case) -> bool:
    """Says whether a receiver that would have recorded a connection made none."""
    return case.receiving is not None


def _replaced(case: Case) -> Finding | None:
    """Explains a value of which only the latest is passed on."""
    if "latest" not in (case.sending, case.receiving):
        return None
    if case.pair.last_sent > case.message.sent_at:
        return Cause.REPLACED, f"a newer value took its place before {case.receiver} had got it"
    if case.receiving == "latest" and case.message.acked:
        return Cause.NOT_FETCHED, f"{case.receiver} made no check after this last value"
    return None


def _expired(case: Case) -> Finding | None:
    """Explains a message whose time ran out before any later one had arrived."""
    return _expired_by(case, case.pair.arrived_at) if case.is_overtaken() else _expired_in_the_end(case)


def _expired_in_the_end(case: Case) -> Finding | None:
    """Explains a message that may have been passed over: Mosquitto lets new ones overtake its queue."""
    return _expired_by(case, case.evidence.ended_at or math.inf)


def _expired_by(case: Case, time: float) -> Finding | None:
    """Explains a message that a broker queued, if its time had run out by then.

    Mosquitto discards it without a word, so this holds only where nothing else has stopped it.
    """
    expiry, has_reached_broker = case.message.expiry, case.is_handed_over or case.is_overtaken()
    is_queued = has_reached_broker and (case.is_repeated_downstream or case.bridges)
    if not expiry or not is_queued or time < case.since + expiry:
        return None
    return Cause.EXPIRED, f"its {expiry:g} s ran out while it was queued for {case.receiver}"


def _still_moving(case: Case) -> Finding | None:
    if case.is_overtaken():
        return None
    evidence, wanted = case.evidence, case.wanted
    legs = [case.overlay, case.bridged, case.downstream_at(math.inf)]
    if not case.is_handed_over or not wanted:
        legs.append(case.upstream)
    for leg in filter(None, legs):
        # A moved client still addresses the broker that it knows.
        ends = {*leg, case.target, wanted.broker if wanted else ""}
        if any(other in evidence.backlogs.get(node, ()) for node in leg for other in ends):
            return Cause.UNDER_WAY, f"data from {leg[0]} to {leg[-1]} was still on its way when the run ended"
        if any(link.held for link in evidence.links_along(leg, both_ways=False)) and not unnamed_drops(case):
            return Cause.UNDER_WAY, f"a link from {leg[0]} to {leg[-1]} still held packets when the run ended"
    # A gateway keeps a sleeper's messages whatever their expiry.
    if case.receiving != "sleeps" and (expired := _expired(case)):
        return expired
    for bridge in case.bridges:
        if all(each.ended < math.inf for each in evidence.connections_of(bridge)):
            return (
                Cause.UNDER_WAY,
                f"{bridge.source} kept it for its bridge to {bridge.target}, which was down",
            )
    last = case.downlinks[-1] if case.downlinks else None
    if interruptions.is_kept(case, last) and interruptions.is_away(case, math.inf):
        kept = f"{case.downstream[0]} kept it for {case.receiver}, which was not back yet"
        return _receiver_refused(case) or (Cause.UNDER_WAY, kept)
    is_discarded = case.message.dropped_because == DISCARDED_WITH_SESSION
    if case.sending == "repeats" and case.message.awaits_ack and not is_discarded:
        return Cause.UNDER_WAY, "its sender was still trying to deliver it when the run ended"
    if wanted and wanted.via and (case.receiving == "sleeps" or case.is_repeated_downstream):
        return Cause.UNDER_WAY, f"{wanted.via} still kept it for {case.receiver} when the run ended"
    return None


_RULES: tuple[Callable[[Case], Finding | None], ...] = (
    _given_up,
    _untracked,
    _held_by_sender,
    _lost_packet,
    _turned_away,
    _stuck_on_bridge,
    _interrupted,
    _replaced,
    lost_unnamed,
    _still_moving,
    _expired,
    after_a_break,
    after_a_death,
    by_elimination,
    held_by_gateway,
    route_unknown,
    _expired_in_the_end,
    died_with_sender,
    ahead_of_its_connection,
)
