"""Finds the faults that hit nothing, or that outlast the run."""

from collections.abc import Iterator

from motebed.fault_kinds import Target
from motebed.scenario.fault_settings import FaultSettings
from motebed.scenario.model import Scenario
from motebed.scenario.notices.written import Written
from motebed.scenario.plan import Plan


def _targets(fault: FaultSettings, plan: Plan) -> float:
    """Returns about how many things a fault may strike."""
    return max(1, sum(len(plan.members(name)) for name in fault.sides[0]) * (fault.share or 1))


def fault_notices(plan: Plan, scenario: Scenario, written: Written) -> Iterator[str]:
    if not scenario.faults:
        return
    run_end = plan.duration + plan.drain
    starts = {name: node.start for node in plan.nodes for name in (node.name, node.group)}
    for position, fault in enumerate(scenario.faults):
        path, kind, traits, end = ("faults", position), fault.kind, fault.traits, fault.end
        for name in (name for side in fault.sides for name in side):
            if name in scenario.nodes and name not in starts:
                if not written.varies(("nodes", name, "count")):
                    yield written.notice((*path, kind), f"does nothing to {name!r}, whose count is 0")
            elif end < starts.get(name, 0) and traits.target is not Target.SIDES:
                text = f"is over at {end:g}s, before {name!r} starts at {starts[name]:g}s"
                yield written.notice((*path, kind), text)
        if fault.mtbf and fault.mtbf > (span := min(end, plan.duration) - fault.at) * _targets(fault, plan):
            text = f"is long for {span:g}s of faults, so that many runs will see no {kind} at all"
            yield written.notice((*path, "mtbf"), text)
        if fault.lasts and end >= run_end and not (traits.repeats or traits.reshapes or fault.mtbf):
            text = f"this {kind} is never undone: it would end at {end:g}s, and the run ends by {run_end:g}s"
            yield written.document.notice((*path, "for"), text)
