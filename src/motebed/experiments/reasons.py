"""Explains why an expectation had nothing to judge, and what to do about it."""

from collections.abc import Collection
from itertools import chain
from operator import attrgetter

from motebed.results.counts import FOLLOWED, MADE, SENT, Basis
from motebed.results.expectations import Expectation
from motebed.results.metrics import find_metric
from motebed.results.tally import Tally
from motebed.scenario.plan import Plan

CHECK_TOPICS = "Check the topics and the brokers: MQTT's wildcards are + and #"
HOW_TO_TRACK = "Give its node `track: wire`, or patterns for what it prints"
NO_FAULT = "no fault came between `warmup` and `duration`"
NO_DEATH = "no broker was declared dead"
PLUGIN_NOT_IN_USE = "no node has a role of the plug-in that this metric belongs to"
_NO_CONTROLLER = "no controller watches a broker"
_OF_LOSSES = "lost", "acked_lost", "under_way", "delivery_ratio"


def nothing_measured(basis: Basis, scope: str | None, plan: Plan, tally: Tally) -> str:
    """Says why a count of 0 proves nothing. `scope` is a node or a group, or None for the whole run."""
    total, nodes = tally.total(), plan.members(scope) if scope else [node.name for node in plan.nodes]
    lack = f"{basis.lack}{f' for {scope}' if scope else ''}, so this proves nothing"
    if unheard := next((node for node in nodes if node in tally.unheard), None):
        topic = min(tally.unheard[unheard])
        is_any_late = any(each.t for wanted in tally.layout.wanted.values() for each in wanted.values())
        late = ". A receiver is owed only what is sent after it subscribes" if is_any_late else ""
        return f"{lack}. Nobody listens to {unheard}, which sends to {topic}. {CHECK_TOPICS}{late}"
    if scope and basis.of(total):
        how = "what is sent by, to or through it" if basis is FOLLOWED else "what that node itself does"
        return f"{lack}. It counts only {how}: name another node, or none"
    if basis not in (FOLLOWED, SENT, MADE):
        return lack
    if total.sent:
        return f"{lack}. {CHECK_TOPICS}"
    if tally.evidence.outside or total.untracked:
        return f"{lack}. An outside program's messages carry no id. {HOW_TO_TRACK}"
    if any(node.role_name == "python" for node in plan.nodes):
        return f"{lack}. A `python` node must record its messages in `node.ledger`, or have `track`"
    return f"{lack}. Nothing was sent between `warmup` and `duration`: check those, `every` and `start`"


def not_counted(expectation: Expectation, nodes: Collection[str] | None, plan: Plan, tally: Tally) -> str:
    """Says why a count that has a value still proves nothing, or returns nothing if it does."""
    metric, watched = expectation.metric, tally.outages.watched
    if metric in ("failovers", "false_alarms") and not any(nodes is None or b in nodes for b in watched):
        if not watched:
            return f"{_NO_CONTROLLER}, so this proves nothing"
        return "this is counted for the brokers that the controller watches: name one, or no node"
    if find_metric(metric).basis is FOLLOWED and (node := _cut_off_sender(nodes, plan, tally)):
        lack = f"no packet of {node} got over its channel, and none of its messages was followed"
        return f"{lack}, so this proves nothing. Bring it within range, or name another node"
    if metric in _OF_LOSSES and (held := _held_up_subscriber(nodes, plan, tally)):
        lack = f"{held}, and it is owed no message from before it subscribed"
        return f"{lack}, so this proves nothing. Let it subscribe during set-up, or name another node"
    brokers = (node.name for node in plan.nodes if node.role.is_broker)
    if metric == "untracked" and nodes and set(nodes) <= {*tally.evidence.outside, *brokers}:
        return "arrivals at a broker or an outside program are not recorded: name a receiver, or expect lines"
    hiding = (node for node in tally.unmeasured[metric] if nodes is None or node in nodes)
    # The true count is at least the one found, which is enough for a lower bound.
    is_lower_bound = expectation.operator in (">", ">=")
    if not is_lower_bound and (node := next(hiding, None)):
        return f"{node} does not count its {metric}, so this proves nothing. Name a node that does"
    if metric == "duplicates" and not is_lower_bound and (node := _unseen_receiver(nodes, tally)):
        return f"arrivals at {node}, an outside program, are not recorded, so this proves nothing"
    return ""


