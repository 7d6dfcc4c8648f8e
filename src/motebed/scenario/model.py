"""Defines the keys of a scenario, in format 1."""

from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StringConstraints,
    WithJsonSchema,
    model_validator,
)

from motebed.controller.policy import ControllerSettings
from motebed.errors import did_you_mean
from motebed.installed import plugin_problems
from motebed.nodes.common.battery import RadioEnergy
from motebed.nodes.registry import ROLE_MODULES
from motebed.results.expectations import ExpectLine
from motebed.results.plot_settings import Plot
from motebed.scenario.fault_settings import FaultSettings
from motebed.scenario.hunt_settings import HuntSettings
from motebed.settings import (
    AnyCase,
    Name,
    PositiveSeconds,
    Seconds,
    Settings,
    Size,
    Text,
    error_at,
    or_just_one,
    written,
)
from motebed.topologies.access_settings import AccessLinkSettings, WrittenAcceptRate
from motebed.topologies.radio.settings import ChannelName, ChannelSettings, Position, Waypoints
from motebed.topologies.topology_settings import TopologySettings

FORMAT = 1
MAX_NODES = 60_000
MAX_PLANNED_NODES = 2_000_000
MAX_RUNS = 100_000
_LEAST_MEMORY = 64_000_000


def _check_role(role: str) -> str:
    if role not in ROLE_MODULES:
        # A role of another protocol is no good guess, however alike the names are.
        family = [each for each in ROLE_MODULES if each.startswith(role.partition(".")[0] + ".")]
        hints = did_you_mean(role, family or ROLE_MODULES), *(f"Note: {each}" for each in plugin_problems())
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
    cpu: float | None = Field(
        None, ge=0.01, allow_inf_nan=False, description="How many cores the container may use, such as 0.5."
    )
    memory: Annotated[Size, AfterValidator(_check_memory)] | None = Field(
        None, description="How much memory the container may use, such as 128MB."
    )


class Placement(Settings):
    """Holds the keys that every node has, whatever its role."""

    role: Annotated[str, AnyCase, AfterValidator(_check_role)] = Field(description="What runs on the node.")
    at: Name | None = Field(
        None, description="The switch that the node is linked to. It is optional where there is only one."
    )
    link: AccessLinkSettings | None = Field(
        None, description="The link between the node and its switch. The default is an ideal link."
    )
    count: int | None = Field(
        None,
        ge=0,
        le=MAX_NODES,
        description="How many such nodes to make. They are named `name-1`, `name-2` and so on.",
    )
    start: Seconds = written("0s", "The time at which the node's program starts.")
    when: Text | None = Field(
        None, description="A condition on parameters. Where it does not hold, the node is left out."
    )
    limits: Limits | None = Field(None, description="The limits of the node's container, as `{cpu, memory}`.")
    aliases: Annotated[list[Text], or_just_one(Text)] = Field(
        [], description="More host names for it, such as the one that firmware has built in."
    )
    energy: RadioEnergy | None = Field(
        None, description="On a channel, what its radio draws, as `{sending, listening, battery}`."
    )
    accept_rate: WrittenAcceptRate | None = Field(
        None,
        description="How many TCP connections may be opened to it, as in `50/s`. The rest get no answer.",
    )
    channel: ChannelName | None = Field(
        None,
        description="The shared radio that the node is on, in place of `at` and `link`: a name of "
        "`channels`, or `{name, spreading_factor}`.",
    )
    position: Position | None = Field(
        None,
        description="Where it is on its channel, as `[x, y]` in metres, or for a group a layout: "
        "`grid`, `line` or `scatter`. With no positions, all hear all.",
    )
    waypoints: Waypoints = Field(
        [],
        description="Where it moves, as a list of `{at, position}`. It goes straight from one to the next.",
    )


class ComposeSettings(Settings):
    file: Text = Field(description="The Compose file.")
    profiles: Annotated[list[Text], or_just_one(Text)] = Field(
        [], description="The profiles to turn on. The default is `COMPOSE_PROFILES`."
    )
    env_file: Text | None = Field(
        None, description="The file with its variables. The default is the `.env` beside it."
    )


ParamName = Annotated[str, StringConstraints(pattern=r"^[^\W\d]\w*$")]


def _seconds_since_1970(text: object) -> float:
    try:
        moment = datetime.fromisoformat(str(text).strip())
    except ValueError:
        raise ValueError(f"{text!r} is no date. Write it as 2027-03-31, or 2027-03-31 23:59") from None
    # The kernel's clock ends in 2262, and keeps a margin.
    if not 1971 <= moment.year < 2200:
        raise ValueError("the year must be from 1971 to 2199")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


Date = Annotated[float, BeforeValidator(_seconds_since_1970), WithJsonSchema({"type": "string"})]


class Scenario(Settings):
    format: Annotated[int, AfterValidator(_check_format)] = Field(
        FORMAT, description="The version of the scenario format that the file is written in."
    )
    extends: Text | None = Field(
        None, description="Another scenario to start from, whose keys this one adds to or replaces."
    )
    compose: Text | ComposeSettings | None = Field(
        None,
        description="A Compose file, or `{file, profiles, env_file}`. Its services become `container` nodes, "
        "which `nodes` can amend.",
    )
    duration: PositiveSeconds = Field(description="The time at which senders stop.")
    warmup: Seconds = written("0s", "Messages sent before this time are not counted.")
    drain: Seconds = written("5s", "The longest wait after `duration` for messages that are still under way.")
    seed: int = Field(1, description="The number from which every random stream derives.")
    date: Date = written(
        "2030-01-01",
        "The day, in UTC, that programs see in simulation and in virtual time. A time of day may follow.",
    )
    repeat: int = Field(1, ge=1, le=MAX_RUNS, description="How many times each point of the sweep is run.")
    first_repetition: int = Field(
        0, ge=0, description="The number of the first repetition. Set it to replay a later one."
    )
    params: dict[ParamName, Any] = Field({}, description="Named values, used as `$name`.")
    sweep: dict[str, list[Any] | dict[str, Any]] = Field(
        {}, description="A list or a range of values for each parameter to vary. Every combination is run."
    )
    constraint: Text | None = Field(
        None, description="A condition on parameters. Only the combinations for which it holds are run."
    )
    topology: TopologySettings | None = Field(
        None, description="Switches and links, or the name of a file. The default is one switch."
    )
    channels: dict[Name, ChannelSettings] = Field({}, description="Each shared radio's name and settings.")
    nodes: dict[Name, dict[str, Any]] = Field(min_length=1, description="Each node's name and settings.")
    controller: ControllerSettings | None = Field(
        None, description="Heartbeats and failover, or the name of a policy file. The default is neither."
    )
    faults: list[FaultSettings] = Field([], description="What goes wrong, and when.")
    expect: list[ExpectLine] = Field(
        [], description="What must hold for a run to pass, as lines of `METRIC OP VALUE`."
    )
    hunt: HuntSettings = Field(HuntSettings(), description="The faults that `motebed hunt` may try.")
    plots: list[Plot] = Field([], description="The figures that the report draws of a sweep.")

    @model_validator(mode="after")
    def _check_warmup(self) -> Self:
        if self.warmup >= self.duration:
            raise error_at("warmup", "warmup must end before duration, or no message counts")
        return self
