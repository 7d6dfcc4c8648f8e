"""What the core decides. Its adapter carries these out in order."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from motebed.controller.failover.equivalence import Row
from motebed.nodes.control_plane import Order
from motebed.nodes.mqtt.agent_protocol import Prepare


@dataclass(frozen=True)
class Decision:
    """For the ledger."""

    what: str
    broker: str
    why: str
    facts: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class AskAgent:
    broker: str
    request: Prepare


Action = Order | Decision | AskAgent | Row
