"""Finds the incident, or the broken connection, that cut a message off on one leg of its way."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from motebed.bridges import Bridge
from motebed.fault_kinds import Effect
from motebed.results.causes.case import Case
from motebed.results.causes.cause import (
    CLOSED_BY_CLIENT,
    DISCARDED_WITH_SESSION,
    LEFT_BY_CLIENT,
    Cause,
    Finding,
)
from motebed.results.causes.evidence import Connection
from motebed.results.causes.incidents import Incident
from motebed.results.causes.on_air import broken_on_air

Dated = tuple[float, Finding]
"""A finding, with the time from which it would have stopped the message."""

_ENDS_THAT_SHOW_REFUSAL = 3


@dataclass(frozen=True)
class _Gap:
    """Describes a time in which a client had no connection, or no subscription."""

    before: Connection | None
    after: Connection | None
    start: float
    end: float
    incidents: list[Incident]
    """The incidents that may have begun the gap or kept it open."""


def _gaps(case: Case, stops: Sequence[str], connections: list[Connection], *, down: bool) -> Iterator[_Gap]:
    """Yields, in order, the gaps between connections that were not over when the message set out."""
    incidents = case.incidents_on(stops)
    useful = [each for each in connections if not down or each.subscribed < math.inf]
    for before, after in zip([None, *useful], [*useful, None], strict=True):
        end = math.inf if after is None else after.subscribed if down else after.opened
        # On ideal links a subscription and a message come in one instant, in either order.
        if end < case.since or (end == case.since and not down):
            continue
        opened = before.opened if before else -math.inf
        # What befalls a connection at once after set-up bears the same time as its opening.
        ending = (
            each
            for each in incidents
            if each.ends_connections and (each.start > opened or (each.cause and each.start == opened == 0))
        )
        first = next(ending, None)
        start = min(before.ended, first.start if first else math.inf) if before else -math.inf
        if start == math.inf:
            continue
        found = [each for each in incidents if each.start <= end and each.end >= opened]
        if first and first.start == start:
            # The connection had outlived the others.
            found = [each for each in found if each.end >= start]
        yield _Gap(before, after, start, end, found)


def _root(case: Case, incidents: list[Incident]) -> Incident | None:
    """Returns the first incident that was in force when the message set out, or began in time to catch it."""
    live = [each for each in incidents if each.end > case.since or each.start >= case.since]
    live = [each for each in live if not case.is_overtaken(each.start)]
    # A move is the answer to any fault beside it.
    return next((each for each in live if each.what != "move"), live[0] if live else None)


def _last_before(case: Case, incidents: list[Incident]) -> Incident | None:
    earlier = [each for each in incidents if each.start <= case.since]
    faults = [each for each in earlier if each.what != "move"]
    return max(faults or earlier, key=lambda each: each.end, default=None)


def _dated(case: Case, incident: Incident) -> Dated:
    return max(incident.start, case.since), case.blame(incident)


def lossy_link(case: Case, stops: Sequence[str], what: str) -> Finding | None:
    """Blames a radio, or the link that dropped most, for a connection that no fault has ended."""
    links = (
        link for link in case.evidence.links_along(stops, both_ways=True) if link.dropped or link.corrupted
    )
    worst = max(links, key=lambda link: (link.dropped + link.corrupted) / link.packets, default=None)
    if on_air := broken_on_air(case, stops, what, has_rival=worst is not None):
        return on_air
    if worst is None:
        return None
    if worst.corrupted > worst.dropped:
        return (
            Cause.CORRUPTED,
            f"{what}, on a link from {worst.source} to {worst.target} that damaged packets",
        )
    cause = Cause.LINK_OVERFLOW if 2 * (worst.overflowed or 0) > worst.dropped else Cause.LINK_LOSS
    return cause, f"{what}, on a link from {worst.source} to {worst.target} that dropped packets"


def _broken(case: Case, gap: _Gap, stops: Sequence[str], client: str) -> Dated:
    reason = f" ({gap.before.why})" if gap.before and gap.before.why else ""
    words = f"the connection of {client} ended{reason}"
    if client in case.evidence.share_an_id:
        return max(gap.start, case.since), (Cause.DISCONNECTED, f"{words}: another node uses its client id")
    return max(gap.start, case.since), lossy_link(case, stops, words) or (Cause.DISCONNECTED, words)


def thrown_out(case: Case, stops: Sequence[str]) -> Finding | None:
    """Explains a sender whose last connections were all ended, over a sound way, before anything arrived."""
    last = [each for each in case.uplinks if each.ended < math.inf][-_ENDS_THAT_SHOW_REFUSAL:]
    if len(last) < _ENDS_THAT_SHOW_REFUSAL or case.pair.arrived_at > last[0].opened:
        return None
    # The next would have ended by now, too.
    longest = max(each.ended - each.opened for each in last)
    if case.uplinks[-1].ended == math.inf and case.uplinks[-1].opened + 2 * longest < (
        case.evidence.ended_at or 0
    ):
        return None
    if any(each.end >= last[0].opened for each in case.incidents_on(stops)) or lossy_link(case, stops, ""):
        return None
    words = f"{stops[-1]} ended each new connection of {case.sender} ({last[-1].why})"
    if case.sender in case.evidence.share_an_id:
        return Cause.DISCONNECTED, f"{words}: another node uses its client id"
    return Cause.REFUSED, words


def _is_by_choice(gap: _Gap) -> bool:
    """Says whether a program simply had no connection then, as one that opens one for each message has."""
    return gap.before.why in (CLOSED_BY_CLIENT, LEFT_BY_CLIENT) if gap.before else gap.after is not None


def on_uplink(case: Case) -> Dated | None:
    """Finds what broke the sender's connection, into which an unacknowledged message went."""
    stops = case.upstream
    for gap in _gaps(case, stops, case.uplinks, down=False):
        # A sender's kernel goes on sending what its program wrote.
        others = [each for each in gap.incidents if each.node != case.sender or not each.is_death]
        if root := _root(case, others):
            return _dated(case, root)
        if case.is_overtaken(gap.start) or _root(case, gap.incidents):
            break
        if earlier := _last_before(case, others):
            return case.since, case.blame(earlier, "{}, which broke the sender's connection")
        if case.sender in case.evidence.tracked and _is_by_choice(gap):
            continue
        return _broken(case, gap, stops, case.sender)
    blocker = case.blocker(stops)
    return _dated(case, blocker) if blocker and blocker.node != case.sender else None


