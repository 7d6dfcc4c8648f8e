"""Plans one point of a sweep: it fills in the parameters, and brings in the files that are named."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from motebed.errors import BadInput
from motebed.nodes.outside_program import program_of
from motebed.scenario.compose.fitting import fit_services
from motebed.scenario.library import find_file
from motebed.scenario.model import Scenario
from motebed.scenario.notices import notices_of
from motebed.scenario.notices.written import Written
from motebed.scenario.plan import Plan
from motebed.scenario.planning.controller_builder import locate_apps
from motebed.scenario.planning.dependencies import check_dependencies
from motebed.scenario.planning.planner import make_plan
from motebed.scenario.planning.plugin_checks import run_plugin_checks
from motebed.scenario.reading.conditions import holds
from motebed.scenario.reading.document import Document, KeyPath, read_document
from motebed.scenario.reading.files import ScenarioFiles
from motebed.scenario.reading.maps import inline_map, is_map
from motebed.scenario.reading.params import PARAM_NAME, substitute, typed
from motebed.scenario.reading.validation import validate
from motebed.settings import NullWord
from motebed.user_files import UserFile, files_from

_MEANT_AS_KEYS = {
    **{shape: f"say how many switches, as in {{{shape}: 4}}" for shape in ("star", "line", "ring", "mesh")},
    **dict.fromkeys(("true", "yes", "on"), "for the default policy, write `controller: {}`"),
    **dict.fromkeys(("false", "no", "off", "none"), "to do without, leave the key out"),
}


def _included(name: str, kind: str, path: KeyPath, document: Document, params: Mapping[str, Any]) -> Document:
    """Reads a topology or a policy from another file, with the parameters filled in."""
    writer = Path(document.place(path).source)
    try:
        included = read_document(find_file(name, kind, writer.parent, but=writer))
    except LookupError as error:
        raise document.error(path, _MEANT_AS_KEYS.get(name.lower(), str(error))) from None
    included.data = substitute(included.data, params, included)
    document.params_at |= {(included.source, *at): names for at, names in included.params_at.items()}
    document.notices += included.notices
    return included


def _inline_policy(document: Document, params: Mapping[str, Any]) -> None:
    """Merges the policy file that `controller` names into the document, whose own keys win."""
    written = document.data.get("controller")
    if isinstance(written, str) and not isinstance(written, NullWord):
        written = document.data["controller"] = {"policy": written}
    if not isinstance(written, dict):
        return
    locate_apps(written, document, ("controller",))
    if isinstance(name := written.get("policy"), str):
        del written["policy"]
        policy = _included(name, "controller", ("controller", "policy"), document, params)
        if not isinstance(policy.data, dict) or "policy" in policy.data:
            raise policy.error((), "a policy is a mapping of the controller's keys, `policy` aside")
        locate_apps(policy.data, policy, ())
        document.places |= {
            ("controller", *at): place for at, place in policy.places.items() if at and at[0] not in written
        }
        document.data["controller"] = policy.data | written


def _without_absent_nodes(source: Document, params: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the scenario's data without the nodes whose `when` does not hold."""
    nodes = source.data.get("nodes")
    if not isinstance(nodes, dict):
        return dict(source.data)
    present = {}
    for name, node in nodes.items():
        if isinstance(node, dict) and isinstance(condition := node.get("when"), str):
            path = "nodes", name, "when"
            source.params_at[path] = [word for word in re.findall(PARAM_NAME, condition) if word in params]
            try:
                if not holds(condition, params):
                    continue
            except ValueError as error:
                raise BadInput(f"nodes.{name}.when: {error}", source.place(path)) from None
            node = {key: value for key, value in node.items() if key != "when"}
        present[name] = node
    return {**source.data, "nodes": present}


def plan_point(
    source: Document,
    params: Mapping[str, Any],
    already_read: dict[Path, UserFile],
    varied: Collection[str] = (),
) -> tuple[Scenario, Plan]:
    """Plans one point. `varied` names the parameters that are swept, or set on the command line."""
    data = substitute(_without_absent_nodes(source, params), params, source)
    document = Document(source.source, data, dict(source.places), source.params_at, list(source.notices))
    if isinstance(data.get("nodes"), dict) and isinstance(written := source.data["nodes"], dict):
        document.left_out = frozenset(written.keys() - data["nodes"].keys())
    fit_services(document, source.services)
    if isinstance(name := document.data.get("topology"), str) and not is_map(name):
        topology = _included(name, "topologies", ("topology",), document, params)
        document.data["topology"] = topology.data
        document.graft(("topology",), topology)
    document.notices += inline_map(document)
    _inline_policy(document, params)
    with files_from(file_resolver := ScenarioFiles(document, already_read)):
        scenario = validate(Scenario, document.data, document, ())
        # These are the study's, and no part of a run.
        document.data = {key: value for key, value in document.data.items() if key not in ("plots", "hunt")}
        plan = make_plan(scenario, document, typed(dict(params)))
        check_dependencies(plan, document)
        of_plugins = run_plugin_checks(plan, Written(document, varied))
        notices = tuple(dict.fromkeys([*notices_of(plan, scenario, document, varied), *of_plugins]))
    expanded = _with_workdirs(file_resolver.rewrite_paths(plan.expanded), plan)
    plan = replace(plan, readings=tuple(dict.fromkeys(document.readings)))
    return scenario, replace(plan, expanded=expanded, files=file_resolver.copies, notices=notices)


def _with_workdirs(expanded: dict[str, Any], plan: Plan) -> dict[str, Any]:
    """Writes out the folder in which each command starts, since a replay's file lies in another."""
    nodes = dict(expanded["nodes"])
    for node in {node.group: node for node in plan.nodes}.values():
        if (program := program_of(node.settings)) and program.directory:
            nodes[node.group] = {**nodes[node.group], "workdir": str(program.directory)}
    return {**expanded, "nodes": nodes}


def count_nodes(source: Document, params: Mapping[str, Any]) -> int:
    """Counts a point's nodes without planning them.

    A bad count is taken as 1, and left for planning to report.
    """
    nodes = _without_absent_nodes(source, params).get("nodes")
    counts = (
        str(substitute(node.get("count"), params, source, ("nodes", name, "count")))
        for name, node in (nodes.items() if isinstance(nodes, dict) else ())
        if isinstance(node, dict)
    )
    return sum(int(count) if re.fullmatch("[0-9]{1,5}", count) else 1 for count in counts)
