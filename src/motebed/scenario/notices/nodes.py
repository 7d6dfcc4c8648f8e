"""Finds the settings of a node, or of the controller, that have no effect."""

from collections.abc import Iterator

from motebed.scenario.notices.written import Written
from motebed.scenario.plan import NodePlan, Plan
from motebed.scenario.reading.document import KeyPath


def node_notices(plan: Plan, written: Written) -> Iterator[str]:
    for group, node in {node.group: node for node in plan.nodes}.items():
        base: KeyPath = ("controller",) if node.name == plan.controller else ("nodes", group)
        yield from _idle(node, base, written)


def _idle(node: NodePlan, base: KeyPath, written: Written) -> Iterator[str]:
    """Yields a notice for each written setting that one of the role's `Idle` rules applies to."""
    document = written.document
    reasons: dict[KeyPath, str] = {}
    for rule in node.role.idle:
        decider = (*base, *rule.decider.split("."))
        # A sweep over modes needs the settings of them all.
        if not rule.applies(node.settings) or written.varies(decider):
            continue
        for path in ((*base, *key.split(".")) for key in rule.key_list):
            # Whoever changes the mode of an inherited node did not write its other settings.
            is_inherited = document.place(path).source not in (
                document.source,
                document.place(decider).source,
            )
            if written.at(path) is not None and not is_inherited:
                reasons[path] = rule.why
    for path, why in reasons.items():
        yield written.notice(path, f"has no effect {why}")
