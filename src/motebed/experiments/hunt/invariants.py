"""Writes the expectations that should always hold, for a scenario that has none of its own."""

from contextlib import closing

from motebed.errors import BadInput
from motebed.experiments.reasons import HOW_TO_TRACK
from motebed.nodes.role import OUTSIDE_ROLES
from motebed.results.folder import RunFolder
from motebed.results.ledger_reader import LedgerReader
from motebed.results.tally import Tally
from motebed.scenario.plan import Plan


def invariants(plan: Plan, plain_run: RunFolder) -> list[str]:
    """Returns the lines for `expect`, going by what a run with no added fault did.

    A role or a `python` node that dies needs no line, since that ends a run.
    """
    records = LedgerReader(plain_run.ledger).new_records()
    levels: dict[str, set[object]] = {node.name: set() for node in plan.nodes}
    exited = set()
    with closing(Tally()) as tally:
        for record in records:
            tally.add([record])
            if record.event == "program_exited":
                exited.add(record.node)
            elif record.event in ("publishes", "subscribed") and record.node in levels:
                levels[record.node].add(record.qos)
        if not tally.total().expected:
            raise BadInput(
                "there is nothing to break: the scenario has no `expect`, and no message was followed to a "
                f"receiver. Add `expect`, or track your program's messages. {HOW_TO_TRACK}."
            )
        pairs = [
            (pair.sender, receiver)
            for pair in tally.routes.pairs.values()
            for receiver in tally.layout.nodes_of(pair.receiver)
        ]
    # A role's records leave out the QoS that its settings give.
    exactly_once = {
        node.name
        for node in plan.nodes
        if getattr(node.settings, "qos", None) == 2 or levels[node.name] == {2}
    }
    may_double = {receiver for sender, receiver in pairs if not {sender, receiver} <= exactly_once}
    lines = [f"recovery_time < {plan.duration + plan.drain:g}s"]
    for node in plan.nodes:
        if node.role_name in OUTSIDE_ROLES:
            lines.append(f"{node.name}.{'exit_status' if node.name in exited else 'exits'} == 0")
        is_receiver = any(receiver == node.name for _, receiver in pairs)
        # A node's count holds the duplicates of what it sends, too.
        sends_others = any(sender == node.name and receiver in may_double for sender, receiver in pairs)
        if is_receiver and node.name not in may_double and not sends_others:
            lines.append(f"{node.name}.duplicates == 0")
    return lines
