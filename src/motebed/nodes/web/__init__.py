"""Sends telemetry and commands over HTTP, by aiohttp, and over WebSocket, by websockets.

Each protocol has a device and a server, and `gateway` joins HTTP to CoAP. `aiohttp_adapter` lets aiohttp run
on both engines.
"""

from motebed.nodes.plugin import Plugin

PLUGIN = Plugin(
    roles={
        "http.device": f"{__name__}.http_device",
        "http.server": f"{__name__}.http_server",
        "http.gateway": f"{__name__}.gateway.role",
        "websocket.device": f"{__name__}.websocket_device",
        "websocket.server": f"{__name__}.websocket_server",
    },
    checks=[f"{__name__}.checks:check_commands", f"{__name__}.checks:check_gateways"],
    libraries=["aiohttp", "websockets"],
    dissectors=[f"{__name__}.dissector:recognise"],
    forecast=f"{__name__}.forecast:forecast",
    order=50,
)
