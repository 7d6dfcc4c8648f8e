"""Serves the nodes' aliases by DNS, over the run's own network."""

from motebed.nodes.plugin import Plugin

PLUGIN = Plugin(
    roles={"dns.server": f"{__name__}.server"},
    libraries=["dnspython"],
    order=25,
    dissectors=[f"{__name__}.dissector:recognise"],
    forecast=f"{__name__}.forecast:forecast",
)
