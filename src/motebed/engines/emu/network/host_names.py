"""Writes the hosts file through which programs find nodes by name."""

import socket
from collections.abc import Mapping, Sequence
from pathlib import Path

from motebed.engines.emu.linux import syscalls
from motebed.nodes.common.host_name import host_name
from motebed.scenario.plan import NodePlan
from motebed.topologies.graph import Host

HOSTS = Path("/etc/hosts")


def hosts_file(scratch: Path) -> Path:
    return scratch / "hosts"


def publish_names(hosts: Sequence[Host], scratch: Path, aliases: Mapping[str, str] | None = None) -> None:
    """Writes the file and mounts it over /etc/hosts, in the world's mount namespace only."""
    addresses = {host_name(host.name): host.address for host in reversed(hosts)}
    # A name that needed no change is never shadowed by one that did.
    addresses |= {host.name: host.address for host in hosts if host.name in addresses}
    addresses = {socket.gethostname(): "127.0.1.1", **addresses, **(aliases or {}), "localhost": "127.0.0.1"}
    file = hosts_file(scratch)
    file.write_text("".join(f"{address} {name}\n" for name, address in addresses.items()))
    file.chmod(0o644)
    if HOSTS.exists():
        syscalls.bind(file, HOSTS)


def publish_shared_aliases(nodes: Sequence[NodePlan], scratch: Path) -> None:
    """Adds the names that stand for every node of a group. These nodes all have an image."""
    with hosts_file(scratch).open("a") as file:
        for node in nodes:
            file.writelines(f"{node.host.address} {alias}\n" for alias in node.container()[1].shared_aliases)
