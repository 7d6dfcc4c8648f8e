"""Implements `command`, which runs a program of this machine as a node."""

from pydantic import Field

from motebed.nodes.outside_program import Program
from motebed.nodes.programs.program_settings import IDLE_WITHOUT_RESTARTING, HostPath, OutsideSettings, Words
from motebed.nodes.programs.supervisor import run
from motebed.nodes.role import Role
from motebed.settings import written


class CommandSettings(OutsideSettings):
    command: Words = Field(
        min_length=1, description="The program and its arguments, as a line or a list. No shell reads it."
    )
    workdir: HostPath = written(".", "The folder in which the program starts. `.` is the scenario's folder.")

    def program(self) -> Program:
        return Program(tuple(self.command), self.env, self.ready, self.tty, self.workdir)

    def beyond_simulation(self) -> str:
        return "a program of this machine"


ROLE = Role(
    "A program of this machine, run as root on the node's network. Emulation only.",
    CommandSettings,
    run,
    idle=IDLE_WITHOUT_RESTARTING,
)
