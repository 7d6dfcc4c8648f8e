"""The settings that another setting of the same node leaves without effect."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Idle:
    keys: str
    """The settings, with spaces between them. A dot leads into a nested one."""
    decider: str
    """The setting that makes them idle."""
    applies: Callable[[Any], bool]
    """Given the node's settings."""
    why: str
    """Follows "has no effect"."""


_RECONNECTING = (
    Idle(
        "reconnect_delay reconnect_max_delay",
        "reconnect",
        lambda s: not s.reconnect,
        "with `reconnect: false`",
    ),
    Idle(
        "reconnect_max_delay",
        "reconnect_delay",
        lambda s: s.reconnect and (s.reconnect_max_delay or 0) < s.reconnect_delay,
        "below `reconnect_delay`",
    ),
)
_RESTARTING = (
    Idle(
        "restart_delay", "restart", lambda s: s.restart == "never", "unless `restart` is on-failure or always"
    ),
)
_QUEUEING = Idle("max_queued", "policy", lambda s: s.policy != "queue", "without `policy: queue`")

IDLE_SETTINGS: dict[str, tuple[Idle, ...]] = {
    "controller": (
        Idle("substitute failback patience", "failover", lambda s: not s.failover, "with `failover: false`"),
    ),
    "mqtt.broker": (
        Idle("autosave", "persistence", lambda s: not s.persistence, "without `persistence: true`"),
        Idle(
            "routing.path", "routing.method", lambda s: s.routing.method != "fixed", "without `method: fixed`"
        ),
    ),
    "mqtt.publisher": _RECONNECTING,
    "mqtt.subscriber": _RECONNECTING,
    "command": _RESTARTING,
    "container": _RESTARTING,
    "mqttsn.device": (
        _QUEUEING,
        Idle(
            "every size messages retain policy max_queued",
            "topic",
            lambda s: s.topic is None,
            "without a `topic` to publish to",
        ),
        Idle(
            "keepalive clean_session retry max_retransmit reconnect_delay",
            "qos",
            lambda s: s.qos < 0,
            "at QoS -1, which has no connection",
        ),
    ),
    "coap.device": (
        _QUEUEING,
        # A class of the user's own may be built on GaCoAP.
        Idle(
            "listen",
            "method",
            lambda s: isinstance(s.method, str) and s.method != "gacoap",
            "without `method: gacoap`",
        ),
        Idle(
            "method max_retransmit listen policy max_queued",
            "confirmable",
            lambda s: not s.confirmable,
            "with `confirmable: false`, where no message awaits an answer",
        ),
    ),
    "coap.observer": (
        Idle("merge", "proxy", lambda s: not s.proxy and s.merge != "none", "without a `proxy`"),
    ),
    "http.device": (
        Idle("poll", "mode", lambda s: s.mode != "polling", "without `mode: polling`"),
        Idle("path", "mode", lambda s: s.mode == "polling", "with `mode: polling`, which posts nothing"),
    ),
    "smartspace.broker": (Idle("backlog", "capacity", lambda s: not s.capacity, "without a `capacity`"),),
    "smartspace.client": (
        Idle(
            "interval alpha delta shortest checks",
            "strategy",
            lambda s: s.strategy == "passive",
            "with `strategy: passive`, which never checks",
        ),
        Idle(
            "alpha delta",
            "strategy",
            lambda s: s.strategy in ("fixed", "direct"),
            "with the strategies `fixed` and `direct`",
        ),
        Idle(
            "delta",
            "strategy",
            lambda s: s.strategy == "self-tuning",
            "with `strategy: self-tuning`, which works out its own",
        ),
    ),
}
"""By role. The controller counts as one."""
