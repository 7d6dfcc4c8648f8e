"""Runs programs that are not ours as nodes. They need real packets, so only emulation runs them.

The roles are `command` and `container`, and `supervisor` runs both. `program_settings` and `image_settings`
hold their keys, and `metrics` counts their exits.
"""

from motebed.nodes.plugin import Plugin
from motebed.nodes.programs.metrics import METRICS

PLUGIN = Plugin(
    roles={
        "container": f"{__name__}.container",
        "command": f"{__name__}.command",
    },
    metrics=METRICS,
    order=80,
)