def _cut_off_sender(nodes: Collection[str] | None, plan: Plan, tally: Tally) -> str | None:
    """Returns a program in this scope that its radio kept from ever starting on its messages."""
    unheard = tally.evidence.radio.unheard
    if not unheard:
        return None
    if nodes is not None:
        # It might have sent to, or through, any node that takes messages.
        serving = (node.name for node in plan.nodes if node.role.serves or node.name in tally.layout.wanted)
        unheard = unheard if any(name in nodes for name in serving) else [n for n in unheard if n in nodes]
    silent = (node for node, counts in tally.per_node(unheard) if not counts.sent and not counts.expected)
    return next(silent, None)


def _held_up_subscriber(nodes: Collection[str] | None, plan: Plan, tally: Tally) -> str | None:
    """Tells of a tracked node in this scope that met a fault, or a radio's loss, before it subscribed."""
    layout, evidence = tally.layout, tally.evidence
    starts = {node.name: node.start for node in plan.nodes} if evidence.tracked else {}
    for name in (each for each in starts if each in evidence.tracked and layout.wanted.get(each)):
        first = min(layout.wanted[name].values(), key=attrgetter("t"))
        if first.t <= tally.outages.warmup:
            continue
        stops = layout.downstream(name, layout.reach(first.broker, first.topic), first.t)
        if nodes is not None and not any(each in stops or each in layout.sends for each in nodes):
            continue
        faults = (
            str(each)
            for each in evidence.incidents_on(stops)
            if each.start < first.t and each.end > starts[name]
        )
        losses = (each.why for each in evidence.radio.of(name) if each.is_loss and each.since < first.t)
        if trouble := next(chain(losses, faults), None):
            return f"{name} subscribed only at {first.t:.4g} s, after {trouble}"
    return None


def _unseen_receiver(nodes: Collection[str] | None, tally: Tally) -> str | None:
    """Returns an outside program to which messages in this scope were sent, if there is one."""
    if not tally.evidence.outside:
        return None
    flows = {id(counts) for counts in tally.routes.flows_through(nodes or ())}
    pairs = (pair for pair in tally.routes.pairs.values() if nodes is None or id(pair.counts) in flows)
    return next((pair.receiver for pair in pairs if pair.receiver in tally.evidence.outside), None)


def never(metric: str, nodes: Collection[str] | None, tally: Tally) -> str:
    """Says what never happened."""
    if metric == "failover_detect":
        broker, time = next(each for each in tally.outages.undetected() if nodes is None or each[0] in nodes)
        return f"the controller never declared {broker} dead after the fault at {time:.4g} s"
    stalled = tally.recovery.stalled
    named = [each for each in stalled if nodes and not {each[0].sender, each[0].receiver}.isdisjoint(nodes)]
    flows = {id(counts) for counts in tally.routes.flows_through(nodes or ())}
    through = [
        each for each in stalled if nodes is None or id(each[0].counts) in flows or each[0].broker in nodes
    ]
    if not (pairs := named or through):
        return "nothing that was made after the last fault arrived"
    pair, time = pairs[0]
    others = f", and likewise for {len(pairs) - 1:,} more" if len(pairs) > 1 else ""
    if pair in tally.recovery.cut_off and pair.recovered == len(tally.outages.onsets):
        stopped = f"stopped for good at {pair.arrived_at:.4g} s, after the fault at {time:.4g} s"
        return f"data from {pair.sender} to {pair.receiver} {stopped}{others}"
    return f"nothing that {pair.sender} made after the fault at {time:.4g} s reached {pair.receiver}{others}"


def undefined(metric: str, plan: Plan, tally: Tally) -> str:
    """Says why a metric has no value, where the reason is known."""
    if metric == "failover_detect":
        return NO_DEATH if plan.watched_brokers() else _NO_CONTROLLER
    if metric in ("recovery_time", "failover_time") and not tally.outages.onsets:
        return NO_FAULT
    return "nothing in its scope gave this metric a value"
