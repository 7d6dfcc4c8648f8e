"""Implements a smart space: sensors, reasoners and clients that share triples through a broker.

The roles are `broker`, `sensor`, `reasoner` and `client`, and the last three build on `participant`. `wire`
is their protocol, `store` holds the broker's triples, and `pacing` times a client's checks. `metrics`,
`checks` and `figures` complete the plug-in.
"""

from motebed.nodes.plugin import Plugin
from motebed.nodes.smartspace.metrics import METRICS

PLUGIN = Plugin(
    roles={
        "smartspace.broker": f"{__name__}.broker",
        "smartspace.sensor": f"{__name__}.sensor",
        "smartspace.reasoner": f"{__name__}.reasoner",
        "smartspace.client": f"{__name__}.client",
    },
    metrics=METRICS,
    checks=[f"{__name__}.checks:notice_late_changes", f"{__name__}.checks:notice_too_many_services"],
    figures=[f"{__name__}.figures:draw_checks"],
    libraries=["pyoxigraph"],
    dissectors=[f"{__name__}.dissector:recognise"],
    forecast=f"{__name__}.forecast:forecast",
    order=60,
)