def behind_session_end(case: Case, discarded_at: float) -> Finding:
    """Finds what ended the session with which a sender discarded a message at that time."""
    # It may have waited for that session. A lasting one is found to be gone only on the next connection.
    opened = max((each.opened for each in case.uplinks if each.opened < discarded_at), default=-math.inf)
    stops = case.upstream_at(max(opened, case.message.sent_at))
    incidents = [
        each for each in case.incidents_on(stops) if each.start <= discarded_at and each.end > opened
    ]
    # The connection outlived whatever was over before the last message got through.
    live = [each for each in incidents if not case.is_overtaken(each.start) and each.end >= case.since]
    suspects = live or [each for each in incidents if each.is_death] or incidents[-1:]
    if not any(each.is_death or each.what == "move" for each in incidents):
        ended = next((each for each in case.uplinks if each.opened == opened), None)
        if ended and ended.expiry < math.inf:
            return Cause.SESSION_EXPIRED, f"{DISCARDED_WITH_SESSION}, {ended.expiry:g} s after its connection"
    if root := min(suspects, key=lambda each: each.what == "move", default=None):
        return case.blame(root, f"{{}}: {DISCARDED_WITH_SESSION}")
    if case.sender in case.evidence.share_an_id:
        return Cause.DISCONNECTED, f"{DISCARDED_WITH_SESSION}: another node uses its client id"
    return (
        thrown_out(case, stops)
        or lossy_link(case, stops, DISCARDED_WITH_SESSION)
        or (Cause.DISCONNECTED, DISCARDED_WITH_SESSION)
    )


