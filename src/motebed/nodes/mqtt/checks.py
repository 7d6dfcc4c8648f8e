"""Checks what one MQTT node's settings cannot show alone: client ids, overlays, logins and conf files."""

from collections.abc import Iterator
from itertools import pairwise

from motebed.nodes.common.peer_names import node_called
from motebed.nodes.mqtt.broker_program import ProgramSettings
from motebed.nodes.mqtt.client_settings import ClientSettings, Login
from motebed.nodes.mqtt.mosquitto.bridge_config import BridgeConfig
from motebed.nodes.mqtt.routing.settings import OverlaySettings, neighbours_of
from motebed.nodes.mqtt.service_client import SERVICE_USER
from motebed.nodes.node import Peer, overlays
from motebed.nodes.outside_program import program_of
from motebed.nodes.plugin import ScenarioView
from motebed.nodes.registry import is_users_own
from motebed.nodes.role import CONTROLLER_ROLE


def _check_listeners(scenario: ScenarioView) -> None:
    """Refuses a client that speaks TLS to a plain listener, or the other way round."""
    for node in scenario.groups().values():
        if isinstance(node.settings, ClientSettings):
            for number, each in enumerate(node.settings.connections()):
                if cause := each.listener_mismatch(
                    each.broker, scenario.nodes[each.broker].settings, each.port
                ):
                    keys = ("also", number - 1) if number else ("tls" if each.tls else "broker",)
                    raise scenario.error(node, *keys, cause=cause)


def check_client_ids(scenario: ScenarioView) -> None:
    """Refuses clients that would never get through set-up: one on the wrong listener, or two with one id.

    One that starts later may mean to take an id over.
    """
    _check_listeners(scenario)
    holders: dict[tuple[str, str], str] = {}
    for name, node in scenario.nodes.items():
        if isinstance(node.settings, ClientSettings) and not node.start:
            for each in node.settings.connections():
                if (key := (each.broker, each.client_id_of(name))) in holders:
                    cause = (
                        f"{holders[key]!r} and {name!r} both have the client id {key[1]!r} "
                        f"at {key[0]!r}, and would throw each other out. Put {{name}} in it"
                    )
                    raise scenario.error(node, "client_id", cause=cause)
                holders[key] = name


def check_overlay(scenario: ScenarioView) -> None:
    """Refuses a broker that is its own neighbour, and a fixed path that leaves the overlay's links."""
    brokers = {
        n: node.settings for n, node in scenario.nodes.items() if isinstance(node.settings, OverlaySettings)
    }
    for name, settings in brokers.items():
        node = scenario.nodes[name]
        if name in settings.neighbours:
            raise scenario.error(node, "neighbours", cause=f"{name!r} cannot be its own neighbour")
        for first, second in pairwise(settings.routing.path):
            if second not in neighbours_of(first, brokers):
                raise scenario.error(
                    node, "routing", "path", cause=f"{first!r} and {second!r} are no neighbours"
                )


def notice_broker_settings(scenario: ScenarioView) -> None:
    """Names what is changed in a mosquitto.conf, and `routing` that has no neighbours."""
    routed = {
        name
        for overlay in overlays({n: node.settings for n, node in scenario.nodes.items()})
        for name in overlay
    }
    has_controller = any(node.role == CONTROLLER_ROLE for node in scenario.nodes.values())
    for name, node in scenario.nodes.items():
        if isinstance(node.settings, ProgramSettings) and (own := node.settings.own):
            service_user = SERVICE_USER if has_controller or name in routed else None
            for sentence in own.notices(node.settings.port, service_user):
                scenario.remark(sentence)
            for bridge in node.settings.own_bridges(name):
                for sentence in _about_bridge(bridge, scenario):
                    scenario.remark(f"{own.name}: the bridge {bridge.name} {sentence}")
            if service_user and (added := node.settings.service_port) != node.settings.port:
                scenario.remark(f"{own.name}: motebed adds a plain `listener {added}` for its own agents")
    for group, node in scenario.groups().items():
        is_routing = isinstance(node.settings, OverlaySettings) and scenario.written(node, "routing")
        if is_routing and routed.isdisjoint(scenario.members(group)):
            scenario.notice(node, "routing", text="has no effect without `neighbours`")
        has_tls = isinstance(node.settings, ProgramSettings) and node.settings.tls
        if has_tls and not routed.isdisjoint(scenario.members(group)):
            scenario.notice(node, "tls", text="is for its clients: the links to its neighbours are plain")


def _about_bridge(bridge: BridgeConfig, scenario: ScenarioView) -> Iterator[str]:
    if not node_called(bridge.host, scenario.nodes):
        yield (
            f"leads to {bridge.host!r}, which is no node, so nothing crosses it and nothing is expected to. "
            "Give a broker that name in `aliases`"
        )
    elif len(bridge.addresses) > 1:
        yield f"has several addresses. Its messages are expected at the first, {bridge.host!r}"


def notice_unchecked_passwords(scenario: ScenarioView) -> None:
    """Names each password that no broker will look at."""
    groups = scenario.groups().values()
    if any(map(_may_check_logins, groups)):
        return
    for node in groups:
        if isinstance(node.settings, Login) and node.settings.password is not None:
            scenario.notice(node, "password", text="is never checked: no broker has `users`")


def _may_check_logins(node: Peer) -> bool:
    settings = node.settings
    has_users = isinstance(settings, ProgramSettings) and (settings.users or settings.own)
    return bool(has_users or program_of(settings) or is_users_own(node.role))
