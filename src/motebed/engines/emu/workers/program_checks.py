"""Finds out, before anything starts, whether this machine has each outside program."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from motebed.engines.emu.linux.machine import Machine
from motebed.engines.emu.linux.tools import search_path
from motebed.errors import CannotRun
from motebed.nodes.outside_program import Image, Program, program_of
from motebed.scenario.plan import Plan

_PULL_TIMEOUT = 600


def check_programs(plans: Iterable[Plan], machine: Machine, *, may_pull: bool) -> None:
    """Raises CannotRun if a command or an image is missing. It pulls an image only where allowed."""
    found: set[str] = set()
    for node in (node for plan in plans for node in plan.nodes):
        program = program_of(node.settings)
        if program is None:
            continue
        image = program.image
        if image is None:
            _check_command(node.group, program.on_node(node.name, node.host.address))
        elif not (machine.docker_socket or machine.can_start_docker or machine.runs_archives):
            raise CannotRun(
                f"node {node.group!r} is a container, and there is no Docker. Run `sudo ./setup.sh`."
            )
        elif image.name and not image.archive and image.name not in found:
            _check_image(node.group, image, machine.docker_socket, may_pull=may_pull or image.may_pull)
            found.add(image.name)


def _check_command(node: str, program: Program) -> None:
    name = program.command[0]
    if "/" not in name:
        if not shutil.which(name, path=program.environment.get("PATH", search_path())):
            hint = f"Write ./{name} for one beside the scenario; sudo may also have changed the PATH."
            raise CannotRun(f"node {node!r}: there is no program {name!r} on the PATH. {hint}")
    elif not shutil.which(path := (program.directory or Path.cwd()) / name):
        raise CannotRun(f"node {node!r}: {path} {'is not executable' if path.exists() else 'does not exist'}")


def _check_image(node: str, image: Image, engine: Path | None, *, may_pull: bool) -> None:
    name = image.name or ""
    if engine is None:
        raise CannotRun(
            f"node {node!r} needs the image {name}, but no Docker engine answers this user, and a run "
            f"starts empty and offline. Start Docker, or `docker save -o image.tar {name}` and give the "
            "node `archive: image.tar`."
        )
    from motebed.engines.emu.docker import docker_engine, image_store

    with docker_engine.plain_failures(), docker_engine.connect(engine, _PULL_TIMEOUT) as client:
        if image_store.id_of(client, name):
            return
        if not may_pull:
            raise CannotRun(
                f"node {node!r} needs the image {name}, which the engine at {engine} does not have. Build or "
                "load it, or allow a download with --pull or `pull: true`."
            )
        image_store.fetch(client, name)
