"""Models a host's IP layer."""

import errno
import ipaddress
import os
import socket
from collections.abc import Callable, Container, Mapping, Sequence
from functools import lru_cache
from typing import Any

from motebed.engines.sim.net.datagram import IcmpError
from motebed.engines.sim.net.packet import Packet
from motebed.engines.sim.scheduler import Scheduler
from motebed.topologies.graph import BROADCAST_ADDRESSES, MTU, ROUTED

ANY_ADDRESS = "0.0.0.0"
LOOPBACK = "127.0.0.1"
_EPHEMERAL_PORTS = range(32768, 61000)
# Linux's mtu_expires.
PATH_MTU_LASTS = 600.0


def os_error(number: int) -> OSError:
    """Returns the error that the kernel would raise, of its own subclass such as ConnectionResetError."""
    return OSError(number, os.strerror(number))


@lru_cache(maxsize=1 << 16)
def is_routable(address: str) -> bool:
    """Says whether a host has a route to that address. As in emulation, there is no route out."""
    if address == LOOPBACK or address in BROADCAST_ADDRESSES:
        return True
    return ipaddress.ip_address(address) in ipaddress.ip_network(ROUTED)


class VirtualHost:
    """Has an address and counters, and passes packets between its link and its UDP and TCP."""

    uplink: Callable[[Packet], None]
    name_servers: Sequence[str] = ()
    """The addresses at which it asks for the names that its hosts file lacks."""
    is_powered = True

    def __init__(self, name: str, addresses: Mapping[str, str], scheduler: Scheduler) -> None:
        self.name = name
        self.address = addresses[name]
        self.scheduler = scheduler
        self.packets = self.bytes = self.packets_in = self.bytes_in = 0
        self.protocols: dict[str, Callable[[Packet], None]] = {"icmp": self._receive_error}
        self.error_handlers: dict[str, Callable[[IcmpError], None]] = {}
        self.path_mtus: dict[str, tuple[int, float]] = {}
        """For each address that ICMP has told of: the MTU on the way there, and when that is forgotten."""
        self._addresses = addresses
        self._ports_used = 0

    def send(self, packet: Packet) -> None:
        if packet.destination == self.address or packet.destination == LOOPBACK:
            self.scheduler.at_once(self.protocols[packet.protocol], packet)
        elif self.is_powered:
            self.packets += 1
            self.bytes += packet.size
            self.uplink(packet)

    def receive(self, packet: Packet) -> None:
        if self.is_powered:
            self.packets_in += 1
            self.bytes_in += packet.size
            self.protocols[packet.protocol](packet)

    def _receive_error(self, error: Any) -> None:
        if not error.is_damaged:
            self.error_handlers[error.about](error)

    def path_mtu(self, address: str) -> int:
        mtu, until = self.path_mtus.get(address, (MTU, 0.0))
        return mtu if self.scheduler.now < until else MTU

    def learn_mtu(self, address: str, mtu: int) -> None:
        if mtu < self.path_mtu(address):
            self.path_mtus[address] = mtu, self.scheduler.now + PATH_MTU_LASTS

    def needs_dns(self, name: str | None) -> bool:
        """Says whether only a name server can tell the address of this name."""
        try:
            if self.name_servers:
                self.resolve(name)
        except socket.gaierror:
            return True
        return False

    def take_counts(self) -> tuple[int, ...]:
        """Returns the packets and bytes sent, and those received, since the last call."""
        counts = self.packets, self.bytes, self.packets_in, self.bytes_in
        self.packets = self.bytes = self.packets_in = self.bytes_in = 0
        return counts

    def source_for(self, destination: str) -> str:
        return LOOPBACK if destination == LOOPBACK else self.address

    def resolve(self, name: str | None) -> str:
        """Returns the IPv4 address for a node's name, an alias or an address."""
        if not name or name == "::":
            return ANY_ADDRESS
        if address := self._addresses.get(name) or self._addresses.get(name.lower().removesuffix(".")):
            return address
        try:
            return LOOPBACK if name.lower() == "localhost" else str(ipaddress.IPv4Address(name))
        except ValueError:
            raise socket.gaierror(
                socket.EAI_NONAME, f"{name!r} is neither a node nor an IPv4 address"
            ) from None

    def bind(self, name: str | None, port: int | None, taken: Container[int]) -> tuple[str, int]:
        """Returns the address and port for a new socket, or raises what the kernel's bind would."""
        address = self.resolve(name)
        if address not in (ANY_ADDRESS, LOOPBACK, self.address, *BROADCAST_ADDRESSES):
            raise os_error(errno.EADDRNOTAVAIL)
        if not port:
            return address, self._free_port(taken)
        if int(port) in taken:
            raise os_error(errno.EADDRINUSE)
        return address, int(port)

    def _free_port(self, taken: Container[int]) -> int:
        """Returns the next free port in turn, so that a new connection is not mistaken for a recent one."""
        for _ in _EPHEMERAL_PORTS:
            port = _EPHEMERAL_PORTS[self._ports_used % len(_EPHEMERAL_PORTS)]
            self._ports_used += 1
            if port not in taken:
                return port
        raise os_error(errno.EADDRINUSE)
