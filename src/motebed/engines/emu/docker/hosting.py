"""Gives containers to the nodes that are to have them, or says why they have none."""

import os
from collections.abc import Mapping
from pathlib import Path

from motebed.engines.emu.job import RunJob
from motebed.engines.emu.network.host_names import publish_shared_aliases
from motebed.engines.emu.progress import TIMEOUT, ProgressReporter
from motebed.engines.emu.supervisor import Supervisor
from motebed.engines.emu.workers.node_container import NodeContainer
from motebed.engines.emu.workers.pool import Container
from motebed.errors import CannotRun
from motebed.nodes.outside_program import has_image


def host_nodes(
    job: RunJob, scratch: Path, machine_proc: int, supervisor: Supervisor, progress: ProgressReporter
) -> tuple[dict[str, Container], Mapping[str, NodeContainer]]:
    """Makes the run's containers, and returns ours and the user's, each by the name of its node."""
    deployment, nodes = job.deployment, job.plan.nodes
    contained = [
        worker_group.nodes[0] for worker_group in deployment.worker_groups if worker_group.in_container
    ]
    imaged = [node for node in nodes if has_image(node.settings)]
    ours: dict[str, Container] = {}
    users: Mapping[str, NodeContainer] = {}
    publish_shared_aliases(imaged, scratch)
    if imaged and deployment.options.virtual_time:
        from motebed.engines.emu.guest.containers import make_containers

        progress.phase("unpacking images", 10 * TIMEOUT)
        users = make_containers(imaged, job.saved_images, scratch)
        if any(node.limits and node.limits.cpu for node in imaged):
            progress.notice("CPU limits have no effect in virtual time, where computing takes no time")
    elif contained or imaged:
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
    if deployment.options.virtual_time:
        progress.environment(runtime="container+process" if users else "process")
    elif not plain:
        progress.environment(runtime="docker")
    else:
        progress.environment(runtime="docker+process" if ours or users else "process")
    return ours, users
