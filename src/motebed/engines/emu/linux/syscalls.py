"""Makes the system calls that Python 3.11 does not wrap."""

import ctypes
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NEW_MOUNTS = 0x00020000
NEW_PIDS = 0x20000000
NEW_NETWORK = 0x40000000

_BIND = 0x1000
_RECURSIVE = 0x4000
_SLAVE = 0x80000
_SET_PARENT_DEATH_SIGNAL = 1
_PIDFD_GETFD = 438

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(call: str, status: int) -> int:
    if status < 0:
        number = ctypes.get_errno()
        raise OSError(number, f"{call}: {os.strerror(number)}")
    return status


def unshare(flags: int) -> None:
    _checked("unshare", _libc.unshare(flags))
    if flags & NEW_MOUNTS:
        # Otherwise our mounts would show up on the host.
        _mount("none", "/", "", _RECURSIVE | _SLAVE)


def enter(namespace: int) -> None:
    _checked("setns", _libc.setns(namespace, 0))


@contextmanager
def opened(path: str | Path, flags: int = os.O_RDONLY) -> Iterator[int]:
    descriptor = os.open(path, flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def visiting(network_namespace: int) -> Iterator[None]:
    """Moves this thread into a network namespace for a while. Sockets and processes that it makes stay."""
    with opened("/proc/thread-self/ns/net") as home:
        enter(network_namespace)
        try:
            yield
        finally:
            enter(home)


def _mount(source: str, target: str | Path, kind: str, flags: int) -> None:
    status = _libc.mount(source.encode(), os.fsencode(target), kind.encode(), ctypes.c_ulong(flags), None)
    _checked(f"mount {target}", status)


def mount_fresh(kind: str, target: str | Path, keeping: Path | None = None) -> None:
    """Covers `target` with a new file system, through which the folder `keeping` still shows."""
    if keeping is None:
        _mount(kind, target, kind, 0)
        return
    with opened(keeping, os.O_PATH) as kept:
        _mount(kind, target, kind, 0)
        keeping.mkdir(parents=True, exist_ok=True)
        _mount(f"/proc/self/fd/{kept}", keeping, "", _BIND | _RECURSIVE)


def bind(source: Path, target: Path) -> None:
    _mount(str(source), target, "", _BIND)


def die_with_parent() -> None:
    _checked("prctl", _libc.prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL), 0, 0, 0))


def borrow_descriptor(pid: int, descriptor: int) -> int:
    """Returns a copy of another process's descriptor. It needs Linux 5.6."""
    process = os.pidfd_open(pid)
    try:
        return _checked("pidfd_getfd", _libc.syscall(_PIDFD_GETFD, process, descriptor, 0))
    finally:
        os.close(process)


def set_network_option(name: str, value: object) -> None:
    """Sets a sysctl under `net`, in this thread's namespace only.

    A kernel that lacks the option lacks what it controls too, so that is no error.
    """
    with suppress(FileNotFoundError):
        Path("/proc/sys/net", name).write_text(str(value))


def favour(pid: int) -> None:
    """Raises a process's priority: the network must not wait for the CPU behind the nodes that load it."""
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, pid, -15)


def keep_cores_awake() -> bool:
    """Makes idle cores poll until this process ends, and says whether that worked.

    Waking a core can take milliseconds in a virtual machine.
    """
    try:
        os.write(os.open("/dev/cpu_dma_latency", os.O_WRONLY), bytes(4))
    except OSError:
        return False
    return True
