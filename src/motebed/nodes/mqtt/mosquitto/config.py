"""Defines what a role asks of Mosquitto.

Emulation answers with the real program, simulation with its model.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from motebed.nodes.common.tls_identity import TlsFiles
from motebed.nodes.mqtt.mosquitto.bridge_config import BridgeConfig
from motebed.nodes.mqtt.own_config import OwnConfig
from motebed.nodes.outside_program import Daemon

MQTT_PORT = 1883
MQTT_TLS_PORT = 8883


@dataclass(frozen=True)
class MosquittoConfig:
    """Configures Mosquitto, by the names and defaults of mosquitto.conf, but lets anonymous clients in."""

    port: int = MQTT_PORT
    users: Mapping[str, str] = field(default_factory=dict)
    allow_anonymous: bool = True
    max_inflight_messages: int = 20
    max_queued_messages: int = 1000
    set_tcp_nodelay: bool = False
    persistence: bool = False
    autosave_interval: int = 1800
    log_packets: bool = False
    """Whether to log each packet and subscription, besides the connections (`log_type all`)."""
    own: OwnConfig | None = None
    """The user's own file. It replaces all but `port` and `log_packets`; `users` are added to its own."""
    tls: TlsFiles | None = None
    """The files with which `port` serves TLS."""
    require_certificate: bool = False
    service_port: int | None = None
    """A further, plain listener for our own agents, where `port` speaks something else."""
    other_ports: tuple[int, ...] = ()
    """For the model, the further listeners of the user's own file."""
    bridges: tuple[BridgeConfig, ...] = ()
    """The bridges of the user's own file."""


MOSQUITTO = Daemon(
    "mosquitto", real=f"{__package__}.process:run_mosquitto", model=f"{__package__}.model:serve_on_node"
)
