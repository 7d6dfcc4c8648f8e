"""Defines the job that the runner sends to the world."""

from dataclasses import dataclass
from functools import cached_property

from motebed.engines.emu.deployment import Deployment
from motebed.nodes.outside_program import Program, program_of
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

COMPLETION_TIMEOUT = 120
"""The seconds that a container gets to complete, where another waits for that."""


@dataclass(frozen=True)
class RunJob:
    """Holds all that the world needs to carry out one run."""

    plan: Plan
    deployment: Deployment
    folder: RunFolder

    @cached_property
    def programs(self) -> dict[str, Program]:
        """Returns the outside program of each node that runs one, by the node's name."""
        return {node.name: program for node in self.plan.nodes if (program := program_of(node.settings))}

    @property
    def startup_allowance(self) -> float:
        """Returns the most seconds that health checks and `depends_on` can add to the set-up."""
        images = [program.image for program in self.programs.values() if program.image]
        checks = sum(image.healthcheck.within for image in images if image.healthcheck)
        return checks + COMPLETION_TIMEOUT * sum(len(image.depends_on) for image in images)
