"""Brings a host back from a loss of power: its kernel forgets its connections, and its link wakes."""

import fcntl
import socket
import struct
import time
from ipaddress import ip_network

from motebed.engines.emu.linux import socket_table, syscalls
from motebed.engines.emu.network.frames import tcp_packet
from motebed.engines.emu.network.host_stack import INTERFACE
from motebed.errors import CannotRun
from motebed.topologies.graph import ROUTED

_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCSIFADDR = 0x8913, 0x8914, 0x8916
_IFF_RUNNING = 0x40
_LONGEST_WAKING = 2.0
_ALIAS = b"lo:all"
_ROUNDS = 3


def forget_connections() -> None:
    """Ends every TCP connection of this thread's host, with no packet on its link.

    Not every kernel can destroy a socket on request. So for a moment the host has all addresses itself. Each
    connection is sent a stray byte, answers to its peer's address, and gets a reset from its own kernel.
    """
    with socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW) as raw:
        # On loopback, an address of class A brings its whole /8.
        anyone = ip_network(ROUTED)[-2].packed
        fcntl.ioctl(raw, _SIOCSIFADDR, struct.pack("16sH2x4s16x", _ALIAS, socket.AF_INET, anyone))
        try:
            for _ in range(_ROUNDS):
                if not (connections := socket_table.connections()):
                    break
                for near, far in connections:
                    raw.sendto(tcp_packet(far, near, 0, 0, b"\0"), (near[0], 0))
            else:
                raise CannotRun(f"a connection with {connections[0][1][0]} outlived its host's power")
        finally:
            fcntl.ioctl(raw, _SIOCSIFFLAGS, struct.pack("16s24x", _ALIAS))
    syscalls.set_network_option("ipv4/route/flush", 1)


def wait_for_link() -> None:
    """Waits until this thread's host has noticed its carrier. Until then it drops what it sends."""
    deadline = time.monotonic() + _LONGEST_WAKING
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        request = struct.pack("16s24x", INTERFACE.encode())
        while not struct.unpack_from("16xH", fcntl.ioctl(probe, _SIOCGIFFLAGS, request))[0] & _IFF_RUNNING:
            if time.monotonic() > deadline:
                raise CannotRun("a host's link did not come up again with its power")
            time.sleep(0.0001)
