"""Defines the role `mqtt.broker`: Mosquitto or any other broker, with the agents beside it."""

import asyncio
import ssl
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from motebed.bridges import Bridge
from motebed.nodes.common.host_name import host_name
from motebed.nodes.common.tls import client_context
from motebed.nodes.control_plane import Listener
from motebed.nodes.mqtt.agent import Agent
from motebed.nodes.mqtt.broker_program import ProgramSettings, start_broker
from motebed.nodes.mqtt.broker_watch import BrokerWatch
from motebed.nodes.mqtt.client_settings import Login, TopicFilter
from motebed.nodes.mqtt.mosquitto.config import MOSQUITTO
from motebed.nodes.mqtt.mosquitto.modelled_keys import first_unmodelled
from motebed.nodes.mqtt.outside_broker import follow_connections, start_other_broker
from motebed.nodes.mqtt.routing.agent import RoutingAgent
from motebed.nodes.mqtt.routing.settings import OverlaySettings, neighbours_of
from motebed.nodes.mqtt.service_client import Access
from motebed.nodes.node import Node
from motebed.nodes.outside_program import Program, Readiness, program_of
from motebed.nodes.programs.image_settings import ImageSettings, InsidePath
from motebed.nodes.programs.program_settings import Word, Words
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Idle, Role
from motebed.settings import AnyCase, Name, Port, Settings, error_at, or_just_one
from motebed.user_files import file_resolver

_FOR_ANY_PROGRAM = {"command", "env", "tty", "workdir"}


class DeclaredBridge(Settings):
    """Tells the tally of a bridge that an image or a command is configured to have."""

    to: Annotated[Name, RefersTo(("mqtt.broker",))] = Field(description="The broker at the other end.")
    topic: TopicFilter = Field(description="The filter of the messages that cross.")
    direction: Annotated[Literal["out", "in", "both"], AnyCase] = Field(
        "out", description="Which way they go."
    )

    def of(self, name: str) -> Iterator[Bridge]:
        for way, source, target in (("out", name, self.to), ("in", self.to, name)):
            if self.direction in (way, "both"):
                yield Bridge(source, target, self.topic, name, f"{name}.{self.to}")


