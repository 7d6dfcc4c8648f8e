"""Provides the object that a virtual transport gives for `get_extra_info("socket")`."""

import socket
from collections.abc import Callable
from typing import Any

from motebed.engines.sim.net.packet import Address


class VirtualSocket:
    """Has a socket's addresses and options, and no way to send."""

    family = socket.AF_INET
    proto = 0

    def __init__(
        self,
        kind: int,
        local: Address,
        peer: Address | None = None,
        on_option: Callable[[], None] | None = None,
    ) -> None:
        self.type = kind
        self._local = local
        self._peer = peer
        self._on_option = on_option
        self._options: dict[tuple[int, int], Any] = {}

    def extra_info(self) -> dict[str, Any]:
        return {"socket": self, "sockname": self._local, "peername": self._peer}

    def getsockname(self) -> Address:
        return self._local

    def getpeername(self) -> Address | None:
        return self._peer

    def fileno(self) -> int:
        return -1

    def setsockopt(self, level: int, option: int, value: Any) -> None:
        """Stores an option. Only TCP_NODELAY and SO_BROADCAST have an effect."""
        self._options[level, option] = value
        if self._on_option:
            self._on_option()

    def getsockopt(self, level: int, option: int) -> Any:
        return self._options.get((level, option), 0)
