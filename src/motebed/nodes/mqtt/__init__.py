"""Provides MQTT, with Mosquitto as the broker and paho as the clients."""

from motebed.nodes.mqtt.routing.metrics import METRICS
from motebed.nodes.plugin import Plugin

PLUGIN = Plugin(
    roles={
        "mqtt.broker": f"{__name__}.broker",
        "mqtt.publisher": f"{__name__}.publisher",
        "mqtt.subscriber": f"{__name__}.subscriber",
    },
    metrics=METRICS,
    checks=[
        f"{__name__}.checks:check_client_ids",
        f"{__name__}.checks:check_overlay",
        f"{__name__}.checks:notice_broker_settings",
        f"{__name__}.checks:notice_unchecked_passwords",
    ],
    figures=[f"{__name__}.routing.figures:draw_overlay"],
    decoders=[f"{__name__}.decoder:recognise"],
    dissectors=[f"{__name__}.dissector:recognise", f"{__name__}.agent_dissector:recognise"],
    libraries=["paho-mqtt"],
    forecast=f"{__name__}.forecast:forecast",
    order=10,
)
