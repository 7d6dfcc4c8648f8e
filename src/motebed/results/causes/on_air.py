"""Finds a shared radio's part in a loss, where no lost packet showed the message."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from motebed.results.causes.case import Case
from motebed.results.causes.cause import Cause, Finding
from motebed.results.causes.radio_log import Spell

# The seconds by which the tracker may see a packet later than the radio does.
_SKEW = 0.002
_NO_WAY = Cause.OUT_OF_RANGE, Cause.RELAY_DIED
_AFTER_A_FAULT = (
    Cause.JAMMED,
    Cause.LINK_DOWN,
    Cause.BROKER_DIED,
    Cause.GATEWAY_DIED,
    Cause.RECEIVER_DIED,
    Cause.NOT_SUBSCRIBED,
)


def _worst(spells: Iterable[Spell]) -> Finding | None:
    """Returns the trouble that the most packets met, in the words of its latest spell. Losses come first."""
    found = sorted(spells)
    found = [each for each in found if each.is_loss] or found
    packets = Counter[Cause]()
    for spell in found:
        packets[spell.cause] += spell.packets
    return next(
        ((each.cause, each.why) for each in reversed(found) if packets[each.cause] == max(packets.values())),
        None,
    )


def _legs(case: Case) -> list[Sequence[str]]:
    """Returns the parts of its way that a message may not have got over."""
    upstream = [] if case.is_handed_over and case.wanted else [case.upstream]
    return [leg for leg in (*upstream, case.overlay, case.bridged, case.downstream) if leg]


def behind_break(case: Case, stops: Sequence[str], after: float = -math.inf) -> list[Spell]:
    """Returns the spells that may have ended the connection for a message, or kept a new one from opening."""
    radio, sent_at = case.evidence.radio, case.message.sent_at
    if not radio:
        return []
    connections = case.uplinks if stops[0] == case.sender else case.downlinks
    time = sent_at if case.since == math.inf else case.since
    last = next((each for each in reversed(connections) if each.opened <= time), None)
    opened, ended = (last.opened, last.ended) if last else (-math.inf, math.inf)
    since, until = max(after, min(time, ended)), max(time, ended)
    if near := list(radio.along(stops, since, until)):
        return near
    earlier = radio.along(stops, max(after, opened), until)
    return sorted(earlier, key=lambda each: each.until)[-1:]


def broken_on_air(case: Case, stops: Sequence[str], what: str, *, has_rival: bool) -> Finding | None:
    """Blames a radio for a connection's end. One packet lost by chance yields to a `rival`, a lossy link."""
    spells = behind_break(case, stops)
    is_slight = sum(each.packets for each in spells) < 2 and not any(each.cause in _NO_WAY for each in spells)
    found = None if has_rival and is_slight else _worst(spells)
    return found and (found[0], f"{found[1]}: {what}")


def lost_unnamed(case: Case) -> Finding | None:
    """Explains a tracked program's datagram by the first packet that was lost on its way after it set out."""
    if case.sender not in case.evidence.tracked or case.uplinks or case.is_handed_over:
        return None
    spells = case.evidence.radio.along(case.upstream, case.since, math.inf, both_ways=False)
    # A spell of one packet begins when the radio was handed it, and an earlier packet is not this one.
    own = (each for each in spells if each.since >= case.since - _SKEW or each.packets > 1)
    first = min((each for each in own if each.is_loss or each.until == math.inf), default=None)
    if first is None or not first.is_loss or case.is_overtaken(max(first.since, case.since)):
        return None
    return first.cause, first.why


def with_radio(case: Case, finding: Finding) -> Finding:
    """Returns a nearer cause if a radio was behind this one, or else adds its trouble to the words."""
    radio, (cause, why), sent_at = case.evidence.radio, finding, case.message.sent_at
    if not radio:
        return finding
    if cause in _AFTER_A_FAULT:
        return _still_away(case, finding) or finding
    if cause not in (Cause.GAVE_UP, Cause.UNDER_WAY, Cause.UNKNOWN, Cause.SESSION_EXPIRED):
        return finding
    given_up = (time for time, named, _ in (case.message.drops or {}).values() if named == cause)
    until = max(given_up, default=math.inf)
    spells = [each for leg in _legs(case) for each in radio.along(leg, sent_at, until)]
    if cause is Cause.UNDER_WAY:
        if hopeless := _hopeless(case, spells):
            return hopeless
        # It may wait for a retransmission that an earlier loss has put off.
        spells = spells or [each for leg in _legs(case) for each in behind_break(case, leg)]
        spells = [each for each in spells if each.until == math.inf and each.is_up] or spells
    if cause is Cause.UNKNOWN:
        spells = [each for each in spells if each.is_loss and not case.is_overtaken(each.since)]
        return _worst(spells) or finding
    found = _worst(spells)
    return (cause, f"{why}; {found[1]}") if found else finding


def _hopeless(case: Case, spells: list[Spell]) -> Finding | None:
    """Explains a message that no longer drain would have brought."""
    radio = case.evidence.radio
    if case.is_overtaken():
        return None
    for node in (node for leg in _legs(case) for node in leg if node in radio.stranded):
        if last := max((each for each in radio.of(node) if each.cause in _NO_WAY), default=None):
            return last.cause, f"{last.why}, and {node} still had no way when the run ended"
    if large := next((each for each in spells if each.cause is Cause.TOO_LARGE), None):
        return large.cause, large.why
    waiting = [each for each in radio.of(case.receiver) if each.until == math.inf]
    if waiting and all(each.cause is Cause.NOT_LISTENING for each in waiting) and len(_legs(case)) == 1:
        return waiting[0].cause, waiting[0].why
    return None


def _still_away(case: Case, finding: Finding) -> Finding | None:
    """Explains a client that a radio kept away, when every fault on its way was over."""
    if case.message.lost_packets:
        return None
    for leg in reversed(_legs(case)):
        ends = [each.end for stops in _legs(case) for each in case.threats(stops)]
        if any(end >= case.message.sent_at for end in ends):
            return None
        spells = behind_break(case, leg, max(ends, default=-math.inf))
        if finding[0] is Cause.NOT_SUBSCRIBED:
            is_kept_away = leg is case.downstream and "had not subscribed" in finding[1]
            spells = [each for each in spells if is_kept_away and each.since <= case.since]
        found = _worst(each for each in spells if each.cause in _NO_WAY or not ends)
        if found:
            return found[0], f"{found[1]}, and {leg[0] if leg is case.upstream else leg[-1]} was cut off"
    return None
