"""Makes the `ssl` contexts of the built-in servers and clients."""

import os
import ssl

from motebed.nodes.common.host_name import host_name
from motebed.nodes.common.tls_identity import TlsFiles
from motebed.nodes.common.tls_settings import ClientTls, ssl_reason
from motebed.nodes.node import Node, NodeError


def server_context(files: TlsFiles, *, client_certs: bool = False) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(files.cert, files.key)
    if client_certs:
        context.load_verify_locations(files.ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def client_context(files: TlsFiles) -> ssl.SSLContext:
    """Returns a context that checks the server's name and CA, and shows its own certificate if asked."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(files.ca)
    context.load_cert_chain(files.cert, files.key)
    return context


def server_name(node: Node, server: str, tls: ClientTls | None = None) -> str:
    """Returns the name that a client asks that server to prove."""
    usual = node.peers[node.name].dials.get(server) or next(
        iter(node.peers[server].aliases), host_name(server)
    )
    return (tls and tls.server_name) or usual


def why_failed(error: OSError) -> str:
    """Returns in a few words why a connection could not be made."""
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {ssl_reason(error)}"
    if error.errno:
        return os.strerror(error.errno)
    return "Connection lost" if isinstance(error, ConnectionError) else "Connection timed out"


def is_refusal(error: OSError) -> bool:
    """Says whether one end would not accept the other, so that trying again cannot help."""
    is_alert = isinstance(error, ssl.SSLError) and "ALERT" in (getattr(error, "reason", None) or "")
    return is_alert or isinstance(error, ssl.SSLCertVerificationError)


def tls_failure(error: BaseException) -> str | None:
    """Returns in a few words how TLS failed, if that is behind this error."""
    cause = error if isinstance(error, ssl.SSLError) else error.__cause__
    return why_failed(cause) if isinstance(cause, ssl.SSLError) else None


class FailureLog:
    """Reports the TLS failures of a client that tries again and again. In set-up, one ends the run."""

    def __init__(self, node: Node, server: str) -> None:
        self._node = node
        self._server = server
        self._last = ""

    def note(self, error: BaseException) -> str | None:
        """Logs the error if it is TLS's and is new. Returns its words, or None if it is not TLS's."""
        if (why := tls_failure(error)) is None:
            return None
        if not self._node.clock.is_started:
            raise NodeError(f"its connection to {self._server!r} failed: {why}")
        if why != self._last:
            self._last = why
            self._node.log(f"no connection to {self._server}: {why}")
        return why
