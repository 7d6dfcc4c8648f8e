"""Answers `getaddrinfo` and `getnameinfo` as a host does that has only IPv4."""

import ipaddress
import socket
from collections.abc import Callable
from typing import Any

from motebed.engines.sim.net.host import ANY_ADDRESS, LOOPBACK
from motebed.engines.sim.net.socket_options import Refuse

_KINDS = {socket.SOCK_STREAM: "tcp", socket.SOCK_DGRAM: "udp"}
_PROTOCOLS = {socket.SOCK_STREAM: socket.IPPROTO_TCP, socket.SOCK_DGRAM: socket.IPPROTO_UDP}
_FOLLOWED = socket.AI_PASSIVE | socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
_ONLY_FOR_IPV6 = socket.AI_ADDRCONFIG | socket.AI_V4MAPPED | socket.AI_ALL


def text_of(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


def _port(service: Any, kind: socket.SocketKind, flags: int) -> int | None:
    if not service or str(service).isdecimal():
        return int(service or 0)
    if flags & socket.AI_NUMERICSERV:
        raise socket.gaierror(socket.EAI_NONAME, f"{service!r} is no port number")
    try:
        return socket.getservbyname(service, _KINDS[kind])
    except OSError:
        return None


def address_info(
    resolve: Callable[[str], str],
    refuse: Refuse,
    host: Any,
    port: Any,
    family: int = 0,
    type: int = 0,
    proto: int = 0,
    flags: int = 0,
) -> list[Any]:
    if family not in (socket.AF_UNSPEC, socket.AF_INET):
        refuse("an address family other than IPv4")
    if unknown := int(flags) & ~int(_FOLLOWED | _ONLY_FOR_IPV6):
        refuse(f"the flag {socket.AddressInfo(unknown).name or unknown} of getaddrinfo")
    kinds = [kind for kind, number in _PROTOCOLS.items() if type in (0, kind) and proto in (0, number)]
    if not kinds:
        refuse("a protocol other than TCP and UDP")
    name, service = text_of(host), text_of(port)
    if name and flags & socket.AI_NUMERICHOST:
        try:
            ipaddress.IPv4Address(name)
        except ValueError:
            raise socket.gaierror(socket.EAI_NONAME, f"{name!r} is no IPv4 address") from None
    address = resolve(name) if name else ANY_ADDRESS if flags & socket.AI_PASSIVE else LOOPBACK
    ports = {kind: number for kind in kinds if (number := _port(service, kind, flags)) is not None}
    if not ports:
        raise socket.gaierror(socket.EAI_SERVICE, f"there is no service {service!r}")
    return [(socket.AF_INET, kind, _PROTOCOLS[kind], "", (address, number)) for kind, number in ports.items()]


def name_info(refuse: Refuse, address: Any, flags: int) -> tuple[str, str]:
    numeric = socket.NI_NUMERICHOST | socket.NI_NUMERICSERV
    if flags & numeric != numeric:
        refuse("getnameinfo without NI_NUMERICHOST and NI_NUMERICSERV")
    return address[0], str(address[1])
