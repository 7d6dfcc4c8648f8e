"""Sets up the files that the guest sees: the machine's, under a layer in memory that takes all writes."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from motebed.engines.emu.linux import syscalls

OWN = Path("/run/motebed-guest")
RUN_FOLDER = OWN / "run"
"""Where the run's folder appears. The path is the same each time, so that it has no say in the run."""
SCRATCH = OWN / "scratch"
_CHANGES = "changes"
DEVICE_LINKS = {"fd": "", "stdin": "/0", "stdout": "/1", "stderr": "/2"}


def mount_all() -> None:
    """Mounts everything, and makes the layered files the root."""
    # No folder can be made on the machine's files, so one that every machine has is covered.
    layers = Path("/sys")
    syscalls.mount("tmpfs", layers, "size=100%,mode=755")
    for name in (_CHANGES, "work"):
        (layers / name).mkdir()
    root = layers / "root"
    syscalls.mount("overlay", root, f"lowerdir=/,upperdir={layers / _CHANGES},workdir={layers}/work")
    own = root / OWN.relative_to("/")
    own.mkdir(parents=True, exist_ok=True)
    syscalls.bind(layers, own)
    syscalls.move_root(root)

    syscalls.mount("hostfs", RUN_FOLDER, "/proc/self/cwd/.")
    syscalls.mount("proc", "/proc")
    syscalls.mount("sysfs", "/sys")
    syscalls.mount("cgroup2", "/sys/fs/cgroup")
    Path("/dev/shm").mkdir(parents=True, exist_ok=True)
    syscalls.mount_fresh("devtmpfs", "/dev", keeping=Path("/dev/shm"))
    syscalls.mount("devpts", "/dev/pts", "ptmxmode=666")
    for name, number in DEVICE_LINKS.items():
        Path("/dev", name).symlink_to(f"/proc/self/fd{number}")
    SCRATCH.mkdir()


def written_under(folders: Iterable[str]) -> Iterator[str]:
    """Yields the path of each file that the guest has written in these folders, and that goes with it."""
    for folder in folders:
        changes = OWN / _CHANGES / folder.lstrip("/")
        for parent, _, names in sorted(os.walk(changes)):
            paths = (Path(parent, name) for name in sorted(names))
            yield from (str(Path(folder, path.relative_to(changes))) for path in paths if path.is_file())
