"""Finds topic sessions, and grades one broker as a stand-in for another (Chen et al., 2020, section 3.3)."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from motebed import topics

Session = tuple[str, str]
"""A topic session leads from a thing that publishes to a thing whose filter matches."""


class Grade(IntEnum):
    """Says how well a broker can stand in for a topic session.

    STRONG: it carries a session from the same publisher to the same subscriber, on any topic.
    WEAK: both things use it. ANY: neither holds.
    """

    ANY = 0
    WEAK = 1
    STRONG = 2


@dataclass(frozen=True)
class Row:
    """Says that a thing publishes or subscribes to a topic on a broker: a row of the session flow table.

    A thing is a host, whatever client ids it uses.
    """

    thing: str
    broker: str
    action: Literal["pub", "sub"]
    topic: str
    on: bool = True


def topic_sessions(rows: Collection[Row]) -> list[Session]:
    """Returns the topic sessions among these rows, which must all be on one broker."""
    exact: dict[str, list[str]] = {}
    wild: topics.FilterIndex[str] = topics.FilterIndex()
    for row in rows:
        if row.action == "sub" and topics.has_wildcard(row.topic):
            wild.add(row.thing, row.topic)
        elif row.action == "sub":
            exact.setdefault(topics.without_share(row.topic), []).append(row.thing)
    sessions: dict[Session, None] = {}
    for pub in (row for row in rows if row.action == "pub"):
        matching = (thing for thing, _ in wild.matching(pub.topic))
        sessions |= {(pub.thing, thing): None for thing in (*exact.get(pub.topic, ()), *matching)}
    return list(sessions)


def grade(sessions: Collection[Session], candidate: Collection[Row]) -> Grade:
    """Returns the grade of the worst-served session, given the candidate broker's rows."""
    live = [row for row in candidate if row.on]
    things = {thing for session in sessions for thing in session}
    if not sessions or not things <= {row.thing for row in live}:
        return Grade.ANY
    return Grade.STRONG if set(sessions) <= set(topic_sessions(live)) else Grade.WEAK


def components(sessions: Iterable[Session]) -> list[list[Session]]:
    """Groups the sessions that share a thing, largest group first.

    A thing has one address for its broker, so such sessions move together.
    """
    leaders: dict[str, str] = {}

    def leader(thing: str) -> str:
        while (above := leaders.setdefault(thing, thing)) != thing:
            leaders[thing] = leaders[above]
            thing = leaders[thing]
        return thing

    sessions = list(sessions)
    for publisher, subscriber in sessions:
        leaders[leader(publisher)] = leader(subscriber)
    groups: dict[str, list[Session]] = {}
    for session in sessions:
        groups.setdefault(leader(session[0]), []).append(session)
    return sorted(groups.values(), key=len, reverse=True)
