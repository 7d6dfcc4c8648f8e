"""Provides the networking half of a node's event loop."""

import asyncio
import errno
import inspect
import socket
from collections.abc import Awaitable, Callable
from contextvars import copy_context
from functools import cached_property
from random import Random
from typing import Any, NoReturn

from motebed.engines.node_failures import place_in_code
from motebed.engines.sim import resolver
from motebed.engines.sim.net.host import ANY_ADDRESS, LOOPBACK, is_routable, os_error
from motebed.engines.sim.net.packet import Address
from motebed.engines.sim.net.socket_options import SocketOptions
from motebed.engines.sim.net.udp import DatagramTransport, UdpStack
from motebed.engines.sim.process import Process
from motebed.engines.sim.tcp.connection import Connection, Owner
from motebed.engines.sim.tcp.server import Server
from motebed.engines.sim.tcp.stack import TcpStack
from motebed.engines.sim.tcp.transport import StreamTransport
from motebed.engines.sim.tls import TlsLayer, serving_tls
from motebed.nodes.node import NodeError
from motebed.seeds import Seeds

_OF_TLS = "ssl", "ssl_handshake_timeout", "ssl_shutdown_timeout"
# The values of asyncio's options that ask for nothing special.
_USUAL: dict[str, tuple[object, ...]] = {
    "family": (socket.AF_UNSPEC, socket.AF_INET),
    "proto": (0, socket.IPPROTO_TCP, socket.IPPROTO_UDP),
    "flags": (0, socket.AI_PASSIVE, socket.AI_ADDRCONFIG),
    "reuse_address": (True,),
    "all_errors": (False,),
}


def _refusing(what: str) -> Any:
    def refuse(self: "NodeLoop", *arguments: object, **options: object) -> NoReturn:
        self.refuse(what)

    return refuse


async def _handshake(shaken: "asyncio.Future[None]", transport: StreamTransport) -> None:
    try:
        await shaken
    except (Exception, asyncio.CancelledError):
        transport.close()
        raise


