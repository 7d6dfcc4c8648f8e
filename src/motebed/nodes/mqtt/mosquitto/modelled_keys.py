"""Says which keys of a user's mosquitto.conf the broker model follows, and configures it by them."""

import re
from dataclasses import replace

from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig
from motebed.nodes.mqtt.own_config import OwnConfig

_ANY, _NUMBER, _SWITCH = ".*", r"\d+", "true|false|1|0"
_NUMBERS = "max_inflight_messages", "max_queued_messages", "autosave_interval"
_SWITCHES = "allow_anonymous", "set_tcp_nodelay", "persistence"
_MODELLED = {
    **dict.fromkeys(("port", "keepalive_interval", *_NUMBERS), _NUMBER),
    **dict.fromkeys(("cleansession", "notifications", "try_private", *_SWITCHES), _SWITCH),
    **dict.fromkeys(("connection", "topic", "notification_topic", "persistence_file"), _ANY),
    **dict.fromkeys(("clientid", "remote_clientid", "local_clientid"), _ANY),
    **dict.fromkeys(("username", "password", "remote_username", "remote_password"), _ANY),
    **dict.fromkeys(("address", "addresses"), r"\S+"),
    "listener": r"[1-9]\d*( +0\.0\.0\.0)?",
    "protocol": "mqtt",
    "per_listener_settings": "false",
    "max_connections": "-1",
    "restart_timeout": r"\d+( +\d+)?",
    "start_type": "automatic",
    "bridge_protocol_version": "mqttv311",
    "bridge_attempt_unsubscribe": _SWITCH,
}
"""For each key that the model follows, a pattern for the values at which it does."""


def first_unmodelled(own: OwnConfig) -> str | None:
    """Returns the first line that the model would not follow. Its value is given only if that is why."""
    for key, value in own.lines:
        if key not in _MODELLED:
            return key
        if not re.fullmatch(_MODELLED[key], value):
            return f"{key} {value}"
    return None


def as_modelled(config: MosquittoConfig) -> MosquittoConfig:
    """Returns the configuration with what the user's own file says in its fields."""
    if (own := config.own) is None:
        return config
    numbers = {key: int(value) for key in _NUMBERS if (value := own.value(key))}
    switches = {key: value in ("true", "1") for key in _SWITCHES if (value := own.value(key))}
    others = tuple(port for port in dict.fromkeys(map(int, own.ports)) if port != config.port)
    # With no password file, Mosquitto takes any name for none.
    return replace(config, users={}, other_ports=others, **numbers, **switches)  # type: ignore[arg-type]
