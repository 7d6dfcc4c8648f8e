"""Moves the clients of a dead MQTT broker to a substitute. `core` explains how."""

from motebed.nodes.plugin import Plugin
from motebed.nodes.role import CONTROLLER_ROLE

PLUGIN = Plugin(
    roles={CONTROLLER_ROLE: f"{__name__}.role"},
    checks=[f"{__name__}.checks:notice_unwatched_brokers"],
    libraries=["paho-mqtt"],
    order=90,
)
