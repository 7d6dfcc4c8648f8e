"""Makes the system calls that Python 3.11 does not wrap."""

import ctypes
import os
import signal
import struct
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NEW_MOUNTS = 0x00020000
NEW_HOST_NAME = 0x04000000
NEW_IPC = 0x08000000
NEW_PIDS = 0x20000000
NEW_NETWORK = 0x40000000

_READ_ONLY = 0x1
_REMOUNT = 0x20
_BIND = 0x1000
_MOVE = 0x2000
_RECURSIVE = 0x4000
_SLAVE = 0x80000
_SET_PARENT_DEATH_SIGNAL = 1
_DROP_CAPABILITY = 24
_SET_NO_NEW_PRIVILEGES = 38
_LEAST_UPTIME = 11
_MODIFIED = 0x2
_OPENAT2 = 437
_RESOLVE_IN_ROOT = 0x10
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


@contextmanager
def new_network() -> Iterator[None]:
    """Moves this thread into a new network namespace for a while. That lasts as long as anything holds it."""
    with opened("/proc/thread-self/ns/net") as home:
        unshare(NEW_NETWORK)
        try:
            yield
        finally:
            enter(home)


@contextmanager
def new_pid_namespace() -> Iterator[None]:
    """Makes the one process that is started in the block the first of a new PID namespace."""
    with opened("/proc/self/ns/pid") as own:
        unshare(NEW_PIDS)
        try:
            yield
        finally:
            enter(own)


def _mount(source: str, target: str | Path, kind: str, flags: int, options: str | None = None) -> None:
    names = (os.fsencode(source), os.fsencode(target), kind.encode())
    _checked(f"mount {target}", _libc.mount(*names, ctypes.c_ulong(flags), options and options.encode()))


def mount(kind: str, target: str | Path, options: str | None = None) -> None:
    """Mounts a new file system, and makes the folder for it if that is missing."""
    Path(target).mkdir(parents=True, exist_ok=True)
    _mount(kind, target, kind, 0, options)


def move_root(root: Path) -> None:
    """Makes a mount the root of this namespace. After a plain chroot, mounts could not be made private."""
    os.chdir(root)
    _mount(".", "/", "", _MOVE)
    os.chroot(".")
    os.chdir("/")


def mount_fresh(kind: str, target: str | Path, keeping: Path | None = None) -> None:
    """Covers `target` with a new file system, through which the folder `keeping` still shows."""
    if keeping is None:
        _mount(kind, target, kind, 0)
        return
    with opened(keeping, os.O_PATH) as kept:
        _mount(kind, target, kind, 0)
        keeping.mkdir(parents=True, exist_ok=True)
        _mount(f"/proc/self/fd/{kept}", keeping, "", _BIND | _RECURSIVE)


def bind(source: Path, target: Path, *, is_read_only: bool = False) -> None:
    _mount(str(source), target, "", _BIND)
    if is_read_only:
        _mount("none", target, "", _BIND | _REMOUNT | _READ_ONLY)


def open_within(root: int, path: str) -> int:
    """Opens a path as if the folder `root` were the root, so that no link leads out of it."""
    how = struct.pack("QQQ", os.O_PATH | os.O_CLOEXEC, 0, _RESOLVE_IN_ROOT)
    return _checked(path, _libc.syscall(_OPENAT2, root, os.fsencode(path), how, ctypes.c_size_t(len(how))))


def keep_only_capabilities(kept: Collection[int]) -> None:
    """Denies all other capabilities to the programs that this process runs, even to those of root."""
    for number in range(int(Path("/proc/sys/kernel/cap_last_cap").read_text()) + 1):
        if number not in kept:
            _checked("prctl", _libc.prctl(_DROP_CAPABILITY, number, 0, 0, 0))
    _checked("prctl", _libc.prctl(_SET_NO_NEW_PRIVILEGES, 1, 0, 0, 0))


def watch_changes(path: Path) -> int:
    """Returns a descriptor that can be read whenever the file has been written to."""
    watcher = _checked("inotify_init", _libc.inotify_init1(os.O_CLOEXEC))
    _checked("inotify_add_watch", _libc.inotify_add_watch(watcher, os.fsencode(path), _MODIFIED))
    return watcher


def wait_for_uptime() -> None:
    """Waits until Open vSwitch can work. On a younger kernel it starts no handler, and drops every packet."""
    if (left := _LEAST_UPTIME - time.monotonic()) > 0:
        time.sleep(left)


def shell_status(returncode: int) -> int:
    """Returns an exit status as a shell gives it, where a signal is 128 and its number."""
    return returncode if returncode >= 0 else 128 - returncode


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
