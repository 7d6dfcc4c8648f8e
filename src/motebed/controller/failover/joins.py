"""Whether a move lets things hear each other that were apart."""

from collections.abc import Sequence

from motebed.controller.failover.equivalence import Session, topic_sessions
from motebed.controller.failover.session_table import Binding


def new_sessions(movers: Sequence[Binding], residents: Sequence[Binding]) -> list[Session]:
    """Returns the topic sessions that exist only because both now share a broker."""
    by_origin: dict[str, list[Binding]] = {}
    for binding in (*movers, *residents):
        if binding.topics or binding.filters:
            by_origin.setdefault(binding.origin, []).append(binding)
    if len(by_origin) < 2:
        return []
    rows = [[row for binding in bindings for row in binding.rows()] for bindings in by_origin.values()]
    known = {session for each in rows for session in topic_sessions(each)}
    moving = {binding.thing for binding in movers}
    together = topic_sessions([row for each in rows for row in each])
    return [session for session in together if session not in known and not moving.isdisjoint(session)]
