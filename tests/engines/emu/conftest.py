import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from support.leftovers import machine_state
from support.runs import wait_for

from motebed.engines.emu.docker import docker_engine, private_docker
from motebed.engines.emu.linux.tools import search_path

# It sees the machine's /run, but not the machine's containerd.
_IN_PRIVATE = 'for d in /run/containerd "$0"; do mkdir -p "$d"; mount -t tmpfs tmpfs "$d"; done; exec "$@"'
_OWN_FILES = {"config-file": "settings", "exec-root": "exec", "pidfile": "pid"}


@pytest.fixture(scope="session")
def users_engine():
    """Yields the socket of an engine that, like a machine's own, shares our pids and outlives each run."""
    scratch = Path(tempfile.mkdtemp(prefix="standing-engine-", dir="/run"))
    socket = private_docker.socket_in(scratch)
    (scratch / "settings").write_text("{}")
    command = [
        *("unshare", "--net", "--mount", "sh", "-c", _IN_PRIVATE, scratch / "data"),
        *private_docker.engine_command(scratch, scratch / "data"),
        *(f"--{flag}={scratch}/{name}" for flag, name in _OWN_FILES.items()),
    ]
    with (scratch / "log").open("w") as log:
        environment = os.environ | {"PATH": search_path()}
        engine = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
    try:
        wait_for(lambda: socket.exists() and docker_engine.is_usable(socket), "dockerd")
        yield socket
    finally:
        engine.terminate()
        engine.wait()
        private_docker.remove_cgroups(scratch)
        shutil.rmtree(scratch)


@pytest.fixture
def leaves_nothing():
    """Returns a function that asserts that the machine is as it was."""
    before = machine_state()

    def check():
        after = machine_state()
        assert after.pop("namespaces") <= before["namespaces"]
        assert after == {key: before[key] for key in after}

    return check
