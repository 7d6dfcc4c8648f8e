"""Connects to a Docker engine, and clears a run's containers from it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import docker
from docker.errors import APIError, DockerException

from motebed.errors import CannotRun

RUN_LABEL = "org.motebed.run"
NODE_LABEL = "org.motebed.node"
ENGINE_ERRORS = (DockerException, OSError)
_REAP_TIMEOUT = 30
_CREATION_GRACE = 1.0


def connect(socket: Path, timeout: int = 60) -> docker.APIClient:
    client = docker.APIClient(base_url=f"unix://{socket}", version="auto", timeout=timeout)
    # Proxy settings would otherwise be applied to the socket, and copied into containers.
    client.trust_env = False
    return client


@contextmanager
def plain_failures(context: str = "") -> Iterator[None]:
    """Turns the errors of the Docker SDK into CannotRun, with `context` in front of the message."""
    try:
        yield
    except ENGINE_ERRORS as error:
        raise CannotRun(f"{context}Docker failed: {getattr(error, 'explanation', None) or error}") from None


def answers(socket: Path) -> bool:
    try:
        with connect(socket, timeout=5) as client:
            return bool(client.ping())
    except ENGINE_ERRORS:
        return False


def is_usable(socket: Path) -> bool:
    """Says whether an engine answers, and its containers can be given our interfaces.

    A rootless engine, or one in a virtual machine, has namespaces that we cannot reach.
    """
    try:
        with connect(socket, timeout=5) as client:
            facts = client.info()
    except ENGINE_ERRORS:
        return False
    is_apart = "Docker Desktop" in facts["OperatingSystem"] or "Ubuntu Core" in facts["OperatingSystem"]
    return not is_apart and not any("rootless" in option for option in facts.get("SecurityOptions") or [])


def reap(socket: Path, run: str, *, was_cut_short: bool) -> None:
    """Removes the containers and the volumes of one run, and no others."""
    started = time.monotonic()
    # The engine goes on creating a container after the process that asked for it has died.
    earliest_end = started + (_CREATION_GRACE if was_cut_short else 0)
    with connect(socket) as client:
        while time.monotonic() < started + _REAP_TIMEOUT:
            containers = client.containers(all=True, quiet=True, filters={"label": f"{RUN_LABEL}={run}"})
            if not containers and time.monotonic() >= earliest_end:
                for volume in client.volumes(filters={"label": f"{RUN_LABEL}={run}"})["Volumes"] or ():
                    client.remove_volume(volume["Name"])
                return
            for container in containers:
                # It may be removing itself.
                with suppress(APIError):
                    client.remove_container(container["Id"], force=True, v=True)
            time.sleep(0.05)
    raise TimeoutError(f"containers labelled {RUN_LABEL}={run} are still there")