def on_downlink(case: Case) -> Dated | None:
    """Finds what broke the receiver's subscription, from when the message can have reached the broker."""
    stops, broker = case.downstream, case.downstream[0]
    if broker != case.upstream[-1] and not case.overlay and not case.bridges:
        dead = _root(case, [each for each in case.incidents_on(case.upstream[-1:]) if each.node])
        if dead and not case.message.acked:
            return _dated(case, dead)
        words = f"it went to {case.upstream[-1]}, while {case.receiver} was a client of {broker}"
        return case.since, (Cause.NOT_SUBSCRIBED, words)
    for gap in _gaps(case, stops, case.downlinks, down=True):
        incidents = gap.incidents
        if is_kept(case, gap.before):
            # The broker keeps it for the receiver, so only the broker's own troubles count.
            is_resumed = gap.after is None or gap.after.is_resumed
            incidents = [each for each in incidents if _loses_queue(case, each, is_resumed=is_resumed)]
            if expired := _expired_in(case, gap):
                return expired
            if is_resumed and not _root(case, incidents):
                continue
            if not incidents and (own := _last_before(case, [i for i in gap.incidents if i.cause])):
                incidents = [own]
        if root := _root(case, incidents):
            return _dated(case, root)
        if gap.start > case.since and case.is_overtaken(gap.start):
            break
        earlier = _last_before(case, incidents)
        if gap.start > case.since:
            if earlier and not earlier.is_death:
                return case.since, case.blame(earlier, "{}, which broke the receiver's connection")
            return _broken(case, gap, stops, case.receiver)
        failure = case.evidence.failures.get((case.receiver, case.wanted.broker if case.wanted else None))
        if failure and failure.cause == Cause.REFUSED and gap.after is None:
            return case.since, (Cause.REFUSED, f"{broker} turned {case.receiver} away: {failure.why}")
        words = f"{case.receiver} had not subscribed {'again' if gap.before else 'yet'}"
        if earlier and earlier.cause:
            return case.since, case.blame(earlier, f"{{}}, and {words}")
        return case.since, (Cause.NOT_SUBSCRIBED, words + (f" after {earlier}" if earlier else ""))
    blocker = case.blocker(case.downstream_at(math.inf))
    return _dated(case, blocker) if blocker else None


def _expired_in(case: Case, gap: _Gap) -> Dated | None:
    """Finds that the session which was to keep the message ran out in a gap, with nothing else to end it."""
    assert gap.before
    if any(
        each.what == "move" or (each.is_death and each.node == case.downstream[0]) for each in gap.incidents
    ):
        return None
    # The broker may have missed the client before the client missed the broker.
    is_over = gap.start + gap.before.expiry + 1 < (case.evidence.ended_at or 0)
    is_gone = not gap.after.is_resumed if gap.after else is_over and gap.before.ended < math.inf
    if (
        gap.before.expiry == math.inf
        or not is_gone
        or (gap.start > case.since and case.is_overtaken(gap.start))
    ):
        return None
    root = min(gap.incidents, key=lambda each: each.start, default=None)
    words = f"{case.receiver} was away for longer than its session's {gap.before.expiry:g} s"
    return max(gap.start, case.since), (Cause.SESSION_EXPIRED, words + (f", after {root}" if root else ""))


def on_fetching(case: Case) -> Dated | None:
    """Finds what kept a value from a receiver that fetches only the latest."""
    incidents = case.incidents_on(case.downstream)
    in_force = [each for each in incidents if each.start <= case.since or each.start >= case.pair.last_sent]
    root = _root(case, in_force)
    return _dated(case, root) if root else None


def is_kept(case: Case, connection: Connection | None) -> bool:
    """Says whether the broker queues the message while this connection's client is away."""
    return connection is not None and connection.is_lasting and connection.qos > 0 and case.wants_ack


