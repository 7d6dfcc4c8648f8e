"""Finds what a user wrote that a run leaves out, changes or cannot act on, and words a notice for each.

`channels`, `faults`, `links`, `nodes`, `params` and `traces` each look at one part of a scenario. `written`
shows them the scenario as it was written.
"""

from collections.abc import Collection

from motebed.scenario.model import Scenario
from motebed.scenario.notices.channels import channel_notices
from motebed.scenario.notices.faults import fault_notices
from motebed.scenario.notices.links import link_notices, nat_notices
from motebed.scenario.notices.nodes import node_notices
from motebed.scenario.notices.traces import trace_notices
from motebed.scenario.notices.written import Written, written_links
from motebed.scenario.plan import Plan
from motebed.scenario.reading.document import Document


def notices_of(
    plan: Plan, scenario: Scenario, document: Document, varied: Collection[str]
) -> tuple[str, ...]:
    """Returns every notice for one point. The scenario's `FileResolver` must still be in force."""
    written = Written(document, varied)
    links = list(written_links(plan, scenario, written))
    found = (
        *document.notices,
        *trace_notices(links, written),
        *link_notices(links, written),
        *nat_notices(plan, written),
        *node_notices(plan, written),
        *channel_notices(plan, scenario, written),
        *fault_notices(plan, scenario, written),
    )
    return tuple(dict.fromkeys(found))
