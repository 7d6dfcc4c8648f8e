"""Whether a move lets things hear each other that were apart."""

from collections.abc import Sequence

from motebed.controller.equivalence import Session, topic_sessions
from motebed.controller.session_table import Party


def new_sessions(movers: Sequence[Party], residents: Sequence[Party]) -> list[Session]:
    """Returns the topic sessions that exist only because both now share a broker."""
    by_origin: dict[str, list[Party]] = {}
    for party in (*movers, *residents):
        if party.topics or party.filters:
            by_origin.setdefault(party.origin, []).append(party)
    if len(by_origin) < 2:
        return []
    rows = [[row for party in parties for row in party.rows()] for parties in by_origin.values()]
    known = {session for each in rows for session in topic_sessions(each)}
    moving = {party.thing for party in movers}
    together = topic_sessions([row for each in rows for row in each])
    return [session for session in together if session not in known and not moving.isdisjoint(session)]
