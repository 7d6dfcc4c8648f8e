"""Finds the resource that a request to the proxy is for (RFC 7252, section 5.7.2)."""

from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from aiocoap import Code

from motebed.nodes.coap.message import CACHE_OPTIONS, COAP_PORT, REQUEST_OPTIONS, Message
from motebed.nodes.coap.observe import senml
from motebed.nodes.coap.observe.demands import QueryAttributes, read_query
from motebed.nodes.coap.observe.forwarding import cache_key
from motebed.nodes.common.datagrams import Address
from motebed.nodes.common.peer_names import hosts_of
from motebed.nodes.node import Node


class RefusedError(Exception):
    """Says that a request is to be answered with an error code."""

    def __init__(self, code: int, why: object) -> None:
        super().__init__(str(why))
        self.code = code


class Target(NamedTuple):
    """Identifies a resource of a sensor."""

    peer: Address
    path: tuple[str, ...]
    query: tuple[str, ...]
    options: bytes = b""
    """The other options that select a response, such as Accept."""

    @property
    def resource(self) -> "Target":
        """Returns the target without its options, which a PUT and a GET need not share."""
        return self._replace(options=b"")

    @property
    def name(self) -> str:
        """Returns the name that it has in a merged SenML pack."""
        return senml.name_of(self.peer[0], self.path)


class Targets:
    """Resolves requests to resources. Only the given sensors can be reached, by address or by name."""

    def __init__(self, node: Node, sensors: Iterable[str]) -> None:
        self._known: dict[Address, Address] = {}
        for name in sensors:
            peer = node.peers[name]
            for host in hosts_of(name, peer):
                self._known[host, peer.port or COAP_PORT] = peer.address, peer.port or COAP_PORT

    def of(self, request: Message) -> tuple[Target, QueryAttributes]:
        """Returns a request's resource, and the attributes in its query. Raises RefusedError."""
        if request.has_unsafe_option_beyond(REQUEST_OPTIONS | CACHE_OPTIONS):
            raise RefusedError(Code.BAD_OPTION, "an option is unsafe to forward")
        try:
            scheme, host, port, path, query = _parts(request)
            attributes, rest = read_query(query)
        except ValueError as error:
            raise RefusedError(Code.BAD_REQUEST, error) from None
        if scheme.lower() != "coap" or (peer := self._known.get((host.lower(), port or COAP_PORT))) is None:
            raise RefusedError(Code.PROXYING_NOT_SUPPORTED, "that is none of this proxy's sensors")
        return Target(peer, path, rest, cache_key(request.options)), attributes


def _parts(request: Message) -> tuple[str, str, int | None, tuple[str, ...], tuple[str, ...]]:
    """Returns the scheme, host, port, path and query, from Proxy-Uri or from the separate options."""
    options = request.opt
    if options.proxy_uri:
        uri = urlsplit(options.proxy_uri)
        path = tuple(map(unquote, uri.path.split("/")[1:])) if uri.path != "/" else ()
        query = tuple(unquote(part) for part in uri.query.split("&") if part)
        if any(len(part.encode()) > 255 for part in (*path, *query)):
            raise ValueError("a part of the URI is longer than 255 bytes")
        return uri.scheme, uri.hostname or "", uri.port, path, query
    if not options.proxy_scheme:
        raise RefusedError(Code.NOT_FOUND, "this is a proxy: name a sensor with Proxy-Uri")
    return options.proxy_scheme, options.uri_host or "", options.uri_port, options.uri_path, options.uri_query
