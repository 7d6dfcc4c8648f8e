"""Probes a network with plain UDP: `ping` sends datagrams, and `echo` returns them."""

from motebed.nodes.plugin import Plugin

PLUGIN = Plugin(
    roles={
        "udp.echo": f"{__name__}.echo",
        "udp.ping": f"{__name__}.ping",
    },
    dissectors=[f"{__name__}.dissector:recognise"],
    forecast=f"{__name__}.forecast:forecast",
    order=20,
)
