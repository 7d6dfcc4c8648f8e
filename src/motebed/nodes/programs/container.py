"""Implements `container`, which runs an unmodified image as a node."""

from typing import Self

from pydantic import model_validator

from motebed.nodes.outside_program import Program
from motebed.nodes.programs.image_settings import ImageSettings
from motebed.nodes.programs.program_settings import IDLE_WITHOUT_RESTARTING, OutsideSettings
from motebed.nodes.programs.supervisor import run
from motebed.nodes.role import Role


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


ROLE = Role(
    "Any local image, unmodified. Emulation only.", ContainerSettings, run, idle=IDLE_WITHOUT_RESTARTING
)
