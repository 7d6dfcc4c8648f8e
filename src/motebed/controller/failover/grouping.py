"""Which things belong on one broker, and which of those groups are not where they should be."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from motebed.controller.failover.equivalence import Session, components, topic_sessions
from motebed.controller.failover.session_table import Binding, SessionTable


@dataclass(frozen=True)
class Group:
    """Things that know the same broker's address and belong on one broker."""

    origin: str
    bindings: Sequence[Binding]
    sessions: Sequence[Session]


def unsettled_groups(
    origin: str, table: SessionTable, is_misplaced: Callable[[Binding], bool]
) -> Iterator[Group]:
    bindings = [table.binding(thing, origin) for thing in table.things]
    sessions = components(topic_sessions([row for binding in bindings for row in binding.rows()])) or [[]]
    group_of = {
        thing: number for number, each in enumerate(sessions) for session in each for thing in session
    }
    members: list[list[Binding]] = [[] for _ in sessions]
    for binding in bindings:
        # Things with no session, and hosts that have yet to connect, follow the largest group.
        if binding.thing in group_of or is_misplaced(binding):
            members[group_of.get(binding.thing, 0)].append(binding)
    for group in map(Group, [origin] * len(sessions), members, sessions):
        if len({binding.broker for binding in group.bindings}) > 1 or any(map(is_misplaced, group.bindings)):
            yield group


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
