"""Notices about brokers: what is changed in a mosquitto.conf, and those that a controller cannot see."""

import re
from collections.abc import Iterator

from motebed.controller.policy import Policy
from motebed.nodes.mqtt.broker_program import ProgramSettings
from motebed.nodes.mqtt.own_config import OwnConfig
from motebed.nodes.mqtt.service_client import SERVICE_USER
from motebed.nodes.programs.program import Program, program_of
from motebed.nodes.role import OUTSIDE_ROLES, references
from motebed.scenario.model import Scenario
from motebed.scenario.notices.written import Written
from motebed.scenario.plan import NodePlan, Plan
from motebed.user_files import listed

_MQTT_PORTS = (1883, 8883)
_BROKER_PROGRAM = re.compile(
    r"(?:.*/)?(?:(?:eclipse-)?mosquitto|emqx|nanomq|hivemq(?:-ce|4)?|vernemq|flashmq|rumqttd|amqtt|aedes)"
    r"(?:[:@][^/]*)?"
)
_CURES = {
    "command": "Give it `role: mqtt.broker`, with your mosquitto.conf as `config`, or with an `image`",
    "container": "Give it `role: mqtt.broker`, which takes the same `image` or `archive`",
    "python": "Run the broker as an `mqtt.broker` node",
}


def _own_config(node: NodePlan) -> OwnConfig | None:
    return node.settings.own if isinstance(node.settings, ProgramSettings) else None


def config_notices(plan: Plan) -> Iterator[str]:
    followed = {*plan.watched_brokers(), *(name for overlay in plan.overlays() for name in overlay)}
    for node in plan.nodes:
        if own := _own_config(node):
            yield from own.notices(
                dict(node.settings)["port"], SERVICE_USER if node.name in followed else None
            )


def _runs_a_broker(node: NodePlan) -> bool:
    """Tells by its port or its program, for a broker that only outside clients use."""
    if node.role_name not in (*OUTSIDE_ROLES, "python"):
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


def controller_notices(plan: Plan, scenario: Scenario, written: Written) -> Iterator[str]:
    if not (controller := scenario.controller):
        return
    is_only_for_apps = controller.apps and controller.model_fields_set.isdisjoint(Policy.model_fields)
    groups = {node.group: node for node in plan.nodes if node.name != plan.controller}
    named = {
        reference.name
        for node in groups.values()
        for reference in references(node.settings)
        if "mqtt.broker" in reference.wanted.roles
    }
    used = {node.group for node in plan.nodes if node.name in named}
    unseen = [
        node
        for node in groups.values()
        if node.role_name == "smartspace.broker"
        or (node.role_name != "mqtt.broker" and (node.group in used or _runs_a_broker(node)))
    ]
    for node in unseen:
        yield written.document.notice(
            ("nodes", node.group),
            f"the controller does not watch {node.group!r}, a `{node.role_name}` node: it will not notice "
            "that broker's death, and moves no client from it or to it. "
            + _CURES.get(node.role_name, "Only `mqtt.broker` nodes are watched"),
        )
    if not (unseen or plan.watched_brokers() or is_only_for_apps):
        yield written.notice(
            ("controller",),
            "has no broker to watch, so it detects nothing and moves no client. "
            "Give each broker `role: mqtt.broker`, or drop `controller`",
        )
    for node in groups.values():
        own, port = _own_config(node), dict(node.settings).get("port")
        if own and (others := [each for each in own.ports if each not in (str(port), "0")]):
            yield (
                f"{own.name}: the controller watches and redirects only port {port} of {node.group!r}, "
                f"so it moves no client that uses {listed(others)}"
            )