class BrokerSettings(ImageSettings, OverlaySettings, ProgramSettings):
    command: Words = Field(
        [],
        description="Another broker to run, as a line or a list: a program of this machine, or with `image` "
        "the command in place of the image's. No shell reads it.",
    )
    workdir: Word | None = Field(
        None, description="The folder in which it starts. The default is the scenario's, or the image's."
    )
    ports: Annotated[list[Port], or_just_one(Port)] = Field(
        [], description="The other ports on which an image or a command listens. Failover moves them too."
    )
    login: Login | None = Field(
        None,
        description="The `{username, password}` by which the controller gets into an image or a command.",
    )
    bridges: list[DeclaredBridge] = Field(
        [],
        description="The bridges that an image or a command has, each as `{to, topic, direction}`, so that "
        "what should cross them is expected. Those of a `config` are read from it.",
    )

    @field_validator("workdir")
    @classmethod
    def _locate_workdir(cls, folder: str | None, info: ValidationInfo) -> str | None:
        if info.data.get("image") or info.data.get("archive"):
            return folder and TypeAdapter(InsidePath).validate_python(folder)
        return str(file_resolver().locate(folder or ".")) if info.data.get("command") else folder

    def program(self) -> Program | None:
        image, ready = self.checked_image(), self.is_other and Readiness(tcp=self.port)
        if not ready:
            return None
        folder = None if image else Path(self.workdir or ".")
        return Program(tuple(self.command), self.env, ready, self.tty, folder, image)

    @property
    def is_other(self) -> bool:
        """Says whether it is an image or a command, and not the Mosquitto that we configure."""
        return bool(self.image or self.archive or self.command)

    def beyond_simulation(self) -> str | None:
        if self.is_other:
            return "another broker"
        line = self.own and first_unmodelled(self.own)
        return f"a mosquitto.conf with `{line}`" if line else None

    def bridging(self, name: str) -> list[Bridge]:
        found = [each for config in self.own_bridges(name) for each in config.bridges()]
        # The file knows this broker by its host name.
        known_as = {host_name(name): name}
        named = [
            each._replace(
                source=known_as.get(each.source, each.source),
                target=known_as.get(each.target, each.target),
                owner=name,
            )
            for each in found
        ]
        return [*named, *(bridge for each in self.bridges for bridge in each.of(name))]

    def listeners(self) -> list[Listener]:
        return [*super().listeners(), *(Listener(port, None) for port in self.ports)]

    @property
    def service_port(self) -> int:
        return self.port if self.is_other else super().service_port

    def access(self, node: Node) -> Access | None:
        """Returns how an agent on `node` gets into this broker, or None for our own Mosquitto."""
        if not self.is_other:
            return None
        context = client_context(node.tls) if self.tls else None
        if context:
            # Whether its certificate is good is for its clients to find out.
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return Access(context, (self.login.username, self.login.password) if self.login else None)

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        if self.neighbours and (self.program() or program_of(other)):
            return (
                "neighbours",
                "routing learns of subscriptions from Mosquitto's log, so no other broker can take part",
            )
        return None

    @model_validator(mode="after")
    def _check_nothing_is_idle(self) -> Self:
        for_mosquitto = ProgramSettings.model_fields.keys() - {"port", "tls"}
        if self.checked_image():
            self._refuse(for_mosquitto, "is for Mosquitto; give an image `mounts`")
        else:
            self._refuse(ImageSettings.model_fields.keys() - _FOR_ANY_PROGRAM, "needs `image` or `archive`")
            self._refuse(for_mosquitto if self.command else (), "is for our own Mosquitto, not a `command`")
        if not self.is_other:
            self._refuse(
                {"ports", "login", "bridges", *_FOR_ANY_PROGRAM}, "needs `image`, `archive` or `command`"
            )
        elif self.tls and self.tls.client_certs:
            raise error_at(
                "tls", "`client_certs` is for Mosquitto; ask for them in this broker's own settings"
            )
        if len({self.port, *self.ports}) <= len(self.ports):
            raise error_at("ports", f"list each other port once, and leave out {self.port}, which is `port`")
        if self.own:
            self._refuse(for_mosquitto - {"own"}, "belongs in the mosquitto.conf")
            self._refuse(
                {"tls"} if self.tls else (), "belongs in the mosquitto.conf, as `certfile` and `keyfile`"
            )
        if self.own and self.own.ports and str(self.port) not in self.own.ports:
            raise error_at(
                "config", f"it does not listen on {self.port}. Give the node `port: {self.own.ports[0]}`"
            )
        return self

    def _refuse(self, names: Iterable[str], why: str) -> None:
        if given := self.model_fields_set.intersection(names):
            key = type(self).model_fields[min(given)].alias or min(given)
            raise error_at(key, f"`{key}` {why}")


async def run(node: Node, settings: BrokerSettings) -> None:
    neighbours = neighbours_of(node.name, {name: peer.settings for name, peer in node.peers.items()})
    password = node.service_password
    if neighbours and not password:
        password = f"{node.shared_random('overlay password').getrandbits(96):024x}"
    config = settings.config(
        password, node.tls if settings.tls and not settings.is_other else None, node.name
    )
    async with asyncio.TaskGroup() as tasks:
        watch = BrokerWatch(node.disk, persistence=config.persistence)
        if program := settings.program():
            if password:
                # First, since a connection can be read only from its start.
                tasks.create_task(follow_connections(node, settings.port, watch, settings.ports))
            await start_other_broker(node, program, tasks, settings.ports)
        else:
            await start_broker(node, config, tasks, watch.read if password else None)
        router = None
        if password and neighbours:
            router = RoutingAgent(node, neighbours, settings.routing, watch, password)
            await router.start(tasks)
        if password and node.service_password:
            keep_retained = router.keep_retained if router else None
            await Agent(node, config, password, watch, keep_retained, settings.access(node)).serve()
        else:
            await node.ready()


_IDLE = (
    Idle("autosave", "persistence", lambda s: not s.persistence, "without `persistence: true`"),
    Idle("routing.path", "routing.method", lambda s: s.routing.method != "fixed", "without `method: fixed`"),
)
ROLE = Role(
    "Mosquitto, or in simulation a model of it; or any broker, as an image or a command.",
    BrokerSettings,
    run,
    serves=True,
    daemon=MOSQUITTO,
    is_broker=True,
    idle=_IDLE,
    uses_tcp=True,
)
