"""Defines what a role asks of an engine in order to run an outside program."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Protocol, Self

from pydantic import Field, model_validator

from motebed.nodes.tracking.packets import Packet
from motebed.settings import Port, PositiveSeconds, Settings, Text, written

NOBODY = 65534
"""The user and group that programs run as, where they need no root."""

Transport = Literal["tcp", "udp"]
_NAME_MARK = re.compile(r"\{(!*)name\}")


@dataclass(frozen=True)
class Daemon:
    """A program of the machine that a role starts, with the model that stands in for it in simulation."""

    program: str
    """The name of its command."""
    real: str
    """The address of `async def run(path, folder, config, log)`, which starts it in a folder of its own."""
    model: str
    """The address of `async def run(node, config, log)`."""


class Readiness(Settings):
    tcp: Port | None = Field(None, description="The program is ready once it listens on this TCP port.")
    udp: Port | None = Field(None, description="The program is ready once it has bound this UDP port.")
    log: Text | None = Field(
        None,
        min_length=1,
        description="The program is ready once it has printed a line that holds this text.",
    )
    within: PositiveSeconds = written("30s", "How long to wait for the program to be ready.")

    @property
    def ports(self) -> list[tuple[Transport, int]]:
        given: dict[Transport, int | None] = {"tcp": self.tcp, "udp": self.udp}
        return [(transport, port) for transport, port in given.items() if port]

    @model_validator(mode="after")
    def _check_any(self) -> Self:
        if not self.ports and not self.log:
            raise ValueError("give at least one of: tcp, udp, log")
        return self


@dataclass(frozen=True)
class HealthCheck:
    """Describes a command that succeeds inside a container once that is healthy."""

    test: tuple[str, ...] = ()
    """The command. With none, it is the image's own."""
    timeout: float = 30.0
    within: float = 90.0


@dataclass(frozen=True)
class Volume:
    """Describes a folder that lasts for one run. Containers that give the same name share it."""

    target: str
    name: str | None
    is_writable: bool


@dataclass(frozen=True)
class Image:
    """Says which image a program runs in, and how its container is made."""

    name: str | None
    archive: Path | None
    may_pull: bool = False
    entrypoint: tuple[str, ...] | None = None
    user: str | None = None
    workdir: str | None = None
    mounts: Mapping[str, Path] = field(default_factory=dict)
    """What appears at each path inside."""
    writable: frozenset[str] = frozenset()
    """The paths among `mounts` that get a copy to write to. The rest are read-only."""
    volumes: tuple[Volume, ...] = ()
    hostname: str | None = None
    shared_aliases: tuple[str, ...] = ()
    """The host names that stand for every node of its group."""
    healthcheck: HealthCheck | None = None
    depends_on: Mapping[str, str] = field(default_factory=dict)
    """What it waits for, by the name of each node or group."""


def as_plain_text(text: str) -> str:
    """Returns a command's word or a variable's value, so written that no `{name}` in it is filled in."""
    return _NAME_MARK.sub(r"{!\1name}", text)


def _with_name(text: str, name: str) -> str:
    return _NAME_MARK.sub(lambda mark: f"{{{mark[1][1:]}name}}" if mark[1] else name, text)


@dataclass(frozen=True)
class Program:
    """Describes an outside program for the engine to start."""

    command: tuple[str, ...]
    environment: Mapping[str, str]
    ready: Readiness | None
    has_terminal: bool = True
    directory: Path | None = None
    image: Image | None = None
    """Its image, or None for a program of this machine."""

    def on_node(self, name: str, address: str) -> "Program":
        """Returns the program as one node runs it, with `{name}` filled in and its variables set."""
        given = {key: _with_name(value, name) for key, value in self.environment.items()}
        return replace(
            self,
            command=tuple(_with_name(word, name) for word in self.command),
            environment={"MOTEBED_NODE": name, "MOTEBED_ADDRESS": address, "TERM": "dumb", **given},
        )


class MayRunOutside(Settings):
    """Is the base of the settings of a role that may need what only emulation has."""

    def program(self) -> Program | None:
        raise NotImplementedError

    def beyond_simulation(self) -> str | None:
        """Names what the node runs, if the simulator cannot run it."""
        raise NotImplementedError


def program_of(settings: Settings) -> Program | None:
    return settings.program() if isinstance(settings, MayRunOutside) else None


def has_image(settings: Settings) -> bool:
    program = program_of(settings)
    return program is not None and program.image is not None


class Launcher(Protocol):
    """Starts outside programs on a node. Only emulation has one."""

    async def run(self, program: Program, on_line: Callable[[str], None]) -> int:
        """Runs it, and returns its exit status, or 128 and the signal that ended it. Cancelling stops it."""

    def is_listening(self, transport: Transport, port: int) -> bool: ...

    def callers(self, port: int) -> set[tuple[str, int]]:
        """Returns the far ends of the node's TCP connections on this port."""

    def incoming_packets(self, take: Callable[[Packet], None]) -> AbstractContextManager[Callable[[], None]]:
        """Shows `take` each packet that reaches the node. The function that it gives does so at once."""

    def notice(self, text: str) -> None: ...
