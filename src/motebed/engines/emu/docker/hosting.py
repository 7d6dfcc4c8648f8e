"""Gives containers to the nodes that are to have them, or says why they have none."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from motebed.engines.emu.job import RunJob
from motebed.engines.emu.progress import TIMEOUT, ProgressReporter
from motebed.engines.emu.supervisor import Supervisor
from motebed.engines.emu.workers.pool import Container
from motebed.errors import CannotRun
from motebed.nodes.outside_program import has_image

if TYPE_CHECKING:
    from motebed.engines.emu.docker.user_container import UserContainer


def host_nodes(
    job: RunJob, scratch: Path, machine_proc: int, supervisor: Supervisor, progress: ProgressReporter
) -> tuple[dict[str, Container], dict[str, "UserContainer"]]:
    """Makes the run's containers, and returns ours and the user's, each by the name of its node."""
    deployment, nodes = job.deployment, job.plan.nodes
    contained = [
        worker_group.nodes[0] for worker_group in deployment.worker_groups if worker_group.in_container
    ]
    imaged = [node for node in nodes if has_image(node.settings)]
    ours, users = {}, {}
    if contained or imaged:
        from motebed.engines.emu.docker.containers import ContainerManager, start_private_engine

        progress.phase("starting containers", (10 if imaged else 2) * TIMEOUT + 2 * len(contained + imaged))
        try:
            if engine := deployment.docker_socket:
                engine_proc = machine_proc
            else:
                engine, engine_proc = start_private_engine(scratch, supervisor), os.open("/proc", os.O_PATH)
        except CannotRun as error:
            if deployment.options.runtime == "docker" or imaged:
                raise
            progress.notice(f"nodes are plain processes, since Docker did not start: {error}")
        else:
            manager = ContainerManager(engine, engine_proc, scratch)
            users, ours = manager.create_users(imaged), manager.launch_ours(contained)
            progress.environment(docker="own" if deployment.docker_socket else "private")
    plain = [node for node in nodes if node.name not in ours and node.name not in users]
    if any(node.limits for node in plain):
        progress.notice("CPU and memory limits are not applied to nodes outside containers")
    if not plain:
        progress.environment(runtime="docker")
    else:
        progress.environment(runtime="docker+process" if ours or users else "process")
    return ours, users
