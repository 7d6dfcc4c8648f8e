"""Implements CoAP (RFC 7252): devices, gateways and servers, observing through a proxy, and stock aiocoap.

`message` is the wire format, `endpoint` the message layer, and `timeouts` and `gacoap` decide when to
retransmit. `device`, `gateway` and `server` are roles built on them; `commanding` and `commanded` are the two
ends of a server's commands. `observe` holds the roles of RFC 7641, and `stock` those that run on unmodified
aiocoap.
"""

from motebed.nodes.coap.observe.metrics import METRICS
from motebed.nodes.plugin import Plugin

PLUGIN = Plugin(
    roles={
        "coap.device": f"{__name__}.device",
        "coap.gateway": f"{__name__}.gateway",
        "coap.server": f"{__name__}.server",
        "coap.sensor": f"{__name__}.observe.sensor",
        "coap.proxy": f"{__name__}.observe.proxy",
        "coap.observer": f"{__name__}.observe.observer",
        "aiocoap.device": f"{__name__}.stock.device",
        "aiocoap.server": f"{__name__}.stock.server",
    },
    metrics=METRICS,
    checks=[
        f"{__name__}.checks:check_paths",
        f"{__name__}.checks:check_means",
        f"{__name__}.checks:check_commands",
        f"{__name__}.checks:notice_unpaced_messages",
        f"{__name__}.checks:notice_endless_demands",
    ],
    decoders=[f"{__name__}.decoder:recognise"],
    libraries=["aiocoap"],
    dissectors=[f"{__name__}.dissector:recognise"],
    forecast=f"{__name__}.forecast:forecast",
    order=40,
)
