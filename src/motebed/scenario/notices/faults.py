"""Notices of faults that strike nothing, or that outlast the run."""

import math
from collections.abc import Iterator

from motebed.scenario.model import Scenario
from motebed.scenario.notices.written import Written
from motebed.scenario.plan import Plan


def fault_notices(plan: Plan, scenario: Scenario, written: Written) -> Iterator[str]:
    if not scenario.faults:
        return
    run_end = plan.duration + plan.drain
    starts = {name: node.start for node in plan.nodes for name in (node.name, node.group)}
    for position, fault in enumerate(scenario.faults):
        path, kind = ("faults", position), fault.kind
        names = (
            [name for side in fault.partition for name in side] if fault.partition else getattr(fault, kind)
        )
        end = fault.at + (fault.lasts or (0 if kind == "restart" else math.inf))
        for name in names:
            if name in scenario.nodes and name not in starts:
                if not written.varies(("nodes", name, "count")):
                    yield written.notice((*path, kind), f"does nothing to {name!r}, whose count is 0")
            elif end < starts.get(name, 0) and kind != "partition":
                text = f"is over at {end:g}s, before {name!r} starts at {starts[name]:g}s"
                yield written.notice((*path, kind), text)
        if fault.lasts and end >= run_end and kind not in ("flap", "degrade"):
            text = f"this {kind} is never undone: it would end at {end:g}s, and the run ends by {run_end:g}s"
            yield written.document.notice((*path, "for"), text)
