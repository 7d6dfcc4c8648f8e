"""Makes a container for each node that gets one. None has a network but ours, and ours have no privileges."""

import os
import socket
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import docker
from docker.types import Mount

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.docker import docker_engine, image_store, private_docker
from motebed.engines.emu.docker.image import AnchorImage, NodeImage
from motebed.engines.emu.docker.user_container import UserContainer
from motebed.engines.emu.docker.volumes import Storage
from motebed.engines.emu.linux.tools import python_command
from motebed.engines.emu.network.host_names import name_files
from motebed.engines.emu.supervisor import Supervisor
from motebed.engines.emu.tls_files import lend_to_container
from motebed.engines.emu.workers.pool import CONTAINER_DISK, Container
from motebed.errors import CannotRun
from motebed.nodes.common.host_name import host_name
from motebed.nodes.outside_program import NOBODY
from motebed.nodes.user_code import folders_of
from motebed.scenario.plan import NodePlan

_FORK_SERVER_SOCKET = "/fork-server.sock"
_TIMEOUT = 60
_LOAD_TIMEOUT = 600
_CONFINEMENT: dict[str, Any] = {
    "network_mode": "none",
    "cap_drop": ["ALL"],
    "security_opt": ["no-new-privileges"],
    "read_only": True,
    "auto_remove": True,
}

Made = TypeVar("Made")


def start_private_engine(scratch: Path, supervisor: Supervisor) -> Path:
    """Starts the run's own dockerd, and returns its socket once it answers."""
    address = private_docker.socket_in(scratch)
    supervisor.start("dockerd", python_command(private_docker.__name__, scratch))
    try:
        if not supervisor.wait(lambda: address.exists() and docker_engine.is_usable(address), _TIMEOUT):
            raise CannotRun(f"dockerd did not answer in {_TIMEOUT} s")
    except CannotRun:
        supervisor.dismiss("dockerd")
        raise
    return address