def is_away(case: Case, time: float) -> bool:
    """Says whether the receiver was out of the broker's reach then."""
    gaps = _gaps(case, case.downstream, case.downlinks, down=True)
    incidents = case.incidents_on(case.downstream)
    return any(gap.start <= time <= gap.end for gap in gaps) or any(
        i.start <= time <= i.end for i in incidents
    )


def _loses_queue(case: Case, incident: Incident, *, is_resumed: bool) -> bool:
    if incident.what == "move":
        return incident.start >= case.since or not is_resumed
    # A broker that is stopped saves what it holds, if it resumes sessions at all. A gateway hides that.
    is_sure = is_resumed and len(case.downstream) == 2
    is_saved = is_sure and incident.effect is Effect.STOP and incident.end < math.inf
    return incident.is_death and incident.node == case.downstream[0] and not is_saved


def on_the_way(case: Case, stops: Sequence[str], longest_transit: float) -> Dated | None:
    """Finds what stopped a message on a leg with no connection, where it is exposed only while it travels."""
    incidents = (each for each in case.incidents_on(stops) if each.node != case.sender)
    root = _root(case, [each for each in incidents if each.start <= case.since + longest_transit])
    return _dated(case, root) if root else None


def in_overlay(case: Case) -> Dated | None:
    """Finds what stopped a message between brokers.

    They repeat what they forward, so only a death or a lasting fault loses it.
    """
    first = case.overlay[0]
    deaths = [each for each in case.incidents_on([first]) if each.is_death]
    root = _root(case, deaths) or case.blocker([first, case.overlay[-1]]) or case.blocker(case.overlay)
    return _dated(case, root) if root else None


def on_bridge(case: Case, bridge: Bridge) -> Dated | None:
    """Finds what stopped a message on one bridge. One that keeps messages loses only what its source does."""
    stops = [bridge.source, bridge.target]
    if bridge.keeps and case.wants_ack:
        deaths = [each for each in case.incidents_on(stops[:1]) if each.is_death]
        root = _root(case, deaths) or case.blocker(stops)
        # A source that is the far end forgets the bridge's subscription when it dies.
        if root or bridge.owner == bridge.source or not deaths:
            return _dated(case, root) if root else None
    for gap in _gaps(case, stops, case.evidence.connections_of(bridge), down=False):
        if root := _root(case, gap.incidents):
            return _dated(case, root)
        if gap.start > case.since and case.is_overtaken(gap.start):
            break
        words = f"the bridge from {bridge.source} to {bridge.target} was not connected"
        if earlier := _last_before(case, gap.incidents):
            return case.since, case.blame(earlier, f"{{}}, and {words} again yet")
        return case.since, lossy_link(case, stops, words) or (Cause.NOT_CONNECTED, words)
    blocker = case.blocker(stops)
    return _dated(case, blocker) if blocker else None


def behind_outage(case: Case, stops: Sequence[str], began: float, now: float) -> Incident | None:
    """Returns the incident that explains why a sender found no way there between those times."""
    incidents = [each for each in case.incidents_on(stops) if each.start <= now]
    faults = [each for each in incidents if each.end >= began and each.what != "move"]
    if faults:
        return faults[0]
    # Or the last one since it was connected, from which it has yet to recover.
    opened = max((each.opened for each in case.uplinks if each.opened <= now), default=-math.inf)
    recent = [each for each in incidents if each.end >= opened and (case.uplinks or each.end >= case.since)]
    # A connection that was still open at a move had outlived any freeze or cut that was over by then.
    ended = next((each.ended for each in case.uplinks if each.opened == opened), -math.inf)
    moved = max(
        (each.start for each in recent if each.what == "move" and opened < each.start <= ended),
        default=-math.inf,
    )
    recent = [each for each in recent if each.end >= moved or each.is_death or each.cause]
    return max(recent, key=lambda each: (each.what != "move", each.end), default=None)
