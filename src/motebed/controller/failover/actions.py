"""Defines the actions that the core returns, which `role` carries out in order."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from motebed.controller.failover.equivalence import Row
from motebed.nodes.control_plane import Order
from motebed.nodes.mqtt.agent_protocol import Prepare


@dataclass(frozen=True)
class Decision:
    """Records in the ledger what the controller decided about a broker, and why."""

    what: str
    broker: str
    why: str
    facts: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class AskAgent:
    """Asks a broker's agent to prepare for the clients that are about to come."""

    broker: str
    request: Prepare


Action = Order | Decision | AskAgent | Row
