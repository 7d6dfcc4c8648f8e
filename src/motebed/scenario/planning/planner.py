"""Turns a scenario whose parameters are filled in into a plan, with every name checked."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from motebed.errors import did_you_mean, key_hint
from motebed.hints import keys_meant_by
from motebed.nodes.common.host_name import host_name
from motebed.nodes.registry import ROLE_MODULES, find_role
from motebed.nodes.role import PLACEMENT_KEYS
from motebed.quantities import RATE, dimension_of
from motebed.scenario.model import MAX_NODES, Placement, Scenario
from motebed.scenario.plan import NodePlan, Plan
from motebed.scenario.planning.aliases import with_aliases_followed
from motebed.scenario.planning.checks import check_plan
from motebed.scenario.planning.controller_builder import build_controller
from motebed.scenario.planning.network_builder import build_core, checked_link
from motebed.scenario.planning.radio_builder import RadioBuilder
from motebed.scenario.planning.timeline import TimelineBuilder
from motebed.scenario.reading.document import Document, KeyPath
from motebed.scenario.reading.validation import validate
from motebed.seeds import Seeds
from motebed.settings import Settings
from motebed.topologies.access_settings import AccessLinkSettings
from motebed.topologies.graph import Host, Link, Network
from motebed.topologies.link_settings import LinkSettings
from motebed.topologies.radio.channel import Kind
from motebed.topologies.radio.settings import ChannelSettings, Layout


def make_plan(scenario: Scenario, document: Document, params: Mapping[str, Any]) -> Plan:
    """Returns the plan of the first repetition. Raises BadInput."""
    if scenario.topology:
        switches, trunks = build_core(scenario.topology, document)
    else:
        switches, trunks = (_spare_name("switch", scenario.nodes),), ()
    nodes = with_aliases_followed(_NodeBuilder(scenario, document, switches).build())
    controller = _spare_name("controller", {*scenario.nodes, *switches})
    if scenario.controller:
        nodes[controller] = build_controller(
            scenario.controller, controller, [*nodes.values()], switches, document
        )
    plan = Plan(
        duration=scenario.duration,
        warmup=scenario.warmup,
        drain=scenario.drain,
        seeds=Seeds(scenario.seed, scenario.first_repetition),
        params=params,
        network=Network(switches, trunks, tuple(node.host for node in nodes.values())),
        nodes=tuple(nodes.values()),
        controller=controller,
        apps=tuple(map(Path, scenario.controller.apps if scenario.controller else ())),
        faults=(),
        expectations=tuple(scenario.expect),
        expanded=document.data,
        date=scenario.date,
    )
    plan = _with_faults(plan, scenario, document)
    check_plan(plan, scenario, document)
    return plan


def repetition_of(plan: Plan, scenario: Scenario, document: Document, seeds: Seeds) -> Plan:
    """Returns the plan for other seeds, with the faults that those draw."""
    if seeds == plan.seeds or not any(fault.is_random for fault in scenario.faults):
        return replace(plan, seeds=seeds)
    return _with_faults(replace(plan, seeds=seeds, network=plan.network.undegraded()), scenario, document)


def _with_faults(plan: Plan, scenario: Scenario, document: Document) -> Plan:
    timeline = TimelineBuilder.for_plan(plan, document, scenario.nodes, scenario.channels)
    faults, network = timeline.build(scenario.faults, scenario.duration, scenario.drain)
    nodes = tuple(replace(node, host=network.hosts[node.host.index]) for node in plan.nodes)
    return replace(plan, faults=faults, network=network, nodes=nodes)


def _spare_name(name: str, taken: Container[str]) -> str:
    """Returns the name, with as many underscores added as make it unused."""
    while name in taken:
        name += "_"
    return name


def _key_hint(key: str, given: Mapping[str, Any], known: list[str]) -> str:
    """Returns the hint for a node's unknown key, which may be a good key in the wrong place."""
    value, link_keys = given[key], AccessLinkSettings.key_names()
    is_on_radio = "channel" in given or str(given.get("kind")).lower() in get_args(Kind)
    if isinstance(value, dict) and "role" in value:
        return "If it is a node, indent it as far as the other nodes."
    if key == "rate" and "every" in known and dimension_of(str(value)) is not RATE:
        return "For the time between messages, write `every`. A link's rate belongs under `link`."
    if key in ("payload", "message") and "size" in known:
        return "The role makes its own payloads: `size` says how large, and `messages` how many."
    if key in Layout.key_names() and is_on_radio:
        return f"It belongs under `position`, as in `position: {{{key}: ...}}`."
    if key == "spreading_factor" and is_on_radio:
        return "It belongs to the channel, or for this node alone under `channel`, beside `name`."
    if key in ChannelSettings.key_names() and is_on_radio:
        return "It belongs to a channel: define one under `channels`, and name it here with `channel`."
    if key in link_keys:
        return "It belongs under `link`."
    if keys_meant_by(key, known):
        return key_hint(key, known)
    if key in Scenario.key_names():
        return "It is a key of the whole scenario, and is not indented."
    if meant := keys_meant_by(key, link_keys):
        return f"Did you mean {meant[0]!r}, under `link`?"
    return key_hint(key, known)


