"""Implements `container`, which runs an unmodified image as a node."""

from typing import Self

from pydantic import model_validator

from motebed.nodes.node import Node
from motebed.nodes.outside_program import Program, Readiness
from motebed.nodes.programs import supervisor
from motebed.nodes.programs.image_settings import ImageSettings
from motebed.nodes.programs.program_settings import IDLE_WITHOUT_RESTARTING, OutsideSettings
from motebed.nodes.role import Role
from motebed.nodes.startup import awaited_by


class ContainerSettings(OutsideSettings, ImageSettings):
    @model_validator(mode="after")
    def _check_has_image(self) -> Self:
        if not self.checked_image():
            raise ValueError("a container needs `image` or `archive`")
        return self

    def program(self) -> Program:
        return Program(tuple(self.command), self.env, self.ready, self.tty, image=self.checked_image())

    def beyond_simulation(self) -> str:
        return "a container"


async def run(node: Node, settings: ContainerSettings) -> None:
    """Runs the container. It starts during set-up if it has a health check, or if another depends on it."""
    awaited = awaited_by(peer.settings for peer in node.peers.values())
    is_early = settings.healthcheck or node.name in awaited or node.peers[node.name].group in awaited
    if is_early and not settings.ready:
        # There is nothing to wait for here: the engine watches the container itself.
        settings = settings.model_copy(update={"ready": Readiness.model_construct(within=1.0)})
    await supervisor.run(node, settings)


ROLE = Role(
    "Any local image, unmodified. Emulation only.", ContainerSettings, run, idle=IDLE_WITHOUT_RESTARTING
)
