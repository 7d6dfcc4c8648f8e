"""Writes the files through which programs find nodes by name: the hosts file, and the resolver's."""

import socket
from collections.abc import Mapping, Sequence
from pathlib import Path

from motebed.engines.emu.linux import syscalls
from motebed.errors import CannotRun
from motebed.nodes.common.host_name import host_name
from motebed.scenario.plan import NodePlan
from motebed.topologies.graph import Host

HOSTS = Path("/etc/hosts")
_RESOLVER = Path("/etc/resolv.conf")
_NAME_SERVICES = Path("/etc/nsswitch.conf")


def hosts_file(scratch: Path) -> Path:
    return scratch / "hosts"


def name_files(scratch: Path) -> dict[str, Path]:
    """Returns the files that a container needs to find nodes, by their paths in it."""
    files = {str(HOSTS): hosts_file(scratch), str(_RESOLVER): scratch / _RESOLVER.name}
    return {target: source for target, source in files.items() if source.exists()}


def _cover(target: Path, text: str, scratch: Path) -> None:
    file = scratch / target.name
    file.write_text(text)
    file.chmod(0o644)
    if target.exists():
        syscalls.bind(file, target)


def publish_name_servers(addresses: Sequence[str], scratch: Path) -> None:
    """Makes every program ask these servers, and no resolver of the machine."""
    if not addresses:
        return
    if not _RESOLVER.exists():
        raise CannotRun(f"a run with a name server needs the file {_RESOLVER}. An empty one will do")
    _cover(_RESOLVER, "".join(f"nameserver {each}\n" for each in addresses) + "options no-aaaa\n", scratch)
    lines = _NAME_SERVICES.read_text().splitlines() if _NAME_SERVICES.exists() else []
    others = "".join(f"{line}\n" for line in lines if not line.lstrip().startswith("hosts:"))
    _cover(_NAME_SERVICES, f"{others}hosts: files dns\n", scratch)


def publish_names(hosts: Sequence[Host], scratch: Path, aliases: Mapping[str, str] | None = None) -> None:
    """Writes the file and mounts it over /etc/hosts, in the world's mount namespace only."""
    addresses = {host_name(host.name): host.address for host in reversed(hosts)}
    # A name that needed no change is never shadowed by one that did.
    addresses |= {host.name: host.address for host in hosts if host.name in addresses}
    addresses = {socket.gethostname(): "127.0.1.1", **addresses, **(aliases or {}), "localhost": "127.0.0.1"}
    _cover(HOSTS, "".join(f"{address} {name}\n" for name, address in addresses.items()), scratch)


def publish_shared_aliases(nodes: Sequence[NodePlan], scratch: Path) -> None:
    """Adds the names that stand for every node of a group. These nodes all have an image."""
    with hosts_file(scratch).open("a") as file:
        for node in nodes:
            file.writelines(f"{node.host.address} {alias}\n" for alias in node.container()[1].shared_aliases)
