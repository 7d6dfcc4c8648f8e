"""Implements MQTT-SN 1.2: devices, and a gateway to an MQTT broker.

Section numbers are the specification's.
"""

from motebed.nodes.plugin import Plugin

PLUGIN = Plugin(
    roles={
        "mqttsn.device": f"{__name__}.device",
        "mqttsn.gateway": f"{__name__}.gateway",
    },
    checks=["motebed.nodes.mqtt.checks:notice_unchecked_passwords"],
    decoders=[f"{__name__}.decoder:recognise"],
    libraries=["paho-mqtt"],
    dissectors=[f"{__name__}.dissector:recognise"],
    forecast=f"{__name__}.forecast:forecast",
    order=30,
)