class _NodeBuilder:
    """Turns each entry of `nodes` into one node, or into a counted group of them."""

    def __init__(self, scenario: Scenario, document: Document, switches: tuple[str, ...]) -> None:
        self._scenario = scenario
        self._document = document
        self._switches = dict.fromkeys(switches)
        self._nodes: dict[str, NodePlan] = {}
        self._radios = RadioBuilder(scenario, document, switches)

    def build(self) -> dict[str, NodePlan]:
        for group, given in self._scenario.nodes.items():
            self._add_group(group, given, ("nodes", group))
        if not self._nodes:
            raise self._document.error(("nodes",), "there is no node: every count is 0")
        for name in self._scenario.channels:
            if name in self._nodes:
                raise self._document.error(("channels", name), f"{name!r} names a node too; rename one")
        return self._nodes

    def _add_group(self, group: str, given: dict[str, Any], path: KeyPath) -> None:
        placement, settings = self._read(given, path)
        if placement.start >= self._scenario.duration:
            raise self._document.error((*path, "start"), f"{group!r} would start only after the duration")
        channel = self._radios.channel_of(placement, path)
        if placement.energy and not channel:
            cause = f"{placement.role} counts its energy only on a radio. Give it a `channel`"
            raise self._document.error((*path, "energy"), cause)
        switch = channel.switch if channel else self._switch(placement, path)
        profiles = (placement.link or LinkSettings()).profiles()
        nat = placement.link.nat.nat() if placement.link and placement.link.nat else None
        for number, name in enumerate(self._names(group, placement.count, path)):
            access = checked_link(Link(name, switch, *profiles), self._document, (*path, "link"))
            radio = self._radios.radio(placement, channel, number) if channel else None
            host = Host(len(self._nodes), access, nat, placement.accept_rate, radio)
            self._nodes[name] = NodePlan(
                host,
                group,
                placement.role,
                ROLE_MODULES[placement.role],
                settings,
                placement.start,
                placement.limits,
                tuple(alias.replace("{name}", host_name(name)).lower() for alias in placement.aliases),
                energy=placement.energy,
            )

    def _read(self, given: dict[str, Any], path: KeyPath) -> tuple[Placement, Settings]:
        """Validates a node's keys, and returns those that every node has and those of its role."""
        common = Placement.key_names()
        if "role" not in given:
            for key in given:
                if keys_meant_by(key, ["role"]) or key.startswith(("role:", "role=")):
                    raise self._document.error(
                        (*path, key), f"unknown key {key!r}. {key_hint(key, ['role'])}"
                    )
        if any(key in given and key not in PLACEMENT_KEYS for key in common):
            # A role that is older than a key of every node keeps its own meaning for that.
            plain = {key: value for key, value in given.items() if key in PLACEMENT_KEYS}
            taken = find_role(validate(Placement, plain, self._document, path).role).settings.key_names()
            common = [key for key in common if key not in taken]
        placement = validate(Placement, {k: v for k, v in given.items() if k in common}, self._document, path)
        model = find_role(placement.role).settings
        known = [*common, *model.key_names()]
        for key in given:
            if key not in known:
                hint = _key_hint(key, given, known)
                raise self._document.error((*path, key), f"unknown key {key!r} for {placement.role}. {hint}")
        own = {key: value for key, value in given.items() if key not in common}
        return placement, validate(model, own, self._document, path)

    def _switch(self, placement: Placement, path: KeyPath) -> str:
        if placement.at is None and len(self._switches) == 1:
            return next(iter(self._switches))
        if placement.at is None:
            cause = f"{path[-1]!r} needs `at`, to say which switch. {did_you_mean('', self._switches)}"
            raise self._document.error(path, cause)
        if placement.at not in self._switches:
            hint = did_you_mean(placement.at, self._switches)
            raise self._document.error((*path, "at"), f"unknown switch {placement.at!r}. {hint}")
        return placement.at

    def _names(self, group: str, count: int | None, path: KeyPath) -> Iterator[str]:
        if group in self._switches:
            raise self._document.error(path, f"{group!r} names both a node and a switch; rename one")
        if len(self._nodes) + (1 if count is None else count) > MAX_NODES:
            raise self._document.error(path, f"a scenario holds at most {MAX_NODES:,} nodes")
        if count is None:
            yield group
            return
        for number in range(1, count + 1):
            name = f"{group}-{number}"
            if name in self._scenario.nodes or name in self._switches:
                raise self._document.error((*path, "count"), f"count makes {name!r}, a name already in use")
            yield name
