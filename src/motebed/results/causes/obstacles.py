"""Finds what kept a client from its server after the first trouble: DNS, a NAT, or a limit on accepting."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from motebed.results.causes.case import Case
from motebed.results.causes.cause import Cause, Finding

_FOR_WANT_OF_A_SERVER = (
    Cause.UNKNOWN,
    Cause.UNDER_WAY,
    Cause.NOT_SUBSCRIBED,
    Cause.NOT_CONNECTED,
    Cause.DISCONNECTED,
    Cause.GAVE_UP,
    Cause.BROKER_DIED,
    Cause.GATEWAY_DIED,
    Cause.RECEIVER_DIED,
    Cause.LINK_DOWN,
    Cause.POWER_OFF,
    Cause.CONNECTION_RESET,
    Cause.NAT_TIMEOUT,
    Cause.NAT_REBIND,
)
# A look-up that began while the server was down takes that long to fail.
_LONGEST_LOOK_UP = 10.0


def kept_away(case: Case, cause: Cause) -> Finding | None:
    """Returns a nearer cause than this one, if a client would have been back but for such an obstacle."""
    evidence = case.evidence
    if cause not in _FOR_WANT_OF_A_SERVER:
        return None
    if evidence.shut_out and (found := _shut_out(case)):
        return found
    if not (evidence.names.servers or evidence.kept_waiting):
        return None
    is_held = cause is Cause.UNDER_WAY or (case.sending != "once" and case.message.drops is None)
    is_held &= not case.is_overtaken() and evidence.ended_at is not None
    for time in (case.message.sent_at, *([evidence.ended_at or 0.0] if is_held else [])):
        for client, server in (*case.dialled, *((each.owner, each.remote) for each in case.bridges)):
            rules = () if _is_down(case, client, time) else _rules_for(case, client, cause)
            if found := next(filter(None, (rule(case, client, server, time) for rule in rules)), None):
                return found
    return _left_a_dead_server(case) if cause is Cause.DISCONNECTED else None


def _rules_for(case: Case, client: str, cause: Cause) -> Sequence[Callable[..., Finding | None]]:
    if client == case.sender and case.is_handed_over and case.wanted:
        # Its broker has the message, and that matters only if it is the wrong broker.
        return [_at_old_address] if cause is Cause.NOT_SUBSCRIBED else []
    return [_without_dns, _at_old_address, *([] if cause is Cause.UNDER_WAY else [_over_limit])]


def _shut_out(case: Case) -> Finding | None:
    """Explains a pair that never had a message, since one of them has to call the other through its NAT."""
    hops = (*pairwise(case.upstream), *pairwise(case.downstream)) if case.pair.arrived_at == -math.inf else ()
    whys = (case.evidence.shut_out.get(frozenset(hop)) for hop in hops)
    return next(((Cause.NAT_BLOCKED, why) for why in whys if why), None)


def _left_a_dead_server(case: Case) -> Finding | None:
    """Explains a connection that ended with the node that an alias led to before."""
    time = case.message.sent_at
    servers = [server for client, server in case.dialled if case.evidence.names.asked_for(client, server)]
    deaths = (each for server in servers for each in case.incidents_on([server]) if each.is_death)
    death = next((each for each in deaths if each.start <= time < each.start + _LONGEST_LOOK_UP), None)
    return case.blame(death) if death else None


def _away_since(case: Case, client: str, time: float) -> float | None:
    """Returns when the client's last connection ended, or None if it had one at that time."""
    connections = case.uplinks if client == case.sender else case.downlinks
    for bridge in (each for each in case.bridges if each.owner == client):
        connections = case.evidence.connections_of(bridge)
    ended = max((each.ended for each in connections if each.opened <= time), default=-math.inf)
    return ended if ended <= time else None


def _is_down(case: Case, server: str, time: float) -> bool:
    return any(each.start <= time < each.end for each in case.incidents_on([server]))


def _without_dns(case: Case, client: str, server: str, time: float) -> Finding | None:
    names = case.evidence.names
    name, since = names.asked_for(client, server), _away_since(case, client, time)
    if name is None or since is None or _is_down(case, names.node_at(name, time), time):
        return None
    outages = [
        [
            each
            for each in case.evidence.incidents_on([client, resolver])
            if each.node != client and each.start <= time < each.end + _LONGEST_LOOK_UP and each.end > since
        ]
        for resolver in names.servers
    ]
    # A fault on the client's own way is the same fault that keeps it from its server.
    own = case.incidents_on([client, names.node_at(name, time)])
    outages = [[each for each in some if each not in own] for some in outages]
    return (
        (Cause.DNS_FAILED, f"{client} could not look up {name}: {outages[0][-1]}") if all(outages) else None
    )


def _at_old_address(case: Case, client: str, server: str, time: float) -> Finding | None:
    if (name := case.evidence.names.asked_for(client, server)) is None:
        return None
    used, present = (
        case.evidence.layout.server_of(client, server, time),
        case.evidence.names.node_at(name, time),
    )
    if used == present:
        return None
    return Cause.STALE_ADDRESS, f"{client} still used {used}, though {name} had been repointed to {present}"


def _over_limit(case: Case, client: str, server: str, time: float) -> Finding | None:
    since, used = _away_since(case, client, time), case.evidence.layout.server_of(client, server, time)
    times = case.evidence.kept_waiting.get((client, used), ())
    if since is None or _is_down(case, used, time) or not any(since <= each <= time for each in times):
        return None
    return Cause.ACCEPT_LIMIT, f"the `accept_rate` of {used} kept {client} from connecting"
