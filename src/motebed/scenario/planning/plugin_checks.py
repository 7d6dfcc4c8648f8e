"""Runs the checks of the plug-ins that a plan uses."""

from collections.abc import Mapping, Sequence
from typing import Any

from motebed.errors import BadInput
from motebed.installed import plugin_problems
from motebed.nodes.node import Peer
from motebed.nodes.plugin import resolved
from motebed.nodes.role import CONTROLLER_ROLE
from motebed.nodes.tracking.checks import check_tracks
from motebed.scenario.notices.written import Written
from motebed.scenario.plan import Plan
from motebed.scenario.reading.document import KeyPath


def _path(node: Peer, *keys: str | int) -> KeyPath:
    return ("controller", *keys) if node.role == CONTROLLER_ROLE else ("nodes", node.group, *keys)


class _ScenarioView:
    """Implements `ScenarioView`, through which a plug-in's check sees the plan and collects notices."""

    def __init__(self, plan: Plan, written: Written) -> None:
        self.nodes: Mapping[str, Peer] = plan.peers()
        self.duration, self.drain = plan.duration, plan.drain
        self.notices: list[str] = []
        self._plan = plan
        self._written = written

    def groups(self) -> Mapping[str, Peer]:
        return {node.group: node for node in self.nodes.values() if node.role != CONTROLLER_ROLE}

    def members(self, name: str) -> Sequence[str]:
        return self._plan.members(name)

    def written(self, node: Peer, *keys: str | int) -> Any:
        return self._written.at(_path(node, *keys))

    def error(self, node: Peer, *keys: str | int, cause: str) -> Exception:
        return self._written.document.error(_path(node, *keys), cause)

    def notice(self, node: Peer, *keys: str | int, text: str) -> None:
        self.notices.append(self._written.notice(_path(node, *keys), text))

    def remark(self, sentence: str, node: Peer | None = None) -> None:
        self.notices.append(self._written.document.notice(_path(node), sentence) if node else sentence)


def run_plugin_checks(plan: Plan, written: Written) -> list[str]:
    """Returns the notices of the checks. Raises BadInput if one refuses the scenario."""
    view = _ScenarioView(plan, written)
    check_tracks(view)
    for each in plan.plugins():
        for check in each.plugin.checks:
            # A check that returns its error, and does not raise it, still means to refuse.
            if isinstance(outcome := resolved(check)(view), BadInput):
                raise outcome
    return [*plugin_problems(), *view.notices]
