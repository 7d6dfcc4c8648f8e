"""Defines the job that the runner sends to the world."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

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
    saved_images: Mapping[str, Path] = field(default_factory=dict)
    """In virtual time, the archive of each image that came from the user's engine, by the image's name."""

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
