"""Runs a Docker engine for one run, where the user has none. It lives in memory and dies with the run.

The world starts this module as a program. It makes mount and network namespaces of its own, and then becomes
dockerd.
"""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from motebed.engines.emu.linux import syscalls

_CGROUPS = Path("/sys/fs/cgroup")


def socket_in(scratch: Path) -> Path:
    return scratch / "docker.sock"


def remove_cgroups(scratch: Path) -> None:
    """Removes the run's cgroups, which are all that a killed engine leaves outside its namespaces."""
    for top in (_CGROUPS / scratch.name, *_CGROUPS.glob(f"*/{scratch.name}")):
        # A cgroup stays busy for a moment after its last process.
        for _ in range(100):
            for folder, _, _ in os.walk(top, topdown=False):
                with suppress(OSError):
                    Path(folder).rmdir()
            if not top.exists():
                break
            time.sleep(0.02)


def engine_command(scratch: Path, data: Path) -> list[str]:
    """Returns the command line of an engine that makes no bridge and touches no firewall."""
    options = {
        "host": f"unix://{socket_in(scratch)}",
        "data-root": data,
        "exec-opt": "native.cgroupdriver=cgroupfs",
        "cgroup-parent": f"/{scratch.name}",
        "bridge": "none",
        "iptables": "false",
        "ip6tables": "false",
        "ip-forward": "false",
        "ip-masq": "false",
        "log-level": "warn",
    }
    return ["dockerd", *(f"--{name}={value}" for name, value in options.items())]


def main() -> None:
    scratch = Path(sys.argv[1])
    syscalls.unshare(syscalls.NEW_MOUNTS | syscalls.NEW_NETWORK)
    # It must find neither the machine's containerd nor its settings, and must write to none of their folders.
    syscalls.mount_fresh("tmpfs", "/run", keeping=scratch)
    for folder in ("/etc/docker", "/opt/containerd"):
        if Path(folder).is_dir():
            syscalls.mount_fresh("tmpfs", folder)
    data = Path("/run/docker-data")
    data.mkdir()
    syscalls.mount_fresh("tmpfs", data)
    os.execvp("dockerd", engine_command(scratch, data))


if __name__ == "__main__":
    main()
