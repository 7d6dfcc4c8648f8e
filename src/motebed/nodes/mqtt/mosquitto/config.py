"""What a role asks of Mosquitto. Emulation answers with the real program, simulation with its model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from motebed.nodes.mqtt.own_config import OwnConfig
from motebed.nodes.outside_program import Daemon

MQTT_PORT = 1883


@dataclass(frozen=True)
class MosquittoConfig:
    """Fields carry the names and defaults of mosquitto.conf, but that anonymous clients are let in."""

    port: int = MQTT_PORT
    users: Mapping[str, str] = field(default_factory=dict)
    allow_anonymous: bool = True
    max_inflight_messages: int = 20
    max_queued_messages: int = 1000
    set_tcp_nodelay: bool = False
    persistence: bool = False
    autosave_interval: int = 1800
    log_packets: bool = False
    """`log_type all`: a line for each packet and subscription, besides those for connections."""
    own: OwnConfig | None = None
    """If given, it takes the place of all but `port` and `log_packets`, and `users` are added to its own."""


MOSQUITTO = Daemon(
    "mosquitto", real=f"{__package__}.process:run_mosquitto", model=f"{__package__}.model:serve_on_node"
)
