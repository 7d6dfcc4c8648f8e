"""The keys of a scenario, format 1."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from motebed.controller.policy import ControllerSettings
from motebed.errors import did_you_mean
from motebed.installed import plugin_problems
from motebed.nodes.registry import ROLE_MODULES
from motebed.results.expectations import ExpectLine
from motebed.results.plot_settings import Plot
from motebed.scenario.fault_settings import FaultSettings
from motebed.scenario.hunt_settings import HuntSettings
from motebed.settings import AnyCase, Name, PositiveSeconds, Seconds, Settings, Size, Text, error_at, written
from motebed.topologies.link_settings import LinkSettings
from motebed.topologies.topology_settings import TopologySettings

FORMAT = 1
MAX_NODES = 60_000
MAX_PLANNED_NODES = 2_000_000
MAX_RUNS = 100_000
_LEAST_MEMORY = 64_000_000


def _check_role(role: str) -> str:
    if role not in ROLE_MODULES:
        hints = did_you_mean(role, ROLE_MODULES), *(f"Note: {each}" for each in plugin_problems())
        raise ValueError(f"unknown role {role!r}. {' '.join(hints)}")
    return role


def _check_memory(size: int) -> int:
    if size < _LEAST_MEMORY:
        raise ValueError("a node needs at least 64MB")
    return size


def _check_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"this version of motebed reads format {FORMAT}, not {number}")
    return number


class Limits(Settings):
    cpu: float | None = Field(None, ge=0.01, allow_inf_nan=False, description="Cores, such as 0.5.")
    memory: Annotated[Size, AfterValidator(_check_memory)] | None = Field(None, description="Such as 128MB.")


class Placement(Settings):
    """The keys that every node has, whatever its role."""

    role: Annotated[str, AnyCase, AfterValidator(_check_role)] = Field(description="What runs on the node.")
    at: Name | None = Field(None, description="Its switch. Optional where there is only one.")
    link: LinkSettings | None = Field(None, description="Its access link. The default is ideal.")
    count: int | None = Field(None, ge=0, le=MAX_NODES, description="Makes `name-1`, `name-2` and so on.")
    start: Seconds = written("0s", "When its program starts.")
    when: Text | None = Field(
        None, description="A condition on parameters. Where it fails, there is no such node."
    )
    limits: Limits | None = Field(None, description="`{cpu, memory}` of its container.")


ParamName = Annotated[str, StringConstraints(pattern=r"^[^\W\d]\w*$")]


class Scenario(Settings):
    format: Annotated[int, AfterValidator(_check_format)] = Field(FORMAT, description="Of this file.")
    extends: Text | None = Field(None, description="A scenario to start from.")
    duration: PositiveSeconds = Field(description="Senders work until this time.")
    warmup: Seconds = written("0s", "Messages sent before this time are not counted.")
    drain: Seconds = written("5s", "After `duration`, the longest wait for messages still under way.")
    seed: int = Field(1, description="Every random stream derives from it.")
    repeat: int = Field(1, ge=1, le=MAX_RUNS, description="Repetitions of each point of the sweep.")
    first_repetition: int = Field(0, ge=0, description="The first one's number, to replay a later one.")
    params: dict[ParamName, Any] = Field({}, description="Named values, used as `$name`.")
    sweep: dict[str, list[Any] | dict[str, Any]] = Field(
        {}, description="Lists or ranges of values, crossed."
    )
    constraint: Text | None = Field(None, description="Only combinations for which it holds are run.")
    topology: TopologySettings | None = Field(
        None, description="Switches and links, or the name of a file. The default is one switch."
    )
    nodes: dict[Name, dict[str, Any]] = Field(min_length=1, description="Each node's name and settings.")
    controller: ControllerSettings | None = Field(
        None, description="Heartbeats and failover, or the name of a policy file. The default is neither."
    )
    faults: list[FaultSettings] = Field([], description="What goes wrong, and when.")
    expect: list[ExpectLine] = Field([], description="Lines of `METRIC OP VALUE`; each must hold.")
    hunt: HuntSettings = Field(HuntSettings(), description="What `motebed hunt` may try.")
    plots: list[Plot] = Field([], description="The report's figures of a sweep.")

    @model_validator(mode="after")
    def _check_warmup(self) -> Self:
        if self.warmup >= self.duration:
            raise error_at("warmup", "warmup must end before duration, or no message counts")
        return self
