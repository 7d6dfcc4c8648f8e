"""Implements `coap.server`, which stores what is sent to any path and serves it again."""

from typing import Annotated, Any, Literal
from urllib.parse import quote

from aiocoap import Code, ContentFormat
from pydantic import Field

from motebed.nodes.coap.dtls import DtlsLayer
from motebed.nodes.coap.dtls_settings import COAPS_PORT, DtlsSettings
from motebed.nodes.coap.endpoint import Endpoint
from motebed.nodes.coap.message import (
    COAP_PORT,
    DIRECTORY,
    LARGEST_PAYLOAD,
    NON,
    REQUEST_OPTIONS,
    Message,
    encode_options,
)
from motebed.nodes.common.datagrams import Address
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.settings import AnyCase, Port, Seconds, written

_MOST_RESOURCES = 20_000


class ServerSettings(DtlsSettings):
    port: Port = Field(COAP_PORT, description="The UDP port to listen on.")
    response: Annotated[Literal["piggybacked", "separate"], AnyCase] = Field(
        "piggybacked",
        description="How a response is sent: in the ACK (`piggybacked`), or as a confirmable message after "
        "an empty ACK (`separate`).",
    )
    processing: Seconds = written("0s", "The time from a request to its response.")

    def model_post_init(self, context: Any, /) -> None:
        if self.dtls and "port" not in self.model_fields_set:
            object.__setattr__(self, "port", COAPS_PORT)


class _Server(Endpoint):
    def __init__(self, node: Node, settings: ServerSettings) -> None:
        super().__init__(node)
        self._settings = settings
        self._resources: dict[tuple[str, ...], Message] = {}
        """For each path, the request that wrote it last."""

    def request_received(self, request: Message, peer: Address) -> None:
        if not request.has_critical_option_beyond(REQUEST_OPTIONS):
            response = self._serve(request)
        elif request.mtype == NON:
            self.reject(request, peer)
            return
        else:
            response = Message(Code.BAD_OPTION)
        # RFC 7967: a bit for each class of response that the client does not want.
        response_class = response.code >> 5
        if (request.opt.no_response or 0) & (1 << (response_class - 1)):
            self.acknowledge(request, peer)
            return
        if self._settings.response == "separate":
            self.acknowledge(request, peer)
        if self._settings.processing:
            self.loop.call_later(self._settings.processing, self.respond, request, peer, response)
        else:
            self.respond(request, peer, response)

    def _serve(self, request: Message) -> Message:
        options = request.opt
        path = options.uri_path
        if options.proxy_uri or options.proxy_scheme:
            return Message(Code.PROXYING_NOT_SUPPORTED)
        if request.code == Code.GET:
            return self._read(path, options.accept)
        if path == DIRECTORY or request.code not in (Code.POST, Code.PUT, Code.DELETE):
            return Message(Code.METHOD_NOT_ALLOWED)
        if request.code == Code.DELETE:
            self._resources.pop(path, None)
            return Message(Code.DELETED)
        is_new = path not in self._resources
        if is_new and len(self._resources) >= _MOST_RESOURCES:
            return Message(Code.SERVICE_UNAVAILABLE)
        self._resources[path] = request
        self.node.ledger.arrived(request.payload, path="/".join(path))
        return Message(Code.CREATED if is_new else Code.CHANGED)

    def _read(self, path: tuple[str, ...], accept: int | None) -> Message:
        if path == DIRECTORY:
            payload, content_format = self._links(), ContentFormat.LINKFORMAT
        elif written_by := self._resources.get(path):
            payload, content_format = written_by.payload, written_by.opt.content_format
        else:
            return Message(Code.NOT_FOUND)
        if accept not in (None, content_format):
            return Message(Code.NOT_ACCEPTABLE)
        return Message(Code.CONTENT, encode_options(content_format=content_format), payload)

    def _links(self) -> bytes:
        """Returns the resources in CoRE link format, as many of them as fit a message."""
        links = ",".join(f"</{'/'.join(quote(part, safe='') for part in path)}>" for path in self._resources)
        return (links + ",")[: LARGEST_PAYLOAD + 1].rpartition(",")[0].encode()


async def run(node: Node, settings: ServerSettings) -> None:
    server = _Server(node, settings)
    await (DtlsLayer(server, settings.dtls, is_server=True) if settings.dtls else server).open(settings.port)
    await node.ready()
    await node.serve_forever()


ROLE = Role(
    "Keeps what is sent to any path by POST or PUT, and serves GET and DELETE.",
    ServerSettings,
    run,
    serves=True,
)
