"""Defines what travels through the virtual network."""

import copy
from typing import Any, Self

IP_HEADER = 20

Address = tuple[str, int]


class Packet:
    """Holds what UDP datagrams and TCP segments have in common."""

    __slots__ = (
        "came_from",
        "destination",
        "destination_port",
        "is_damaged",
        "size",
        "source",
        "source_port",
        "trail",
    )

    protocol: str
    source: str
    source_port: int
    destination: str
    destination_port: int
    size: int
    """The size of the whole IP packet, in bytes."""
    is_damaged: bool
    """Whether its receiver's checksum will fail."""
    came_from: str
    """The host or switch that the packet last left. Only broadcasts rely on it."""
    trail: Any
    """Where the recorder keeps the packet's way so far. It is not set in a run that is not recorded."""

    def passed_on_by(self, name: str) -> Self:
        """Returns a copy that has just left that host or switch."""
        passed = copy.copy(self)
        passed.came_from = name
        return passed
