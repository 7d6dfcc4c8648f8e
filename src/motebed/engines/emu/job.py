"""What the runner hands to the processes that carry out one emulated run."""

from dataclasses import dataclass
from functools import cached_property

from motebed.engines.emu.deployment import Deployment
from motebed.nodes.outside_program import Program, program_of
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan


@dataclass(frozen=True)
class RunJob:
    plan: Plan
    deployment: Deployment
    folder: RunFolder

    @cached_property
    def programs(self) -> dict[str, Program]:
        """By node, those that are not ours."""
        return {node.name: program for node in self.plan.nodes if (program := program_of(node.settings))}