class NodeLoop(Process):
    """Answers asyncio's networking calls from the virtual host, and refuses those that cannot be virtual."""

    def __init__(self, udp: UdpStack, tcp: TcpStack, seeds: Seeds, restarts: int = 0) -> None:
        super().__init__(udp.host.name, udp.host.scheduler)
        self.address = udp.host.address
        self.restarts = restarts
        self._host = udp.host
        self._seeds = seeds
        self._udp = udp
        self._tcp = tcp

    def die(self) -> None:
        """Closes what the program had open, as a kernel would. Its code is left as it is, never to run."""
        self.silence()
        self.freeze()
        self._udp.endpoints.clear()
        self._tcp.listeners.clear()
        for connection in list(self._tcp.connections.values()):
            if connection.owner:
                connection.close()

    @cached_property
    def global_random(self) -> Random:
        """Returns the stream that the `random` module draws from while this node runs."""
        return self._stream("global random")

    @cached_property
    def entropy(self) -> Random:
        """Returns the stream that stands for the kernel's random bytes."""
        return self._stream("entropy")

    def _stream(self, purpose: str) -> Random:
        return self._seeds.of_instance(purpose, self.name, self.restarts)

    def refuse(self, what: str) -> NoReturn:
        """Raises an error for something that cannot be simulated. The run ends even if it is caught."""
        error = NodeError(
            f"it tried to use {what}{place_in_code(inspect.currentframe())}, which cannot be simulated. "
            "`motebed run --virtual-time` can run it."
        )
        self.fail(error)
        raise error

    async def create_datagram_endpoint(
        self,
        protocol_factory: Callable[[], Any],
        local_addr: Any = None,
        remote_addr: Any = None,
        *,
        allow_broadcast: bool | None = None,
        reuse_port: bool | None = None,
        **options: Any,
    ) -> tuple[DatagramTransport, Any]:
        self._check(options)
        peer = (
            self._reachable(await self._address_of(remote_addr[0]), remote_addr[1]) if remote_addr else None
        )
        name, port = local_addr[:2] if local_addr else (peer and self._host.source_for(peer[0]), 0)
        is_shared = bool(reuse_port and port and self._udp.may_share(port))
        local = self._host.bind(name, port, () if is_shared else self._udp.endpoints)
        protocol = protocol_factory()
        transport = DatagramTransport(
            self, self._udp, protocol, local, peer, SocketOptions(socket.SOCK_DGRAM, self.refuse)
        )
        if reuse_port:
            transport.sharers.append(transport)
        transport.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, int(bool(allow_broadcast)))
        protocol.connection_made(transport)
        return transport, protocol

    async def create_connection(  # type: ignore[override]
        self,
        protocol_factory: Callable[[], Any],
        host: str | None = None,
        port: int = 0,
        *,
        local_addr: Any = None,
        sock: Any = None,
        **options: Any,
    ) -> tuple[Any, Any]:
        # With one address for each name, there is nothing to race or to interleave.
        self._check(options, *_OF_TLS, "server_hostname", "happy_eyeballs_delay", "interleave")
        if not options.get("ssl"):
            return await self._connect(protocol_factory, host, port, local_addr, sock)
        if options.get("server_hostname") is None:
            options["server_hostname"] = host
        shaken = self.create_future()
        transport, layer = await self._connect(
            lambda: TlsLayer(self, protocol_factory(), options, shaken), host, port, local_addr, sock
        )
        await _handshake(shaken, transport)
        return layer.transport, layer.protocol

    async def start_tls(
        self, transport: Any, protocol: Any, sslcontext: Any, *, server_side: bool = False, **options: Any
    ) -> Any:
        shaken, options["ssl"] = self.create_future(), sslcontext
        layer = TlsLayer(self, protocol, options, shaken, is_server=server_side, is_upgrade=True)
        transport.set_protocol(layer)
        layer.connection_made(transport)
        transport.resume_reading()
        await _handshake(shaken, transport)
        return layer.transport

    async def _connect(
        self, protocol_factory: Callable[[], Any], host: str | None, port: int, local_addr: Any, sock: Any
    ) -> tuple[StreamTransport, Any]:
        if sock is not None:
            transport = self._adopt(sock, protocol_factory)
            return transport, transport.get_protocol()
        host = await self._address_of(host)
        connected = self.create_future()
        transport = StreamTransport(self, copy_context(), protocol_factory, connected)
        connection = self.dial(
            host, port, local_addr, transport, SocketOptions(socket.SOCK_STREAM, self.refuse)
        )
        try:
            await connected
        except BaseException:
            (connection if transport.get_protocol() is None else transport).close()
            raise
        return transport, transport.get_protocol()

    async def create_server(  # type: ignore[override]
        self,
        protocol_factory: Callable[[], Any],
        host: Any = None,
        port: int | None = None,
        *,
        backlog: int = 100,
        start_serving: bool = True,
        **options: Any,
    ) -> Server:
        self._check(options, *_OF_TLS, "keep_alive", "reuse_port")
        hosts = [host] if host is None or isinstance(host, str) else list(dict.fromkeys(host))
        if len(hosts) != 1:
            self.refuse("a server on a list of addresses")
        if options.get("reuse_port") and port in self._tcp.listeners:
            self.refuse("two TCP servers on one port")
        local = self._host.bind(hosts[0], port, self._tcp.listeners)
        if options.get("ssl"):
            protocol_factory = serving_tls(self, protocol_factory, options)
        server = Server(
            self, self._tcp, local, protocol_factory, SocketOptions(socket.SOCK_STREAM, self.refuse), backlog
        )
        if options.get("keep_alive"):
            server.sockets[0].setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if start_serving:
            await server.start_serving()
        return server

    async def getaddrinfo(self, host: Any, port: Any, **options: Any) -> list[Any]:
        if not options.get("flags", 0) & socket.AI_NUMERICHOST:
            host = await self._address_of(host)
        return self.look_up(host, port, **options)

    async def getnameinfo(self, sockaddr: Any, flags: int = 0) -> tuple[str, str]:
        return resolver.name_info(self.refuse, sockaddr, flags)

    def look_up(self, *arguments: Any, **options: Any) -> list[Any]:
        """Does what `socket.getaddrinfo` does."""
        return resolver.address_info(self._resolve_now, self.refuse, *arguments, **options)

    async def _address_of(self, name: Any) -> Any:
        """Asks DNS for a name that only it can know, and returns any other as it is."""
        if not self._host.needs_dns(text := resolver.text_of(name)):
            return name
        from motebed.nodes.common.stub_resolver import look_up

        return await look_up(text, self._host.name_servers, self.entropy)

    def _resolve_now(self, name: str) -> str:
        if self._host.needs_dns(name):
            name = self.block(f"a blocking look-up of {name!r} in DNS", lambda: self._address_of(name))
        return self._host.resolve(name)

    def block(self, what: str, awaitable: Callable[[], Awaitable[Any]]) -> Any:
        """Refuses `what`, which would block the loop."""
        self.refuse(what)

    def bind(self, name: str | None, port: int) -> Address:
        """Returns the address and port for a client's TCP socket."""
        return self._host.bind(name, port, self._tcp)

    def dial(
        self, host: str | None, port: int, local: Any, owner: Owner, options: SocketOptions
    ) -> Connection:
        """Starts a connection. `local` is the address and port that the program asks for, if it does."""
        peer = self._reachable(host, port)
        address, local_port = self.bind(*(local or (None, 0))[:2])
        source = self._host.source_for(peer[0])
        if address not in (ANY_ADDRESS, source):
            self.refuse("a source address other than the one that its route gives")
        connection = self._tcp.add((source, local_port), peer, owner, options)
        connection.connect()
        return connection

    def _adopt(self, sock: Any, make_protocol: Callable[[], Any]) -> StreamTransport:
        """Returns a transport for a socket that is connected already."""
        self.refuse("a raw socket")

    def _reachable(self, name: str | None, port: int) -> Address:
        address = self._resolve_now(name or LOOPBACK)
        if not is_routable(address):
            raise os_error(errno.ENETUNREACH)
        return address, int(port)

    def _check(self, options: dict[str, Any], *followed: str) -> None:
        """Refuses each option that asks for something which is neither followed nor the case anyway."""
        for name, value in options.items():
            is_usual = value is None or value in _USUAL.get(name, ())
            if not is_usual and name not in followed:
                self.refuse("a raw socket" if name == "sock" else f"the option {name}={value!r}")

    run_in_executor = set_default_executor = _refusing("a thread")
    subprocess_exec = subprocess_shell = connect_read_pipe = connect_write_pipe = _refusing("a subprocess")
    add_reader = add_writer = sock_accept = sock_connect = sock_sendall = _refusing("a raw socket")
    sock_recv = sock_recv_into = sock_recvfrom = sock_recvfrom_into = sock_sendto = _refusing("a raw socket")
    create_unix_connection = create_unix_server = connect_accepted_socket = _refusing("a raw socket")
    shutdown_default_executor = shutdown_asyncgens = _refusing("the loop's own start or stop")
    sendfile = sock_sendfile = _refusing("sendfile")
    add_signal_handler = _refusing("a signal")
    run_forever = run_until_complete = stop = _refusing("the loop's own start or stop")
    set_exception_handler = set_task_factory = _refusing("a handler that would hide its errors")
