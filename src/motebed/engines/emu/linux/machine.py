"""Finds out what this machine can do. Each probe tries the real thing, in a namespace of its own."""

import os
import subprocess
import sys
from functools import cached_property
from importlib import metadata
from pathlib import Path

from motebed.engines.emu.linux.tools import find_tool, run_tool
from motebed.errors import CannotRun

TOOL_PACKAGES = {
    "unshare": "util-linux",
    "ip": "iproute2",
    "tc": "iproute2",
    "ss": "iproute2",
    "ifconfig": "net-tools",
    "mnexec": "mininet",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vswitchd": "openvswitch-switch",
}
_NETEM_TRIAL = """
qdisc add dev lo root netem delay 1ms
qdisc add dev lo ingress
filter add dev lo ingress protocol ip u32 match u32 0 0 action mirred egress redirect dev lo
"""


def _works_in_private(tool: str, *arguments: str, feed: str | None = None) -> bool:
    try:
        run_tool("unshare", "--net", find_tool(tool) or tool, *arguments, feed=feed)
    except CannotRun:
        return False
    return True


def docker_address() -> Path | None:
    """Returns where the socket of the user's Docker engine would be, or None if that is a remote one."""
    address = os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"
    return Path(address.removeprefix("unix://")) if address.startswith("unix://") else None


class Machine:
    """Answers questions about this machine. A costly probe runs once, when it is first needed."""

    runs_archives = False
    """Whether it can run an image from an archive with no Docker."""

    @property
    def is_root(self) -> bool:
        return sys.platform == "linux" and os.geteuid() == 0

    @cached_property
    def missing_packages(self) -> list[str]:
        return sorted({package for tool, package in TOOL_PACKAGES.items() if not find_tool(tool)})

    @cached_property
    def has_namespaces(self) -> bool:
        return _works_in_private("ip", "link", "add", "a0", "type", "veth", "peer", "name", "a1")

    @cached_property
    def has_netem(self) -> bool:
        return _works_in_private("tc", "-batch", "-", feed=_NETEM_TRIAL)

    @cached_property
    def has_kernel_datapath(self) -> bool:
        return _works_in_private("ovs-dpctl", "add-dp", "trial")

    @cached_property
    def has_mosquitto(self) -> bool:
        return find_tool("mosquitto") is not None

    def has_program(self, name: str) -> bool:
        return find_tool(name) is not None

    @cached_property
    def can_start_docker(self) -> bool:
        return find_tool("dockerd") is not None

    @cached_property
    def docker_socket(self) -> Path | None:
        """Returns the socket of the user's engine, if one answers and can take an interface from us."""
        path = docker_address()
        if not path or not os.access(path, os.W_OK):
            return None
        from motebed.engines.emu.docker.docker_engine import is_usable

        return path if is_usable(path) else None

    @cached_property
    def versions(self) -> dict[str, str]:
        """Returns the version of each outside program and library that emulation uses."""
        found = {name: metadata.version(name) for name in ("mininet", "os-ken")}
        for name, flag in (("ovs-vswitchd", "--version"), ("mosquitto", "-h")):
            # Mosquitto's help ends with status 3.
            if program := find_tool(name):
                printed = subprocess.run([program, flag], capture_output=True, text=True, check=False).stdout
                found[name] = printed.partition("\n")[0].rpartition(" ")[2]
        return found

    def why_no_tools(self) -> str | None:
        if not self.missing_packages:
            return None
        return f"emulation needs the packages {', '.join(self.missing_packages)}. Run `sudo ./setup.sh`."

    def why_no_emulation(self) -> str | None:
        """Returns what keeps this machine from emulating, with what to do about it, or None."""
        if sys.platform != "linux":
            return "emulation needs Linux. `motebed sim` runs the same scenario anywhere."
        if not self.is_root:
            return (
                "emulation needs root: run it with sudo, or add --virtual-time. "
                "`motebed sim` runs the same scenario without."
            )
        if why := self.why_no_tools():
            return why
        if not self.has_namespaces:
            return (
                "this machine does not let root make network namespaces (in a container, add --privileged). "
                "`motebed sim` needs none."
            )
        return None