class ContainerManager:
    """Makes a run's containers on one engine, each labelled with the run and its node."""

    def __init__(self, engine: Path, engine_proc: int, scratch: Path) -> None:
        """Takes the engine's socket, and a descriptor of the /proc in which its process ids make sense."""
        self._engine = engine
        self._engine_proc = engine_proc
        self._scratch = scratch

    def launch_ours(self, nodes: Sequence[NodePlan]) -> dict[str, Container]:
        """Starts a container with a fork server for each of these nodes, and returns them by name."""
        if not nodes:
            return {}
        image = NodeImage(nodes)
        with docker_engine.plain_failures(), docker_engine.connect(self._engine) as client:
            return _for_each(nodes, partial(self._launch, image, image_store.provide_own(client, image)))

    def create_users(self, nodes: Sequence[NodePlan]) -> dict[str, UserContainer]:
        """Creates the containers of the user's images. They start later, when the network is there."""
        if not nodes:
            return {}
        anchor, images = AnchorImage(), {}
        with docker_engine.plain_failures(), docker_engine.connect(self._engine, _LOAD_TIMEOUT) as client:
            for node in nodes:
                image = node.container()[1]
                if (image.name, image.archive) not in images:
                    images[image.name, image.archive] = image_store.provide_users(client, image)
            anchor_name = image_store.provide_own(client, anchor)
            storage = Storage(client, self._scratch, anchor_name, (node.container()[1] for node in nodes))
            return _for_each(nodes, partial(self._create, anchor, anchor_name, images, storage))

    def _launch(self, image: NodeImage, image_name: str, node: NodePlan) -> Container:
        address = self._scratch / f"fork-server-{node.host.index}.sock"
        folders = {str(folder): folder for folder in folders_of(node.settings)}
        with (
            socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener,
            docker_engine.connect(self._engine) as client,
        ):
            listener.bind(str(address))
            address.chmod(0o666)
            listener.listen()
            container = self._new(
                client,
                node,
                image_name,
                _CONFINEMENT
                | _limits(node)
                | {
                    "tmpfs": {str(CONTAINER_DISK): f"uid={NOBODY},gid={NOBODY},mode=700"},
                    "mounts": self._mounts({_FORK_SERVER_SOCKET: address, **folders}),
                },
                command=[
                    str(image.python),
                    "-S",
                    "-m",
                    "motebed.engines.emu.processes.fork_server",
                    _FORK_SERVER_SOCKET,
                    node.role_module,
                ],
                user=f"{NOBODY}:{NOBODY}",
                environment=image.environment,
            )
            client.start(container)
            fork_server = _await_fork_server(
                listener, lambda: client.containers(filters={"id": container}), node.name
            )
            return Container(Channel(fork_server), self._network_of(client, container))

    def _create(
        self,
        anchor: AnchorImage,
        anchor_name: str,
        images: Mapping[Any, str],
        storage: Storage,
        node: NodePlan,
    ) -> UserContainer:
        program, image = node.container()
        client = docker_engine.connect(self._engine)
        holder = self._new(
            client,
            node,
            anchor_name,
            _CONFINEMENT,
            suffix="-anchor",
            command=anchor.command,
            hostname=image.hostname or host_name(node.name),
            user=f"{NOBODY}:{NOBODY}",
            environment=anchor.environment,
        )
        client.start(holder)
        tls_mounts, tls_variables = lend_to_container(node, self._scratch)
        # Docker's usual capabilities stay, since an unmodified image may chown its files or change its user.
        host_options = _limits(node) | {
            "network_mode": f"container:{holder}",
            "security_opt": ["no-new-privileges"],
            "mounts": _one_for_each_target([*self._mounts(tls_mounts), *storage.mounts_of(image)]),
            "log_config": {"type": "none"},
        }
        with docker_engine.plain_failures(f"node {node.name!r}: "):
            container = self._new(
                client,
                node,
                images[image.name, image.archive],
                host_options,
                command=list(program.command) or None,
                entrypoint=None if image.entrypoint is None else list(image.entrypoint) or [""],
                user=image.user,
                working_dir=image.workdir,
                environment={**tls_variables, **program.environment},
                tty=program.has_terminal,
                healthcheck={"Test": ["NONE"]} if image.healthcheck and image.healthcheck.test else None,
            )
        return UserContainer(client, container, self._network_of(client, holder))

    def _new(
        self,
        client: docker.APIClient,
        node: NodePlan,
        image: str,
        host_options: dict[str, Any],
        suffix: str = "",
        **options: Any,
    ) -> str:
        # The low-level call, since the SDK's `run` would pull an image that it cannot find.
        made = client.create_container(
            image,
            name=f"{self._scratch.name}-{node.host.index + 1}{suffix}",
            labels={docker_engine.RUN_LABEL: self._scratch.name, docker_engine.NODE_LABEL: node.name},
            host_config=client.create_host_config(**host_options),
            use_config_proxy=False,
            **options,
        )
        return str(made["Id"])

    def _mounts(self, sources: Mapping[str, Path]) -> list[Mount]:
        """Returns read-only mounts of the hosts file and of these sources, which are given by target.

        Unlike a volume, a mount fails if the engine cannot see its source.
        """
        sources = {**name_files(self._scratch), **sources}
        return [Mount(target, str(source), type="bind", read_only=True) for target, source in sources.items()]

    def _network_of(self, client: docker.APIClient, container: str) -> int:
        """Opens a running container's network namespace."""
        pid = client.inspect_container(container)["State"]["Pid"]
        return os.open(f"{pid}/ns/net", os.O_RDONLY, dir_fd=self._engine_proc)


def _one_for_each_target(mounts: Sequence[Mount]) -> list[Mount]:
    """Returns the mounts, without those that a later one hides."""
    return list({mount["Target"]: mount for mount in mounts}.values())


def _for_each(nodes: Sequence[NodePlan], make: Callable[[NodePlan], Made]) -> dict[str, Made]:
    with ThreadPoolExecutor(max_workers=2 * (os.cpu_count() or 1)) as pool:
        return dict(zip((node.name for node in nodes), pool.map(make, nodes), strict=True))


def _await_fork_server(listener: socket.socket, is_running: Callable[[], object], node: str) -> socket.socket:
    listener.settimeout(1)
    for _ in range(_TIMEOUT):
        with suppress(TimeoutError):
            return listener.accept()[0]
        if not is_running():
            raise CannotRun(f"the container of {node!r} ended as it started. --runtime process needs none.")
    raise CannotRun(f"the container of {node!r} did not start in {_TIMEOUT} s. Is its CPU limit too low?")


def _limits(node: NodePlan) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if node.limits and node.limits.cpu:
        options["nano_cpus"] = round(node.limits.cpu * 1e9)
    if node.limits and node.limits.memory:
        options["mem_limit"] = options["memswap_limit"] = node.limits.memory
    return options
