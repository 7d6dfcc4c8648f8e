"""Tells the simulator how a server's TLS handshake meets TCP, which an `SSLContext` has no place for."""

import ssl
from dataclasses import dataclass
from weakref import WeakKeyDictionary


@dataclass
class TlsManner:
    writes_each_record: bool = False
    """Whether OpenSSL writes to the socket itself, and so sends each ticket alone."""
    nodelay: bool | None = None
    """What the server sets `TCP_NODELAY` to before the handshake, if it does."""
    owes_tickets: bool = False
    """Whether its tickets are shorter than the real ones, so that the link must carry the difference."""


_manners: WeakKeyDictionary[ssl.SSLContext, TlsManner] = WeakKeyDictionary()


def manner_of(context: ssl.SSLContext) -> TlsManner:
    """Returns a context's manner, which the caller may change."""
    return _manners.setdefault(context, TlsManner())
