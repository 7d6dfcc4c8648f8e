"""Defines what the world needs of a user's container, whether Docker runs it or the guest."""

import os
from contextlib import suppress
from typing import Protocol

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.workers.health import HealthProbe
from motebed.nodes.outside_program import HealthCheck


class NodeContainer(Protocol):
    """Starts, signals and follows one container. Its files last through every restart."""

    network_namespace: int
    has_started: bool
    exit_status: int | None
    """How it last ended, or None if it never has."""

    @property
    def is_settled(self) -> bool:
        """Says whether every fault has taken hold. Raises CannotRun if one could not."""

    def start(self, output: int, report: Channel) -> None:
        """Starts the container, copies what it prints to `output`, and tells `report` how it ended."""

    def probe(self, check: HealthCheck) -> HealthProbe | None:
        """Starts checking its health. Returns None if neither the check nor the image has a command."""

    def terminate(self) -> None: ...

    def kill(self) -> None: ...

    def set_frozen(self, frozen: bool) -> None: ...


def copy_output(chunk: bytes, output: int) -> None:
    """Gives a worker what its container has printed.

    A worker that is gone is no error: a program that nobody reads blocks, even as it ends.
    """
    with suppress(BrokenPipeError):
        while chunk:
            chunk = chunk[os.write(output, chunk) :]
