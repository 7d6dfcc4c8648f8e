"""Writes reference.md from the models that check a scenario. Run it after changing a setting or a metric."""

import json
from collections.abc import Iterator
from pathlib import Path

from motebed.controller.policy import ControllerSettings
from motebed.nodes.common.battery import Energy
from motebed.nodes.common.outbox import DeviceSettings
from motebed.nodes.common.workload import Workload
from motebed.nodes.mqtt.client_settings import ClientSettings
from motebed.nodes.mqtt.routing.settings import Routing
from motebed.nodes.programs.image_settings import ImageSettings
from motebed.nodes.programs.program_settings import OutsideSettings
from motebed.nodes.registry import ROLE_MODULES, find_role
from motebed.nodes.tracking.settings import Track
from motebed.results.causes.cause import MEANINGS
from motebed.results.metrics import METRICS
from motebed.results.plot_settings import Plot
from motebed.scenario.fault_settings import FaultSettings
from motebed.scenario.hunt_settings import HuntSettings
from motebed.scenario.model import Placement, Scenario
from motebed.settings import Settings
from motebed.topologies.access_settings import AccessLinkSettings, NatSettings
from motebed.topologies.radio.settings import (
    ChannelSettings,
    GridLayout,
    Layout,
    LineLayout,
    Membership,
    ScatterLayout,
    Waypoint,
)
from motebed.topologies.topology_settings import TopologySettings

TARGET = Path(__file__).with_name("reference.md")
SECTIONS = {
    "Scenario": Scenario,
    "Topology": TopologySettings,
    "Link": AccessLinkSettings,
    "NAT": NatSettings,
    "Channel": ChannelSettings,
    "A node's channel": Membership,
    "Layout": Layout,
    "Grid": GridLayout,
    "Line": LineLayout,
    "Scatter": ScatterLayout,
    "Waypoint": Waypoint,
    "Energy": Energy,
    "Controller": ControllerSettings,
    "Fault": FaultSettings,
    "Hunt": HuntSettings,
    "Plot": Plot,
    "Routing": Routing,
    "Track": Track,
    "Every node": Placement,
}
SHARED = {
    "Senders": Workload,
    "Constrained devices": DeviceSettings,
    "MQTT clients": ClientSettings,
    "Outside programs": OutsideSettings,
    "Images": ImageSettings,
}


def table(model: type[Settings], without: tuple[type[Settings], ...] = ()) -> Iterator[str]:
    yield "| key | default | meaning |\n|---|---|---|"
    for name, field in model.model_fields.items():
        if any(name in base.model_fields for base in without):
            continue
        if field.is_required():
            default = "required"
        elif field.default in (None, [], {}) or isinstance(field.default, Settings):
            default = ""
        elif isinstance(field.default, list) and all(
            isinstance(each, str) and each.isdigit() for each in field.default
        ):
            default = f"`[{', '.join(field.default)}]`"
        else:
            default = f"`{field.default if isinstance(field.default, str) else json.dumps(field.default)}`"
        yield f"| `{field.alias or name}` | {default} | {field.description} |"


def reference() -> str:
    lines = [
        "# Reference",
        "",
        "Made by `docs/make_reference.py`. [Scenarios](scenarios.md) explains the values.",
    ]
    for title, model in (SECTIONS | SHARED).items():
        lines += ["", f"## {title}", "", *table(model, (Workload,) if model is DeviceSettings else ())]
    for name in ROLE_MODULES:
        role = find_role(name)
        shared = {title: base for title, base in SHARED.items() if issubclass(role.settings, base)}
        links = " and ".join(f"[{title}](#{title.lower().replace(' ', '-')})" for title in shared)
        summary = role.summary + (f" It also takes the keys under {links}." if shared else "")
        lines += ["", f"## `{name}`", "", summary, "", *table(role.settings, tuple(shared.values()))]
    lines += ["", "## Metrics", "", "| metric | unit | meaning |\n|---|---|---|"]
    lines += [f"| `{name}` | {metric.unit} | {metric.meaning} |" for name, metric in METRICS.items()]
    lines += ["", "## Causes of loss", "", "| `cause` in lost.csv | meaning |\n|---|---|"]
    lines += [f"| `{cause}` | {meaning} |" for cause, meaning in MEANINGS.items()]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    TARGET.write_text(reference())
