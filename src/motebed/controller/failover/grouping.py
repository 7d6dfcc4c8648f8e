"""Groups the things that belong on one broker, and finds the sessions that a move would create."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from motebed.controller.failover.equivalence import Session, components, topic_sessions
from motebed.controller.failover.session_table import Binding, SessionTable


@dataclass(frozen=True)
class Group:
    """Holds things that know the same broker's address and belong on one broker."""

    origin: str
    bindings: Sequence[Binding]
    sessions: Sequence[Session]


def unsettled_groups(
    origin: str, table: SessionTable, is_misplaced: Callable[[Binding], bool]
) -> Iterator[Group]:
    """Yields each group of the origin that is split between brokers or has a misplaced member."""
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
    for its_members, its_sessions in zip(members, sessions, strict=True):
        group = Group(origin, its_members, its_sessions)
        if len({binding.broker for binding in group.bindings}) > 1 or any(map(is_misplaced, group.bindings)):
            yield group


def new_sessions(movers: Sequence[Binding], residents: Sequence[Binding]) -> list[Session]:
    """Returns the topic sessions that exist only because movers and residents now share a broker."""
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
