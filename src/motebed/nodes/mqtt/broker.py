"""Defines the role `mqtt.broker`: Mosquitto or another broker's image, with the agents beside it."""

import asyncio
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

from pydantic import model_validator

from motebed.nodes.mqtt.agent import Agent
from motebed.nodes.mqtt.broker_log import BrokerClient
from motebed.nodes.mqtt.broker_program import ProgramSettings, start_broker
from motebed.nodes.mqtt.broker_watch import BrokerWatch
from motebed.nodes.mqtt.mosquitto.config import MOSQUITTO
from motebed.nodes.mqtt.routing.agent import RoutingAgent
from motebed.nodes.mqtt.routing.settings import OverlaySettings, neighbours_of
from motebed.nodes.node import Node, NodeError
from motebed.nodes.outside_program import Program, Readiness, program_of
from motebed.nodes.programs.image_settings import ImageSettings
from motebed.nodes.programs.supervisor import ProgramSupervisor
from motebed.nodes.role import Idle, Role
from motebed.settings import Settings, error_at

_POLL_INTERVAL = 0.1


class BrokerSettings(ImageSettings, OverlaySettings, ProgramSettings):
    def program(self) -> Program | None:
        if image := self.checked_image():
            return Program(tuple(self.command), self.env, Readiness(tcp=self.port), self.tty, image=image)
        return None

    def beyond_simulation(self) -> str | None:
        if self.image or self.archive:
            return "another broker"
        return "a mosquitto.conf of its own" if self.own else None

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        if self.neighbours and (self.program() or program_of(other)):
            return (
                "neighbours",
                "routing learns of subscriptions from Mosquitto's log, so no image can take part",
            )
        return None

    @model_validator(mode="after")
    def _check_nothing_is_idle(self) -> Self:
        for_mosquitto = ProgramSettings.model_fields.keys() - {"port"}
        if self.checked_image():
            self._refuse(for_mosquitto, "is for Mosquitto; give an image `mounts`")
        else:
            self._refuse(ImageSettings.model_fields.keys(), "needs `image` or `archive`")
        if self.own:
            self._refuse(for_mosquitto - {"own"}, "belongs in the mosquitto.conf")
        if self.own and self.own.ports and str(self.port) not in self.own.ports:
            raise error_at(
                "config", f"it does not listen on {self.port}. Give the node `port: {self.own.ports[0]}`"
            )
        return self

    def _refuse(self, names: Iterable[str], why: str) -> None:
        if given := self.model_fields_set.intersection(names):
            key = type(self).model_fields[min(given)].alias or min(given)
            raise error_at(key, f"`{key}` {why}")


async def start_other_broker(node: Node, program: Program, tasks: asyncio.TaskGroup) -> None:
    """Starts another broker's image, and returns once it listens."""
    supervisor = ProgramSupervisor(node, program, node.log)

    async def supervise() -> None:
        raise NodeError(f"its broker ended with status {await supervisor.run()}.{supervisor.last_words}")

    assert program.ready
    tasks.create_task(supervise())
    await supervisor.until_ready(program.ready)


async def follow_connections(node: Node, port: int, watch: BrokerWatch) -> None:
    """Tells the watch of another broker's clients by their TCP connections, since we cannot read its log."""
    assert node.launcher
    while True:
        present = {f"{address}:{its}": (address, its) for address, its in node.launcher.callers(port)}
        for key in sorted(watch.clients.keys() - present.keys()):
            watch.announce(replace(watch.clients.pop(key), is_connected=False))
        for key in sorted(present.keys() - watch.clients.keys()):
            watch.clients[key] = BrokerClient(key, *present[key])
            watch.announce(watch.clients[key])
        await asyncio.sleep(_POLL_INTERVAL)


async def run(node: Node, settings: BrokerSettings) -> None:
    neighbours = neighbours_of(node.name, {name: peer.settings for name, peer in node.peers.items()})
    password = node.service_password
    if neighbours and not password:
        password = f"{node.shared_random('overlay password').getrandbits(96):024x}"
    config = settings.config(password)
    async with asyncio.TaskGroup() as tasks:
        watch = BrokerWatch(node.disk, persistence=config.persistence)
        if program := settings.program():
            await start_other_broker(node, program, tasks)
            if password:
                tasks.create_task(follow_connections(node, settings.port, watch))
        else:
            await start_broker(node, config, tasks, watch.read if password else None)
        router = None
        if password and neighbours:
            router = RoutingAgent(node, neighbours, settings.routing, watch, password)
            await router.start(tasks)
        if password and node.service_password:
            await Agent(node, config, password, watch, router.keep_retained if router else None).serve()
        else:
            await node.ready()


_IDLE = (
    Idle("autosave", "persistence", lambda s: not s.persistence, "without `persistence: true`"),
    Idle("routing.path", "routing.method", lambda s: s.routing.method != "fixed", "without `method: fixed`"),
)
ROLE = Role(
    "Mosquitto; in simulation, a model of it.",
    BrokerSettings,
    run,
    serves=True,
    daemon=MOSQUITTO,
    is_broker=True,
    idle=_IDLE,
)
