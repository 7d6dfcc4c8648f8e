"""Gives containers to the nodes that are to have them, or says why they have none."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from motebed.engines.emu.bulletin import PATIENCE, Bulletin
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.supervisor import Supervisor
from motebed.engines.emu.workforce import Container
from motebed.errors import CannotRun
from motebed.nodes.programs.program import has_image

if TYPE_CHECKING:
    from motebed.engines.emu.user_container import UserContainer


def host_nodes(
    job: RunJob, scratch: Path, machine_proc: int, supervisor: Supervisor, bulletin: Bulletin
) -> tuple[dict[str, Container], dict[str, "UserContainer"]]:
    """Our containers, and the user's."""
    arrangement, nodes = job.arrangement, job.plan.nodes
    contained = [crew.nodes[0] for crew in arrangement.crews if crew.in_container]
    imaged = [node for node in nodes if has_image(node.settings)]
    ours, users = {}, {}
    if contained or imaged:
        from motebed.engines.emu.containers import ContainerYard, start_private_engine

        bulletin.phase("starting containers", (10 if imaged else 2) * PATIENCE + 2 * len(contained + imaged))
        try:
            if engine := arrangement.docker_socket:
                engine_proc = machine_proc
            else:
                engine, engine_proc = start_private_engine(scratch, supervisor), os.open("/proc", os.O_PATH)
        except CannotRun as error:
            if arrangement.options.runtime == "docker" or imaged:
                raise
            bulletin.notice(f"nodes are plain processes, since Docker did not start: {error}")
        else:
            yard = ContainerYard(engine, engine_proc, scratch)
            users, ours = yard.create_users(imaged), yard.launch_ours(contained)
            bulletin.environment(docker="own" if arrangement.docker_socket else "private")
    plain = [node for node in nodes if node.name not in ours and node.name not in users]
    if any(node.limits for node in plain):
        bulletin.notice("CPU and memory limits are not applied to nodes outside containers")
    bulletin.environment(runtime="docker" if not plain else "docker+process" if ours or users else "process")
    return ours, users
