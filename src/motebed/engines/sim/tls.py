"""Runs real TLS over virtual connections, so that a handshake costs its true bytes and round trips.

OpenSSL's bytes are random, but only their number reaches the simulation. Two things vary in length. A session
ticket that holds the session does, so simulated servers issue the kind that only names it, and the
link carries the usual difference as padding. An ECDSA signature does, so such a key is refused.
"""

import asyncio
import socket
import ssl
from asyncio.sslproto import SSLProtocol
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from motebed.nodes.common.tls_manner import TlsManner, manner_of

# How many more bytes OpenSSL's usual ticket takes, in TLS 1.3 and in TLS 1.2.
_LONGER_TICKET = 176
_OLD_TICKET = 191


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
        self._manner = manner_of(context) if is_server else TlsManner()
        if is_server and not context.options & ssl.OP_NO_TICKET:
            context.options |= ssl.OP_NO_TICKET
            self._manner.owes_tickets = True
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

    def connection_made(self, transport: Any) -> None:
        if (nodelay := self._manner.nodelay) is not None:
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, nodelay)
        super().connection_made(transport)

    def _on_handshake_complete(self, handshake_exc: BaseException | None) -> None:
        if handshake_exc is None and self._manner.owes_tickets:
            self._send_tickets()
        super()._on_handshake_complete(handshake_exc)

    def _send_tickets(self) -> None:
        """Pads the tickets. A server with OpenSSL on its socket writes each alone, and so meets Nagle."""
        inner: Any = self
        context, transport = inner._sslcontext, inner._transport
        if inner._sslobj.version() != "TLSv1.3":
            transport.pad(_OLD_TICKET)
        elif not self._manner.writes_each_record:
            transport.pad(_LONGER_TICKET * context.num_tickets)
        else:
            while header := inner._outgoing.read(5):
                transport.pad(_LONGER_TICKET)
                transport.write(header + inner._outgoing.read(int.from_bytes(header[3:])))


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
