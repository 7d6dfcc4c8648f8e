"""Rates each broker as a place for a group of things."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from motebed.controller.failover.equivalence import Grade, grade
from motebed.controller.failover.grouping import Group
from motebed.controller.failover.session_table import Binding, SessionTable
from motebed.controller.policy import Policy


@dataclass(frozen=True)
class Offer:
    """Says how well one broker would suit a group."""

    broker: str
    grade: Grade
    reach: int
    """How many of the group's clients can reach it."""
    load: int
    """How many clients it has, counting those on their way."""
    residents: int
    """How many of the group are there already."""
    misfits: Mapping[str, str]
    """The things that cannot go there, each with the reason."""

    def objection(self, group: Group, policy: Policy) -> str | None:
        """Returns why the offer cannot be accepted, or None."""
        clients = sum(bool(binding.clients) for binding in group.bindings)
        if clients and not self.reach:
            return "no client can reach it"
        if clients and len(self.misfits) == clients:
            return next(iter(self.misfits.values()))
        if (
            self.broker != group.origin
            and not self.residents
            and self.grade < Grade[policy.substitute.upper()]
        ):
            return f"its grade is {self.grade.name.lower()}, and the policy asks for {policy.substitute}"
        return None

    def rank(self, group: Group, policy: Policy) -> tuple[int, ...]:
        """Returns a key by which the best offer is the greatest.

        Leaving nobody behind and moving nobody for nothing come first; then grade, reach and load.
        """
        is_home = self.broker == group.origin
        staying = -len(self.misfits), is_home and policy.failback, self.residents, is_home
        return *staying, self.grade, self.reach, -self.load


def make_offer(broker: str, group: Group, table: SessionTable, islands: Mapping[str, int]) -> Offer:
    members = {binding.thing for binding in group.bindings}
    there = list(table.bindings_on(broker))
    others = [binding for binding in there if binding.origin != group.origin or binding.thing not in members]
    # Only the group's own things can raise the grade.
    relevant = [row for binding in others if binding.thing in members for row in binding.rows()]
    return Offer(
        broker,
        grade(group.sessions, relevant),
        reach=sum(
            bool(binding.clients) and islands.get(binding.thing, 0) == islands.get(broker, 0)
            for binding in group.bindings
        ),
        load=sum(
            len(binding.absent) or sum(c.is_connected for c in binding.clients.values()) for binding in there
        ),
        residents=sum(bool(binding.clients) and binding.broker == broker for binding in group.bindings),
        misfits=_misfits(broker, group, others, table),
    )


def _misfits(broker: str, group: Group, others: Sequence[Binding], table: SessionTable) -> dict[str, str]:
    """Returns the things of the group that cannot go to the broker, each with the reason."""
    taken = {client_id: binding.thing for binding in others for client_id in binding.client_ids()}
    misfits = {}
    guests = group.bindings if broker != group.origin else ()
    for binding in guests:
        for client in binding.clients.values():
            if client.id in taken:
                # The two would throw each other out for ever, and an id cannot be rewritten.
                misfits[binding.thing] = (
                    f"the client id {client.id!r} is in use there by {taken[client.id]!r}"
                )
            elif why := _refusal(client.username, group.origin, broker, table):
                misfits[binding.thing] = why
    # The substitute would acknowledge such a publisher's messages and have nobody to give them to.
    heard = {publisher for publisher, subscriber in group.sessions if subscriber not in misfits}
    unheard = {pub: f"{sub} cannot follow" for pub, sub in group.sessions if pub not in heard}
    return misfits | {thing: why for thing, why in unheard.items() if thing not in misfits}


def _refusal(username: str | None, origin: str, broker: str, table: SessionTable) -> str | None:
    """Returns why the broker would refuse this user's login, or None."""
    hello = table.hellos[broker]
    if username is None:
        return None if hello.admits_anonymous else "it admits no anonymous client"
    if hello.users is None:
        return None
    if username not in hello.users:
        return f"it has no user {username!r}"
    known = table.passwords.get(origin, {}).get(username, hello.users[username])
    return None if known == hello.users[username] else f"{username!r} has another password there"
