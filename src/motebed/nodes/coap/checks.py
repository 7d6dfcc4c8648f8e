"""Checks CoAP observers' demands against the length of the run."""

from motebed.nodes.plugin import ScenarioView
from motebed.quantities import TIME


def notice_endless_demands(scenario: ScenarioView) -> None:
    """Adds a notice for each `until` of an observer that lies beyond the end of the run."""
    end = scenario.duration + scenario.drain
    for node in scenario.groups().values():
        if node.role != "coap.observer":
            continue
        for position in range(len(dict(node.settings)["observe"])):
            keys = "observe", position, "until"
            if (time := scenario.written(node, *keys)) and TIME.parse(time) >= end:
                scenario.notice(node, *keys, text=f"is never reached: the node's work ends by {end:g}s")
