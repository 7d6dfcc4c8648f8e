"""Opens and inspects the sockets through which the userspace shaper and datapath see frames.

They are the emulator's own weak point: a full one drops frames that no link lost.
"""

import re
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import run_tool

TIMESPEC = struct.Struct("ll")
STAMP_SPACE = socket.CMSG_SPACE(TIMESPEC.size)
EVERY_PROTOCOL = 3
_SOL_PACKET = 263
_PACKET_STATISTICS = 6
_SO_TIMESTAMPNS = 35
_SO_SNDBUFFORCE = 32
_SO_RCVBUFFORCE = 33
_BUFFER = 32 * 2**20


def enlarge_buffers(raw: socket.socket) -> None:
    """Gives one socket large buffers.

    The default holds some 250 small frames, and raising it would change the whole machine.
    """
    for option in (_SO_RCVBUFFORCE, _SO_SNDBUFFORCE):
        raw.setsockopt(socket.SOL_SOCKET, option, _BUFFER)


def open_stamping(interface: str | None, protocol: int) -> socket.socket:
    """Opens a socket whose frames come with their times, on one interface or, with None, on all.

    Bound to one protocol, it is not shown the frames that leave.
    """
    at_once = socket.htons(protocol) if interface is None else 0
    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, at_once)
    enlarge_buffers(raw)
    raw.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    if interface is not None:
        raw.bind((interface, protocol))
    return raw


def stamp_in(notes: Sequence[tuple[int, int, bytes]]) -> float:
    """Returns the wall-clock time that came with a frame."""
    seconds, nanoseconds = TIMESPEC.unpack(notes[0][2])
    return float(seconds + nanoseconds * 1e-9)


def statistics_of(raw: socket.socket) -> tuple[int, int]:
    """Returns how many frames have come to a socket since the last call, and for how many it had no room."""
    return struct.unpack("II", raw.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))


def backlog_drops() -> int:
    """Counts the frames that the whole machine has dropped between two interfaces, for want of room."""
    with suppress(OSError):
        return sum(
            int(line.split()[1], 16) for line in Path("/proc/net/softnet_stat").read_text().splitlines()
        )
    return 0


def enlarge_buffers_of(pid: int) -> None:
    """Gives large buffers to another process's packet sockets, since Open vSwitch has no such setting.

    If the kernel refuses, `overflows` still tells of any harm.
    """
    for borrowed in _packet_sockets_of(pid):
        with suppress(OSError):
            enlarge_buffers(borrowed)


def longest_wait_at(pid: int) -> float:
    """Returns the age of the oldest frame that a process has yet to read, and leaves the frame there."""
    longest = 0.0
    for borrowed in _packet_sockets_of(pid):
        with suppress(OSError):
            borrowed.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            now = time.time()
            _, notes, _, _ = borrowed.recvmsg(1, STAMP_SPACE, socket.MSG_PEEK | socket.MSG_DONTWAIT)
            longest = max(longest, now - stamp_in(notes))
    return longest


def _packet_sockets_of(pid: int) -> Iterator[socket.socket]:
    """Yields a copy of each packet socket of a process, as far as the kernel lends them."""
    for entry in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            if str(entry.readlink()).startswith("socket:"):
                with socket.socket(fileno=syscalls.borrow_descriptor(pid, int(entry.name))) as borrowed:
                    if borrowed.family == socket.AF_PACKET:
                        yield borrowed


def overflows(pid: int | None = None) -> int:
    """Counts the frames that such sockets dropped for want of room, in one process or in this namespace."""
    table = run_tool("ss", "--packet", "--all", "--memory", "--numeric", "--oneline", "--processes")
    lines = [line for line in table.splitlines() if pid is None or f",pid={pid}," in line]
    return sum(int(dropped) for line in lines for dropped in re.findall(r",d(\d+)\)", line))
