"""Why an expectation had nothing to judge, and what to do about it."""

from collections.abc import Collection

from motebed.results.counts import FOLLOWED, Basis
from motebed.results.tally import Tally
from motebed.scenario.plan import Plan

CHECK_TOPICS = "Check the topics and the brokers: MQTT's wildcards are + and #"


def nothing_measured(basis: Basis, scope: str | None, plan: Plan, tally: Tally) -> str:
    """Says why a count of 0 proves nothing. `scope` is a node or a group, or None for the whole run."""
    total, nodes = tally.total(), plan.members(scope) if scope else [node.name for node in plan.nodes]
    lack = f"{basis.lack}{f' for {scope}' if scope else ''}, so this proves nothing"
    if unheard := next((node for node in nodes if node in tally.unheard), None):
        topic = min(tally.unheard[unheard])
        return f"{lack}. Nobody listens to {unheard}, which sends to {topic}. {CHECK_TOPICS}"
    if scope and basis.of(total):
        how = "by, to or through it" if basis is FOLLOWED else "by that node itself"
        return f"{lack}. It counts only what is sent {how}: name another node, or none"
    if total.sent:
        return f"{lack}. {CHECK_TOPICS}"
    if tally.evidence.outside or total.untracked:
        return (
            f"{lack}. An outside program's messages carry no id: expect `untracked` or `lines(...)` of them"
        )
    if any(node.role_name == "python" for node in plan.nodes):
        return f"{lack}. A `python` node must record its messages in `node.ledger`"
    return f"{lack}. Nothing was sent between `warmup` and `duration`: check those, `every` and `start`"


def never(metric: str, nodes: Collection[str] | None, tally: Tally) -> str:
    """Says what never happened."""
    if metric == "failover_detect":
        broker, time = next(each for each in tally.outages.undetected() if nodes is None or each[0] in nodes)
        return f"the controller never declared {broker} dead after the fault at {time:.4g} s"
    stalled = tally.recovery.stalled
    named = [each for each in stalled if nodes and not {each[0].sender, each[0].receiver}.isdisjoint(nodes)]
    through = [each for each in stalled if nodes is None or each[0].broker in nodes]
    if not (pairs := named or through):
        return "nothing that was made after the last fault arrived"
    pair, time = pairs[0]
    others = f", and likewise for {len(pairs) - 1:,} more" if len(pairs) > 1 else ""
    return f"nothing that {pair.sender} made after the fault at {time:.4g} s reached {pair.receiver}{others}"


def undefined(metric: str, plan: Plan, tally: Tally) -> str:
    """Says why a metric has no value, where the reason is known."""
    if metric == "failover_detect":
        return "no broker was declared dead" if plan.watched_brokers() else "no controller watches a broker"
    if metric in ("recovery_time", "failover_time") and not tally.outages.onsets:
        return "no fault came between `warmup` and `duration`"
    return "nothing in its scope gave this metric a value"
