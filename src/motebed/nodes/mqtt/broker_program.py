"""Defines the settings of Mosquitto on a broker's node, and starts it."""

import asyncio
import re
from collections.abc import Callable
from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field, field_validator

from motebed.nodes.common.host_name import host_name
from motebed.nodes.common.tls_identity import TlsFiles
from motebed.nodes.common.tls_settings import TlsServerSettings
from motebed.nodes.control_plane import Listener
from motebed.nodes.mqtt.bridge_watch import BridgeWatch
from motebed.nodes.mqtt.listeners import OVER_TLS, PLAIN, listeners_in
from motebed.nodes.mqtt.mosquitto.bridge_config import BridgeConfig, read_bridges
from motebed.nodes.mqtt.mosquitto.config import MOSQUITTO, MQTT_PORT, MQTT_TLS_PORT, MosquittoConfig
from motebed.nodes.mqtt.own_config import OwnConfig, read_own_config
from motebed.nodes.mqtt.service_client import SERVICE_USER
from motebed.nodes.node import Node
from motebed.settings import Port, ReadBy, Text, WholeSeconds, written

_SERVICE_PORTS = range(18832, 65536)
_RUNNING = re.compile(r"mosquitto version \S+ running")
_PER_PACKET = ("Received ", "Sending ")
_DROPPING = re.compile(r"Outgoing messages are being dropped for client (.*)\.")


def _check_username(name: str) -> str:
    if not name or name != name.strip() or name.startswith("#") or ":" in name or not name.isprintable():
        raise ValueError(
            f"Mosquitto's password file cannot hold the user name {name!r}: "
            "no colon, control character, leading # or outer space"
        )
    return name


class ProgramSettings(TlsServerSettings):
    tls_port: ClassVar[int] = MQTT_TLS_PORT
    port: Port = Field(MQTT_PORT, description="The TCP port to listen on.")
    users: dict[Annotated[Text, AfterValidator(_check_username)], Text] = Field(
        {}, description="User names and their passwords."
    )
    anonymous: bool | None = Field(
        None, description="Let clients in without a name. The default is yes, unless there are `users`."
    )
    max_inflight: int = Field(
        20,
        ge=0,
        le=65535,
        description="How many messages to one client may be unacknowledged. 0 is no limit.",
    )
    max_queued: int = Field(
        1000, ge=0, le=2**31 - 1, description="How many messages are queued for one client. 0 is no limit."
    )
    nodelay: bool = Field(False, description="Turn Nagle's algorithm off.")
    persistence: bool = Field(
        False, description="Save sessions and retained messages, and load them at start."
    )
    autosave: WholeSeconds = written(
        "30min", "The time between saves, with `persistence`. A graceful stop saves too; a crash does not."
    )
    own: Annotated[OwnConfig, ReadBy(read_own_config)] | None = Field(
        None, alias="config", description="Your mosquitto.conf, in place of the keys above but `port`."
    )

    @field_validator("users")
    @classmethod
    def _check_passwords(cls, users: dict[str, str]) -> dict[str, str]:
        for name, password in users.items():
            if not password or not password.isprintable():
                raise ValueError(f"the password of {name!r} is empty or holds a control character")
        return users

    def listeners(self) -> list[Listener]:
        """Returns the listeners that clients can use. That of `port` comes first."""
        if self.own:
            return sorted(listeners_in(self.own.lines, self.port), key=lambda each: each.port != self.port)
        return [Listener(self.port, OVER_TLS if self.tls else PLAIN)]

    @property
    def service_port(self) -> int:
        """Returns where our agents reach Mosquitto: on `port` if that is plain MQTT, else on one added."""
        listeners = self.listeners()
        if listeners[0].kind == PLAIN:
            return self.port
        return next(port for port in _SERVICE_PORTS if all(each.port != port for each in listeners))

    def own_bridges(self, name: str) -> tuple[BridgeConfig, ...]:
        return read_bridges(self.own.lines, host_name(name)) if self.own else ()

    def config(
        self, service_password: str | None, tls: TlsFiles | None = None, name: str = ""
    ) -> MosquittoConfig:
        """Returns Mosquitto's configuration, for the node of that name.

        With a `service_password`, our agents can log in. Then, and with a bridge, each packet is logged.
        """
        added = self.service_port if service_password and self.service_port != self.port else None
        if self.own:
            return MosquittoConfig(
                port=self.port,
                users={SERVICE_USER: service_password} if service_password else {},
                allow_anonymous=self.own.admits_anonymous,
                persistence=self.own.value("persistence") == "true",
                log_packets=service_password is not None or bool(self.own_bridges(name)),
                own=self.own,
                bridges=self.own_bridges(name),
                service_port=added,
            )
        service = (
            {SERVICE_USER: service_password}
            if service_password and (self.users or self.anonymous is False)
            else {}
        )
        return MosquittoConfig(
            port=self.port,
            users=self.users | service,
            allow_anonymous=not self.users if self.anonymous is None else self.anonymous,
            max_inflight_messages=self.max_inflight,
            max_queued_messages=self.max_queued,
            set_tcp_nodelay=self.nodelay,
            persistence=self.persistence,
            autosave_interval=int(self.autosave),
            log_packets=service_password is not None,
            tls=tls,
            require_certificate=bool(self.tls and self.tls.client_certs),
            service_port=added,
        )


async def start_broker(
    node: Node, config: MosquittoConfig, tasks: asyncio.TaskGroup, on_line: Callable[[str], None] | None
) -> None:
    """Starts Mosquitto, and returns once it listens. `on_line` is given each line of its log."""
    listening, bridges = asyncio.Event(), BridgeWatch(node, config.bridges)

    def read_log(line: str) -> None:
        if config.bridges:
            bridges.read(line)
        if on_line:
            on_line(line)
        if line.startswith(_PER_PACKET):
            return
        node.log(line)
        if _RUNNING.fullmatch(line):
            listening.set()
        elif dropping := _DROPPING.fullmatch(line):
            node.ledger.note("queue_full", client=bridges.client_id(dropping[1]))

    await bridges.until_others_listen()
    tasks.create_task(node.run_daemon(MOSQUITTO, config, read_log))
    await listening.wait()
    await bridges.until_tried()
