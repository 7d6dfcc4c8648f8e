"""Names the brokers and listeners that a controller cannot see."""

import re
from itertools import permutations

from motebed.controller.policy import FailoverConfig, Policy
from motebed.nodes.mqtt.client_settings import ClientSettings
from motebed.nodes.node import Peer
from motebed.nodes.outside_program import Program, program_of
from motebed.nodes.plugin import ScenarioView
from motebed.nodes.references import references
from motebed.nodes.registry import find_role
from motebed.nodes.role import CONTROLLER_ROLE, OWN_ROLES
from motebed.user_files import listed

_MQTT_PORTS = (1883, 8883)
_BROKER_PROGRAM = re.compile(
    r"(?:.*/)?(?:(?:eclipse-)?mosquitto|emqx|nanomq|hivemq(?:-ce|4)?|vernemq|flashmq|rumqttd|amqtt|aedes)"
    r"(?:[:@][^/]*)?"
)
_CURES = {
    "command": "Give it `role: mqtt.broker`, which takes the same `command`",
    "container": "Give it `role: mqtt.broker`, which takes the same `image` or `archive`",
    "python": "Run the broker as an `mqtt.broker` node",
}


def _runs_a_broker(node: Peer) -> bool:
    """Returns whether a node of the user's own looks like a broker, by its port or its program.

    This finds a broker that only outside clients use.
    """
    if node.role not in OWN_ROLES:
        return False
    if not (program := program_of(node.settings)):
        return dict(node.settings)["port"] in _MQTT_PORTS
    is_on_port = program.ready is not None and program.ready.tcp in _MQTT_PORTS
    return is_on_port or any(map(_BROKER_PROGRAM.fullmatch, _started_by(program)))


def _started_by(program: Program) -> list[str]:
    """Returns the names of what it runs: its image, its first word, or the commands of a shell's script."""
    image = program.image
    words = [*(image.entrypoint or ()), *program.command] if image else list(program.command)
    if image and (not words or words[0].startswith("-")):
        return [image.name or ""]
    if words[1:2] == ["-c"] and words[0].endswith("sh"):
        commands = re.split(r"[;&|\n]|\bexec ", " ".join(words[2:3]))
        return [word for command in commands for word in command.split()[:1]]
    return words[:1]


def notice_unwatched_brokers(scenario: ScenarioView) -> None:
    """Names each broker and listener that is not watched, and a controller with nothing to watch."""
    controller = next(node for node in scenario.nodes.values() if node.role == CONTROLLER_ROLE)
    assert isinstance(controller.settings, FailoverConfig)
    given, groups = scenario.written(controller), scenario.groups()
    is_only_for_apps = given.get("apps") and given.keys().isdisjoint(Policy.model_fields)
    used = {
        scenario.nodes[reference.name].group
        for node in groups.values()
        for reference in references(node.settings)
        if "mqtt.broker" in reference.wanted.roles and reference.name in scenario.nodes
    }
    unseen = [
        node
        for node in groups.values()
        if node.role != "mqtt.broker"
        and (find_role(node.role).is_broker or node.group in used or _runs_a_broker(node))
    ]
    for node in unseen:
        scenario.remark(
            f"the controller does not watch {node.group!r}, a `{node.role}` node: it will not notice "
            "that broker's death, and moves no client from it or to it. "
            + _CURES.get(node.role, "Only `mqtt.broker` nodes are watched"),
            node,
        )
    if not (unseen or controller.settings.brokers or is_only_for_apps):
        scenario.notice(
            controller,
            text="has no broker to watch, so it detects nothing and moves no client. "
            "Give each broker `role: mqtt.broker`, or drop `controller`",
        )
    _notice_unmoved_listeners(scenario, controller.settings)


def _notice_unmoved_listeners(scenario: ScenarioView, config: FailoverConfig) -> None:
    """Names each listener whose clients a failover would leave behind."""
    if not config.policy.failover:
        return
    brokers = {scenario.nodes[name].group: name for name in config.brokers}.values()
    for origin, target in permutations(brokers, 2):
        matched = config.counterparts(origin, target)
        if lacking := [str(each.port) for each in config.listeners_of(origin) if each.port not in matched]:
            scenario.remark(
                f"{target!r} has no listener to match port {listed(lacking)} of {origin!r}, "
                "so it cannot take over the clients that use it",
                scenario.nodes[target],
            )
    for node in scenario.groups().values():
        for each in node.settings.connections() if isinstance(node.settings, ClientSettings) else ():
            if (
                each.broker in config.brokers
                and each.port
                and all(listener.port != each.port for listener in config.listeners_of(each.broker))
            ):
                scenario.remark(
                    f"the controller does not know port {each.port} of {each.broker!r}, so it will not "
                    f"move {node.group!r}. List it in that broker's `ports`",
                    node,
                )
