"""Reads the sockets of a network namespace from /proc, which sends no packet and troubles no program."""

import struct
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

from motebed.nodes.outside_program import Transport

_ESTABLISHED = "01"
# A SYN that is unanswered, or half answered, goes with its program. The last is a listener.
_NOT_CONNECTED = "02", "03", "07", "0A"
_WAITING = {"tcp": "0A", "udp": "07"}

_End = tuple[IPv4Address | IPv6Address, int]


def _end(written: str) -> _End:
    digits, port = written.split(":")
    words = (struct.pack("=I", int(digits[at : at + 8], 16)) for at in range(0, len(digits), 8))
    address = ip_address(b"".join(words))
    return getattr(address, "ipv4_mapped", None) or address, int(port, 16)


def _rows(transport: Transport) -> Iterator[list[str]]:
    """Yields the near end, the far end and the state of each socket of this thread's host, as written."""
    for table in (Path("/proc/thread-self/net", transport + version) for version in ("", "6")):
        if table.exists():
            yield from (line.split(maxsplit=4)[1:4] for line in table.read_text().splitlines()[1:])


def _sockets(transport: Transport, port: int, state: str) -> Iterator[tuple[_End, _End]]:
    for near, far, found_state in _rows(transport):
        if found_state == state and near.endswith(f":{port:04X}"):
            yield _end(near), _end(far)


def is_listening(transport: Transport, port: int) -> bool:
    """Says whether a program on this thread's host waits at that port, other than on loopback."""
    return any(not near.is_loopback for (near, _), _ in _sockets(transport, port, _WAITING[transport]))


def callers(port: int) -> set[tuple[str, int]]:
    """Returns the address and port of each other host's connection to that TCP port."""
    ends = (far for _, far in _sockets("tcp", port, _ESTABLISHED))
    return {(str(address), far_port) for address, far_port in ends if not address.is_loopback}


def connections() -> list[tuple[tuple[str, int], tuple[str, int]]]:
    """Returns both ends of each TCP connection of this thread's host with another, in whatever state."""
    pairs = ((_end(near), _end(far)) for near, far, state in _rows("tcp") if state not in _NOT_CONNECTED)
    return [
        ((str(near), near_port), (str(far), far_port))
        for (near, near_port), (far, far_port) in pairs
        if far.version == 4 and not far.is_loopback
    ]


def peers_owed_data(pid: int) -> Iterator[str]:
    """Yields the address of each peer that has not acknowledged all that the process's host wrote to it."""
    for version in ("", "6"):
        totals, table = (Path(f"/proc/{pid}/net/{name}{version}") for name in ("sockstat", "tcp"))
        # Even an empty table takes milliseconds to read.
        if not totals.exists() or f"TCP{version}: inuse 0" in totals.read_text():
            continue
        for line in table.read_text().splitlines()[1:]:
            _, _, far, state, queues, _ = line.split(maxsplit=5)
            # An unacknowledged SYN or FIN takes a place in the queue, and is no data.
            flags = 0 if state == _ESTABLISHED else 1
            if int(queues.partition(":")[0], 16) > flags and state != _WAITING["tcp"]:
                yield str(_end(far)[0])
