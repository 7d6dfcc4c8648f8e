"""Notices of the settings of a node, or of the controller, that have no effect."""

from collections.abc import Iterator

from motebed.nodes.idle_settings import IDLE_SETTINGS
from motebed.nodes.mqtt.broker_program import ProgramSettings
from motebed.nodes.mqtt.client_settings import Login
from motebed.nodes.programs.program import program_of
from motebed.quantities import TIME
from motebed.scenario.document import KeyPath
from motebed.scenario.model import Scenario
from motebed.scenario.notices.written import Written
from motebed.scenario.plan import NodePlan, Plan
from motebed.settings import Settings


def node_notices(plan: Plan, scenario: Scenario, written: Written) -> Iterator[str]:
    if scenario.controller:
        yield from _idle("controller", scenario.controller, ("controller",), written)
    groups = {node.group: node for node in plan.nodes if node.name != plan.controller}
    routed = {name for overlay in plan.overlays() for name in overlay}
    is_login_checked = any(map(_may_check_logins, groups.values()))
    for group, node in groups.items():
        path = "nodes", group
        yield from _idle(node.role_name, node.settings, path, written)
        yield from _out_of_reach(node, plan, written)
        if written.at((*path, "routing")) and routed.isdisjoint(plan.members(group)):
            yield written.notice((*path, "routing"), "has no effect without `neighbours`")
        if isinstance(node.settings, Login) and node.settings.password is not None and not is_login_checked:
            yield written.notice((*path, "password"), "is never checked: no broker has `users`")


def _may_check_logins(node: NodePlan) -> bool:
    settings = node.settings
    return bool(
        program_of(settings) or (isinstance(settings, ProgramSettings) and (settings.users or settings.own))
    )


def _idle(role: str, settings: Settings, base: KeyPath, written: Written) -> Iterator[str]:
    document = written.document
    reasons: dict[KeyPath, str] = {}
    for rule in IDLE_SETTINGS.get(role, ()):
        decider = (*base, *rule.decider.split("."))
        # A sweep over modes needs the settings of them all.
        if not rule.applies(settings) or written.varies(decider):
            continue
        for path in ((*base, *key.split(".")) for key in rule.keys.split()):
            # Whoever changes the mode of an inherited node did not write its other settings.
            is_inherited = document.place(path).source not in (
                document.source,
                document.place(decider).source,
            )
            if written.at(path) is not None and not is_inherited:
                reasons[path] = rule.why
    for path, why in reasons.items():
        yield written.notice(path, f"has no effect {why}")


def _out_of_reach(node: NodePlan, plan: Plan, written: Written) -> Iterator[str]:
    base, settings = ("nodes", node.group), dict(node.settings)
    deadlines: dict[KeyPath, float] = {(*base, "then", "at"): plan.duration}
    for position in range(len(settings.get("observe", ()))):
        deadlines[*base, "observe", position, "until"] = plan.duration + plan.drain
    for path, deadline in deadlines.items():
        if (time := written.at(path)) and TIME.parse(time) >= deadline:
            yield written.notice(path, f"is never reached: the node's work ends by {deadline:g}s")
    if "services" in settings and settings["services"] > (there := len(plan.members(settings["watch"]))):
        yield written.notice((*base, "services"), f"is cut to {there}, which is all that `watch` names")
