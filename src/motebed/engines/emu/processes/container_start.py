"""Enters a container in the guest, and becomes its command.

The world starts it as the first process of a new PID namespace, with its job on standard input. For a
health check it starts another, which joins the running one. Whatever goes wrong is written to the descriptor
that its argument names, which closes once the command runs.
"""

import fcntl
import json
import os
import signal
import socket
import stat
import sys
import termios
import warnings  # noqa: F401 (os.execvpe imports it, which fails once the root has changed)
from pathlib import Path
from typing import NamedTuple, NoReturn

from motebed.engines.emu.guest.files import DEVICE_LINKS
from motebed.engines.emu.linux import syscalls

# Those that Docker leaves a container, from CAP_CHOWN to CAP_SETFCAP. CAP_NET_ADMIN is not among them.
_CAPABILITIES = frozenset({0, 1, 3, 4, 5, 6, 7, 8, 10, 13, 18, 27, 29, 31})
_DEVICES = {
    "null": (1, 3),
    "zero": (1, 5),
    "full": (1, 7),
    "random": (1, 8),
    "urandom": (1, 9),
    "tty": (5, 0),
}


class ContainerJob(NamedTuple):
    command: list[str]
    environment: dict[str, str]
    user: str
    workdir: str
    hostname: str
    root: str
    mounts: list[tuple[str, str, bool]]
    """Each mount's target and source, and whether it is read-only."""
    network: int
    """A descriptor of the node's network namespace."""
    cgroup: str
    beside: int | None = None
    """The pid of the container's first process, if this is not to be it."""


def _make_devices() -> None:
    syscalls.mount("tmpfs", "/dev", "mode=755")
    for name, numbers in _DEVICES.items():
        os.mknod(f"/dev/{name}", stat.S_IFCHR | 0o666, os.makedev(*numbers))
    syscalls.mount("devpts", "/dev/pts", "ptmxmode=666")
    syscalls.mount("tmpfs", "/dev/shm", "mode=1777")
    Path("/dev/ptmx").symlink_to("pts/ptmx")
    for name, number in DEVICE_LINKS.items():
        Path("/dev", name).symlink_to(f"/proc/self/fd{number}")


def _create(job: ContainerJob) -> None:
    syscalls.unshare(syscalls.NEW_MOUNTS | syscalls.NEW_HOST_NAME | syscalls.NEW_IPC)
    socket.sethostname(job.hostname)
    mounts = [(Path(target), os.open(source, os.O_PATH), flag) for target, source, flag in job.mounts]
    # From here on, a link in the image leads where it would for the program.
    os.chroot(job.root)
    os.chdir("/")
    usual_mask = os.umask(0)
    _make_devices()
    os.umask(usual_mask)
    syscalls.mount("proc", "/proc")
    syscalls.mount("sysfs", "/sys")
    for target, source, is_read_only in sorted(mounts, key=lambda mount: len(mount[0].parts)):
        target = Path(os.path.realpath(target))
        if stat.S_ISDIR(os.fstat(source).st_mode):
            target.mkdir(parents=True, exist_ok=True)
        elif not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.touch()
        syscalls.bind(Path(f"/proc/self/fd/{source}"), target, is_read_only=is_read_only)
    Path(job.workdir).mkdir(parents=True, exist_ok=True)
    os.setsid()
    if os.isatty(1):
        fcntl.ioctl(1, termios.TIOCSCTTY, 0)


def _join(pid: int, errors: int) -> None:
    """Joins the running container, and returns in a child, since only a child enters a PID namespace."""
    root = os.open(f"/proc/{pid}/root", os.O_RDONLY)
    for namespace in [
        os.open(f"/proc/{pid}/ns/{kind}", os.O_RDONLY) for kind in ("uts", "ipc", "pid", "mnt")
    ]:
        syscalls.enter(namespace)
    os.fchdir(root)
    os.chroot(".")
    if child := os.fork():
        os.close(errors)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        os._exit(syscalls.shell_status(status))


def _entries(file: str) -> list[list[str]]:
    lines = Path(file).read_text(errors="replace").splitlines() if Path(file).is_file() else []
    return [[*line.split(":"), *[""] * 6] for line in lines]


def _become(user_and_group: str) -> str:
    """Takes on a user of the image, and returns that user's home."""
    user, _, group = user_and_group.partition(":")
    account = next((each for each in _entries("/etc/passwd") if user in (each[0], each[2])), None)
    if not account and not user.isdecimal():
        raise LookupError(f"its image has no user {user!r}")
    name, _, uid, gid, _, home, *_ = account or ["", "", user, "0", "", "/"]
    groups = _entries("/etc/group")
    others = [int(each[2]) for each in groups if name and name in each[3].split(",")]
    if group:
        gid, others = next((each[2] for each in groups if each[0] == group), group), []
        if not gid.isdecimal():
            raise LookupError(f"its image has no group {group!r}")
    # Then it can open /dev/stdout.
    os.fchown(1, int(uid), -1)
    os.setgroups(others)
    os.setgid(int(gid))
    os.setuid(int(uid))
    return home


def _run(job: ContainerJob, errors: int) -> NoReturn:
    Path(job.cgroup, "cgroup.procs").write_text("0")
    syscalls.enter(job.network)
    os.close(job.network)
    if job.beside:
        _join(job.beside, errors)
    else:
        _create(job)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    syscalls.keep_only_capabilities(_CAPABILITIES)
    os.chdir(job.workdir)
    home = _become(job.user)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvpe(job.command[0], job.command, {"HOME": home, **job.environment})
    except OSError as error:
        raise LookupError(f"cannot run {job.command[0]!r} in its image: {error.strerror}") from None


def main() -> None:
    errors = int(sys.argv[1])
    os.set_inheritable(errors, False)
    try:
        _run(ContainerJob(*json.load(sys.stdin)), errors)
    except (OSError, LookupError, ValueError) as error:
        os.write(errors, str(error).encode(errors="replace"))
        os._exit(1)


if __name__ == "__main__":
    main()
