"""Builds the controller's node from the scenario's `controller` key."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from motebed.controller.policy import MOST_BROKERS, WATCHED_ROLE, ControllerSettings, FailoverConfig, Policy
from motebed.errors import did_you_mean
from motebed.nodes.node import overlays
from motebed.nodes.registry import controller_address
from motebed.nodes.role import CONTROLLER_ROLE
from motebed.scenario.library import find_file
from motebed.scenario.plan import NodePlan
from motebed.scenario.planning.network_builder import checked_link
from motebed.scenario.reading.document import Document, KeyPath
from motebed.topologies.graph import Host, Link
from motebed.topologies.link_settings import LinkSettings


def build_controller(
    settings: ControllerSettings,
    name: str,
    nodes: Sequence[NodePlan],
    switches: Sequence[str],
    document: Document,
) -> NodePlan:
    """Returns the controller's node. By default it is at the switch of the first broker, or first node."""
    brokers = [node for node in nodes if node.role_name == WATCHED_ROLE]
    if len(brokers) > MOST_BROKERS:
        raise document.error(("controller",), f"a controller watches at most {MOST_BROKERS} brokers")
    switch = settings.at or (brokers or nodes)[0].host.switch
    if switch not in switches:
        raise document.error(
            ("controller", "at"), f"unknown switch {switch!r}. {did_you_mean(switch, switches)}"
        )
    link = Link(name, switch, *(settings.link or LinkSettings()).profiles())
    config = FailoverConfig(
        policy=Policy.model_construct(**{key: getattr(settings, key) for key in Policy.model_fields}),
        brokers={broker.name: dict(broker.settings)["port"] for broker in brokers},
        listeners={broker.name: cast(Any, broker.settings).listeners() for broker in brokers},
        overlays=overlays({broker.name: broker.settings for broker in brokers}),
    )
    host = Host(len(nodes), checked_link(link, document, ("controller", "link")))
    return NodePlan(host, name, CONTROLLER_ROLE, controller_address(), config, start=0.0, limits=None)


def locate_apps(written: dict[str, Any], document: Document, path: KeyPath) -> None:
    """Makes the paths of `apps` absolute, so that the expanded scenario finds them from its own folder."""
    apps: Any = written.get("apps")
    for position, name in enumerate(apps if isinstance(apps, list) else []):
        try:
            if isinstance(name, str):
                apps[position] = str(
                    find_file(
                        name, "controller", Path(document.place((*path, "apps")).source).parent
                    ).resolve()
                )
        except LookupError as error:
            raise document.error((*path, "apps", position), str(error)) from None
