"""Configures one host's network stack, and reads its counters."""

import ctypes
import fcntl
import socket
import struct
from pathlib import Path

from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import run_batch
from motebed.engines.emu.network.frames import ETHERNET_HEADER
from motebed.topologies.graph import BROADCAST_ADDRESSES, GATEWAY, ROUTED, SUBNET, Host, mac_of

INTERFACE = "eth0"
_SIOCETHTOOL = 0x8946
_ETHTOOL_STXCSUM = 0x17
_OPTIONS = {
    "ipv4/ip_unprivileged_port_start": 0,
    # These would make TCP differ between kernels, or between a run's connections.
    "ipv4/tcp_syn_linear_timeouts": 0,
    "ipv4/tcp_no_metrics_save": 1,
}


def silence_ipv6() -> None:
    """Turns IPv6 off in this namespace. Call it before interfaces are made, or each sends packets."""
    for interfaces in ("all", "default"):
        syscalls.set_network_option(f"ipv6/conf/{interfaces}/disable_ipv6", 1)


def congestion_control() -> str:
    """Returns the TCP congestion control for hosts: Linux's default, whatever this machine has chosen."""
    available = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
    return "cubic" if not available.exists() or "cubic" in available.read_text().split() else "reno"


def configure(host: Host, congestion: str) -> None:
    """Gives a host its address, routes and TCP settings. Call it inside the host's namespace."""
    for name, value in _OPTIONS.items():
        syscalls.set_network_option(name, value)
    _compute_checksums()
    prefix = SUBNET.partition("/")[2]
    run_batch(
        "ip",
        [
            "link set lo up",
            f"address add {host.address}/{prefix} broadcast + dev {INTERFACE} noprefixroute",
            f"link set {INTERFACE} up",
            # One static neighbour a host means no ARP, and no full neighbour table.
            f"neighbour add {GATEWAY} lladdr {mac_of(GATEWAY)} dev {INTERFACE} nud permanent",
            f"route add {ROUTED} via {GATEWAY} dev {INTERFACE} onlink congctl {congestion}",
            f"route add {BROADCAST_ADDRESSES[0]} dev {INTERFACE}",
        ],
    )


def _compute_checksums() -> None:
    """Turns checksum offloading off.

    A frame that passes through userspace has no hardware to fill in its checksum or segment it.
    """
    setting = ctypes.create_string_buffer(struct.pack("II", _ETHTOOL_STXCSUM, 0))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        request = struct.pack("16sP", INTERFACE.encode(), ctypes.addressof(setting)).ljust(40, b"\0")
        fcntl.ioctl(probe, _SIOCETHTOOL, request)


def traffic_of(pid: int) -> tuple[int, ...]:
    """Returns the IP packets and bytes that have left this process's host, and those that reached it."""
    for line in Path(f"/proc/{pid}/net/dev").read_text().splitlines():
        name, _, numbers = line.partition(":")
        if name.strip() == INTERFACE:
            size_in, packets_in, *_, size, packets = map(int, numbers.split()[:10])
            header = ETHERNET_HEADER
            return packets, size - header * packets, packets_in, size_in - header * packets_in
    raise LookupError(f"process {pid} has no {INTERFACE}")


def unread_datagrams(pid: int) -> int:
    """Returns how many datagrams this process's host dropped because its program fell behind."""
    lines = Path(f"/proc/{pid}/net/snmp").read_text().splitlines()
    names, numbers = (line.split() for line in lines if line.startswith("Udp:"))
    return int(numbers[names.index("RcvbufErrors")])
