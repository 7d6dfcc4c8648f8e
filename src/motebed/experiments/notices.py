"""Words the notices that a user should see after a run, whatever its verdict.

No notice holds a count, so that a study of many runs says each one once.
"""

from collections.abc import Iterator, Sequence

from motebed.experiments.reasons import CHECK_TOPICS, HOW_TO_TRACK
from motebed.results.run_result import RunResult
from motebed.results.tally import Tally
from motebed.scenario.plan import Plan

NOTHING_CHECKED = "the scenario has no `expect`, so nothing was checked"


def notices_of(plan: Plan, tally: Tally, result: RunResult) -> Iterator[str]:
    if not plan.expectations and not plan.is_interactive:
        yield NOTHING_CHECKED
    if result.partial:
        return
    yield from _untracked(plan, tally)
    yield from _unheard(plan, tally)
    yield from _silent(plan, tally)
    yield from _unsent(plan, tally)
    yield from _shared_measures(plan, tally)
    yield from (f"{_named(nodes, plan)} {what}" for what, nodes in tally.evidence.departures.items())
    yield from tally.outages.warnings
    for targets in dict.fromkeys(tally.evidence.idle_resets.values()):
        yield f"a reset of {targets} met no TCP connection, and so did nothing"
    if result.metrics["misdelivered"]:
        yield "some messages reached nodes that they were not meant for; misdelivered.csv lists them"
    if result.metrics["under_way"] and not plan.is_interactive:
        yield (
            "the drain ran out with messages still under way, and they count as lost. "
            "A longer `drain` gives them more time"
        )


def _named(nodes: Sequence[str], plan: Plan) -> str:
    """Names every node. A counted group that is there whole goes by its own name."""
    groups: dict[str, list[str]] = {}
    for node in plan.nodes:
        groups.setdefault(node.group, []).append(node.name)
    wanted, names = set(nodes), []
    for group, members in groups.items():
        if len(members) > 3 and wanted.issuperset(members):
            names.append(f"every {group} ({members[0]} to {members[-1]})")
        else:
            names += (member for member in members if member in wanted)
    return ", ".join(names)


def _untracked(plan: Plan, tally: Tally) -> Iterator[str]:
    """Names the outside programs whose messages nothing follows, apart from those that are brokers."""
    followed = {*tally.evidence.tracked, *(pair.broker for pair in tally.routes.pairs.values())}
    untracked = [name for name in tally.evidence.outside if name not in followed]
    if untracked and not plan.is_interactive:
        yield f"the messages of {_named(untracked, plan)} are not followed. {HOW_TO_TRACK}"


def _unheard(plan: Plan, tally: Tally) -> Iterator[str]:
    """Names the senders of messages that no subscriber wanted."""
    if not tally.unheard:
        return
    heard = {pair.sender for pair in tally.routes.pairs.values() if pair.last_sent >= 0}
    for senders, words in (
        ([s for s in tally.unheard if s not in heard], "no subscriber wanted any of the messages of"),
        ([s for s in tally.unheard if s in heard], "no subscriber wanted some of the messages of"),
    ):
        if senders:
            named = set(senders)
            first = next(node.name for node in plan.nodes if node.name in named)
            example = f"{first} sends to {min(tally.unheard[first])}"
            yield f"{words} {_named(senders, plan)}, so those cannot count as lost; {example}. {CHECK_TOPICS}"


def _unsent(plan: Plan, tally: Tally) -> Iterator[str]:
    """Names the user's own nodes that made more messages than they sent."""
    own = tally.per_node(node.name for node in plan.nodes if node.runs_own_python)
    if senders := [node for node, counts in own if counts.generated > counts.sent]:
        yield (
            f"some messages of {_named(senders, plan)} were made and never sent, so those cannot count as "
            "lost. Record a message as sent before it is dropped, if somebody waits for it"
        )


def _shared_measures(plan: Plan, tally: Tally) -> Iterator[str]:
    """Names each value that the roles of two packages measure, and so add to each other's metrics."""
    packages = {role: each.distribution for each in plan.plugins() for role in each.plugin.roles}
    if len(set(packages.values())) < 2:
        return
    roles = {node.name: node.role_name for node in plan.nodes}
    owners: dict[str, str] = {}
    for node, counts in tally.per_node(name for name, role in roles.items() if role != "python"):
        package = packages[roles[node]]
        for name in filter(str.isidentifier, counts.measures):
            if owners.setdefault(name, package) != package:
                yield f"{owners[name]} and {package} both measure {name!r}, so their metrics hold the sum"
                owners[name] = package


def _silent(plan: Plan, tally: Tally) -> Iterator[str]:
    """Names the senders that sent nothing, and the subscribers to which nothing was sent."""
    pairs = [pair for pair in tally.routes.pairs.values() if pair.last_sent >= 0]
    sending = {pair.sender for pair in pairs} | set(tally.unheard)
    receivers = {pair.receiver for pair in pairs}
    served = {*tally.layout.members, *(node for each in receivers for node in tally.layout.nodes_of(each))}
    silent = [s for s in tally.layout.sends if s not in sending and not tally.recovery.has_finished(s)]
    if silent:
        yield f"no message was sent by {_named(silent, plan)} between `warmup` and `duration`"
    # Wills and outside programs' messages are untracked, and a subscriber may be there for those.
    unserved = tally.per_node(receiver for receiver in tally.layout.wanted if receiver not in served)
    idle = [receiver for receiver, counts in unserved if not counts.untracked]
    if idle:
        yield f"no message that could be followed was sent to {_named(idle, plan)}"
