"""Runs real TLS over virtual connections, so that a handshake costs its true bytes and round trips.

OpenSSL's bytes are random, but only their number reaches the simulation. Two things vary in length. A session
ticket that holds the session does, so simulated servers issue the kind that only names it. An ECDSA
signature does, so such a key is refused.
"""

import asyncio
import ssl
from asyncio.sslproto import SSLProtocol
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any


class TlsLayer(SSLProtocol):
    """Is asyncio's own TLS, between a virtual transport and the program's protocol."""

    # asyncio's 256 kB for each end would not fit a fleet in memory.
    max_size = 17 * 2**10

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        protocol: Any,
        options: dict[str, Any],
        shaken: "asyncio.Future[None] | None" = None,
        *,
        is_server: bool = False,
        is_upgrade: bool = False,
    ) -> None:
        """Takes asyncio's `ssl` options. `shaken` gets the outcome of the handshake."""
        context = options["ssl"]
        if is_server:
            context.options |= ssl.OP_NO_TICKET
        timeouts = {key: value for key, value in options.items() if key.endswith("_timeout")}
        super().__init__(
            loop,
            protocol,
            None if context is True else context,  # type: ignore[arg-type]
            shaken,  # type: ignore[arg-type]
            is_server,
            options.get("server_hostname"),
            not is_upgrade,
            **timeouts,
        )
        self.protocol = protocol
        self.transport: Any = self._app_transport
        """What the program writes to."""


def serving_tls(
    loop: asyncio.AbstractEventLoop, make_protocol: Callable[[], Any], options: dict[str, Any]
) -> Callable[[], TlsLayer]:
    """Returns a server's protocol factory, with TLS beneath each protocol."""
    if not isinstance(options["ssl"], ssl.SSLContext):
        raise TypeError("ssl argument must be an SSLContext or None")
    return lambda: TlsLayer(loop, make_protocol(), options, is_server=True)


class TlsFolder:
    """Is where the nodes of the run in progress keep their PEM files. It is made at the first need."""

    def __init__(self) -> None:
        self._made: TemporaryDirectory[str] | None = None

    def of_node(self, index: int) -> Path:
        self._made = self._made or TemporaryDirectory(prefix="motebed-tls-")
        return Path(self._made.name, str(index))

    def remove_with(self, undo: ExitStack) -> None:
        undo.callback(self._remove)

    def _remove(self) -> None:
        if self._made:
            self._made.cleanup()
            self._made = None


TLS_FOLDER = TlsFolder()
