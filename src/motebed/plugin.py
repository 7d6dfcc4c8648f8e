"""Gives everything for extending motebed: a node of your own, a protocol, a timeout method or a proxy policy.

docs/extending.md describes each name, with a worked example. `motebed.api` is for running studies.
The names that need a protocol's library are imported when they are first used.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from motebed.nodes.common.workload import Workload, send_on_schedule
from motebed.nodes.dissection.decoded import Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector, payload_fields
from motebed.nodes.forecast import Forecast, Outline, Sends, Wants
from motebed.nodes.node import Clock, Node, NodeError, Peer
from motebed.nodes.outside_program import Daemon
from motebed.nodes.plugin import Plugin, RunView, ScenarioView
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Idle, Role
from motebed.results.causes.cause import Cause
from motebed.results.counts import Basis, Counts, Metric
from motebed.results.ledger import NodeLedger
from motebed.settings import Name, Port, PositiveSeconds, Seconds, Settings, Share, Size, Text, written

if TYPE_CHECKING:
    from motebed.nodes.coap.observe.demands import Demand
    from motebed.nodes.coap.observe.policies import Policy, Request, Schedule, Turn
    from motebed.nodes.coap.timeouts import TimeoutMethod
    from motebed.nodes.mqtt.paho_adapter import Client as PahoClient
    from motebed.nodes.web.aiohttp_adapter import client_session as aiohttp_session
    from motebed.nodes.web.aiohttp_adapter import serving as aiohttp_server
else:
    _LAZY = {
        "Demand": "motebed.nodes.coap.observe.demands:Demand",
        "Policy": "motebed.nodes.coap.observe.policies:Policy",
        "Request": "motebed.nodes.coap.observe.policies:Request",
        "Schedule": "motebed.nodes.coap.observe.policies:Schedule",
        "Turn": "motebed.nodes.coap.observe.policies:Turn",
        "TimeoutMethod": "motebed.nodes.coap.timeouts:TimeoutMethod",
        "PahoClient": "motebed.nodes.mqtt.paho_adapter:Client",
        "aiohttp_session": "motebed.nodes.web.aiohttp_adapter:client_session",
        "aiohttp_server": "motebed.nodes.web.aiohttp_adapter:serving",
    }

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return resolve_name(_LAZY[name])


__all__ = [
    "Basis",
    "Cause",
    "Clock",
    "Conversation",
    "Counts",
    "Daemon",
    "Demand",
    "Dissector",
    "Forecast",
    "Idle",
    "Metric",
    "Name",
    "Node",
    "NodeError",
    "NodeLedger",
    "Outline",
    "PahoClient",
    "Peer",
    "Plugin",
    "Policy",
    "Port",
    "PositiveSeconds",
    "RefersTo",
    "Request",
    "Role",
    "RunView",
    "ScenarioView",
    "Schedule",
    "Seconds",
    "Sends",
    "Settings",
    "Share",
    "Size",
    "Text",
    "TimeoutMethod",
    "Turn",
    "Unit",
    "Wants",
    "Workload",
    "aiohttp_server",
    "aiohttp_session",
    "payload_fields",
    "send_on_schedule",
    "written",
]
