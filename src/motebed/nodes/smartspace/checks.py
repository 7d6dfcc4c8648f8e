"""Checks a smart space's settings against the other nodes, and against the length of the run."""

from motebed.nodes.plugin import ScenarioView
from motebed.quantities import TIME


def notice_late_changes(scenario: ScenarioView) -> None:
    """Adds a notice for each sensor whose change of rhythm would come only after the duration."""
    for node in scenario.groups().values():
        if node.role != "smartspace.sensor":
            continue
        if (time := scenario.written(node, "then", "at")) and TIME.parse(time) >= scenario.duration:
            text = f"is never reached: the node's work ends by {scenario.duration:g}s"
            scenario.notice(node, "then", "at", text=text)


def notice_too_many_services(scenario: ScenarioView) -> None:
    """Adds a notice for each client that asks for more services than its `watch` names."""
    for node in scenario.groups().values():
        if node.role != "smartspace.client":
            continue
        settings = dict(node.settings)
        available = len(scenario.members(settings["watch"]))
        if settings["services"] > available:
            scenario.notice(node, "services", text=f"is cut to {available}, which is all that `watch` names")
