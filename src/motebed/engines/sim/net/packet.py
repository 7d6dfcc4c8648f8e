"""What travels through the virtual network."""

import copy
from typing import Self

IP_HEADER = 20

Address = tuple[str, int]


class Packet:
    __slots__ = ("came_from", "destination", "destination_port", "size", "source", "source_port")

    protocol: str
    source: str
    source_port: int
    destination: str
    destination_port: int
    size: int
    """Of the whole IP packet."""
    came_from: str
    """Only of a broadcast: the host or switch that it last left."""

    def passed_on_by(self, name: str) -> Self:
        passed = copy.copy(self)
        passed.came_from = name
        return passed
