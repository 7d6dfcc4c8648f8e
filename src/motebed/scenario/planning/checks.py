"""Checks what can be checked only once the whole plan stands: that its names lead somewhere."""

from collections.abc import Sequence

from motebed.errors import did_you_mean
from motebed.nodes.common.host_name import check_host_name, host_name
from motebed.nodes.references import references
from motebed.nodes.registry import find_role, is_users_own
from motebed.scenario.model import Scenario
from motebed.scenario.plan import Plan
from motebed.scenario.reading.document import Document
from motebed.topologies.graph import FIRST_OUTSIDE

MOST_NAME_SERVERS = 3


def check_plan(plan: Plan, scenario: Scenario, document: Document) -> None:
    _check_references(plan, document)
    _check_aliases(plan, document)
    _check_addressing(plan, document)
    _check_reachable(plan, document)
    _check_judged_names(plan, scenario, document)


def _unknown_node(name: str, plan: Plan, document: Document, roles: Sequence[str] = ()) -> str:
    """Says why a name stands for no node. `roles` are those that the node may have, if that is limited."""
    if cause := document.why_absent(name):
        return cause
    if name in plan.network.switches:
        return f"{name!r} is a switch, and this needs a node"
    group, _, number = name.rpartition("-")
    if number.isdigit() and (members := plan.members(group)) and members != [group]:
        return f"unknown node {name!r}. The members of {group!r} go from {members[0]!r} to {members[-1]!r}."
    fitting = [
        node for node in plan.nodes if not roles or node.role_name in roles or is_users_own(node.role_name)
    ]
    if not fitting:
        return f"unknown node {name!r}. Add a node with the role {' or '.join(roles)}."
    names = [node.name for node in fitting]
    groups = [] if roles else [node.group for node in fitting]
    return f"unknown node {name!r}. {did_you_mean(name, [*groups, *names])}"


def _check_references(plan: Plan, document: Document) -> None:
    """Checks that each setting which names a node names one that exists and fits."""
    nodes = {node.name: node for node in plan.nodes}
    for node in {node.group: node for node in plan.nodes}.values():
        via = nodes.get(str(getattr(node.settings, "via", None) or ""))
        for holder, holder_keys, keys, name, asked in references(node.settings):
            wanted = asked.through(find_role(via.role_name).translates) if via else asked
            path = ("nodes", node.group, *holder_keys, *keys)
            members = [name] if name in nodes else plan.members(name)
            if not members:
                raise document.error(path, _unknown_node(name, plan, document, wanted.roles))
            if name not in nodes and not wanted.or_group:
                raise document.error(path, f"{name!r} is a counted group. Did you mean {members[0]!r}?")
            role = nodes[members[0]].role_name
            if wanted.roles and role not in wanted.roles and not (wanted.or_own and is_users_own(role)):
                choices = " or ".join(
                    [*wanted.roles, "a node of your own"] if wanted.or_own else wanted.roles
                )
                raise document.error(path, f"{name!r} has the role {role}, not {choices}")
            if misfit := holder.check_against(nodes[members[0]].settings):
                raise document.error(("nodes", node.group, *holder_keys, misfit[0]), misfit[1])


def _check_aliases(plan: Plan, document: Document) -> None:
    """Checks that each alias is a host name, and that it stands for one node only."""
    if not any(node.aliases for node in plan.nodes):
        return
    owners = {host_name(node.name).lower(): node.name for node in plan.nodes}
    for node in plan.nodes:
        path = ("nodes", node.group, "aliases")
        for alias in node.aliases:
            try:
                check_host_name(alias)
            except ValueError as error:
                raise document.error(path, str(error)) from None
            if alias == "localhost":
                raise document.error(path, "'localhost' is every node's name for itself")
            if (owner := owners.setdefault(alias, node.name)) != node.name:
                cure = ". Put {name} in it" if owner in plan.members(node.group) else ""
                raise document.error(path, f"{alias!r} would name both {owner!r} and {node.name!r}{cure}")


def _check_addressing(plan: Plan, document: Document) -> None:
    """Checks that hosts can ask every name server, and that NATs and moved clients have addresses enough."""
    if extra := plan.name_servers()[MOST_NAME_SERVERS:]:
        cause = f"a host asks at most {MOST_NAME_SERVERS} name servers"
        raise document.error(("nodes", extra[0].group, "role"), cause)
    if hidden := [server for server in plan.name_servers() if server.host.nat]:
        raise document.error(("nodes", hidden[0].group, "link", "nat"), "nobody could ask it behind a NAT")
    if len(plan.watched_brokers()) >= FIRST_OUTSIDE and any(host.nat for host in plan.network.hosts):
        cause = f"with a NAT in the scenario, a controller watches at most {FIRST_OUTSIDE - 1} brokers"
        raise document.error(("controller",), cause)


def _check_reachable(plan: Plan, document: Document) -> None:
    """Checks that links join all nodes.

    The largest island counts as the network, so that the error names the stray node.
    """
    islands: list[set[str]] = []
    for node in plan.nodes:
        if not any(node.name in island for island in islands):
            islands.append(plan.network.reachable_from(node.host.switch))
    mainland = max(islands, key=len)
    anchor = next(node for node in plan.nodes if node.name in mainland)
    for node in plan.nodes:
        if node.name not in mainland:
            raise document.error(
                ("nodes", node.group, "at"),
                f"{node.group!r} is unreachable: no links lead from its switch {node.host.switch!r} to "
                f"{anchor.host.switch!r}, where {anchor.group!r} is. Add one under topology.links.",
            )


def _check_judged_names(plan: Plan, scenario: Scenario, document: Document) -> None:
    """Checks the names in `expect` and in `hunt`."""
    known = dict.fromkeys([*scenario.nodes, *(node.name for node in plan.nodes)])
    for path, lines in ((("expect",), scenario.expect), (("hunt", "expect"), scenario.hunt.expect or [])):
        for position, name in enumerate(line.node for line in lines):
            if name is not None and not plan.members(name):
                raise document.error((*path, position), _unknown_node(name, plan, document))
    channels = [channel.name for channel in plan.network.channels]
    for name in scenario.hunt.targets or ():
        if not plan.members(name) and name not in (*plan.network.switches, *channels):
            if name in scenario.nodes:
                raise document.error(("hunt", "targets"), _unknown_node(name, plan, document))
            hint = did_you_mean(name, [*known, *plan.network.switches, *channels])
            raise document.error(("hunt", "targets"), f"unknown node or switch {name!r}. {hint}")
