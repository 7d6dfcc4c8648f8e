"""Runs a user's images in the guest, with namespaces and a cgroup of their own, as Docker would."""

import json
import os
import signal
import subprocess
import threading
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.guest.storage import Storage
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import python_command
from motebed.engines.emu.messages import Exited, Refused
from motebed.engines.emu.network.host_names import name_files
from motebed.engines.emu.processes import container_start
from motebed.engines.emu.processes.container_start import ContainerJob
from motebed.engines.emu.tls_files import lend_to_container
from motebed.engines.emu.workers.health import HealthProbe, outcome_of, test_in
from motebed.engines.emu.workers.node_container import copy_output
from motebed.errors import CannotRun
from motebed.nodes.common.host_name import host_name
from motebed.nodes.outside_program import HealthCheck, Image, Program
from motebed.scenario.plan import NodePlan

_CGROUPS = Path("/sys/fs/cgroup")
_USUAL_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def make_containers(
    nodes: Sequence[NodePlan], saved: Mapping[str, Path], scratch: Path
) -> dict[str, "GuestContainer"]:
    """Unpacks the nodes' images. The containers start later, when the network is there."""
    storage = Storage(scratch, saved, (node.container()[1] for node in nodes))
    (_CGROUPS / "cgroup.subtree_control").write_text("+memory")
    return {node.name: GuestContainer(node, storage, scratch) for node in nodes}


def _command_of(program: Program, image: Image, config: Mapping[str, Any]) -> list[str]:
    """Joins entry point and command. As in Docker, a new entry point drops the image's command."""
    if image.entrypoint is not None:
        return [*image.entrypoint, *program.command]
    return [*(config.get("Entrypoint") or ()), *(program.command or config.get("Cmd") or ())]


def _signal_named(name: str) -> int:
    if name.isdecimal():
        return int(name)
    base, _, offset = name.upper().removeprefix("SIG").partition("+")
    try:
        return signal.Signals[f"SIG{base}"] + int(offset or 0)
    except (KeyError, ValueError):
        raise CannotRun(f"an image has the stop signal {name!r}, which is none") from None


class GuestContainer:
    """Implements `NodeContainer` with the guest kernel alone."""

    is_settled = True

    def __init__(self, node: NodePlan, storage: Storage, scratch: Path) -> None:
        program, image = node.container()
        root, self._config = storage.new_root(image)
        if not (command := _command_of(program, image, self._config)):
            raise CannotRun(f"node {node.name!r}: its image has no command, so give it one")
        with syscalls.new_network():
            self.network_namespace = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        self.has_started = False
        self.exit_status: int | None = None
        self._has_terminal = program.has_terminal
        self._stop_signal = _signal_named(self._config.get("StopSignal") or "SIGTERM")
        self._process: subprocess.Popen[bytes] | None = None
        self._follower: threading.Thread | None = None
        self._is_killed = False
        self._cgroup = _CGROUPS / f"node-{node.host.index + 1}"
        self._cgroup.mkdir()
        if node.limits and node.limits.memory:
            (self._cgroup / "memory.max").write_text(str(node.limits.memory))

        name = image.hostname or host_name(node.name)
        tls_mounts, tls_variables = lend_to_container(node, scratch)
        ours = {"/etc/hostname": storage.new_file(f"{name}\n"), "/etc/resolv.conf": storage.new_file("")}
        ours |= {**name_files(scratch), **tls_mounts}
        mounts = {target: (source, True) for target, source in ours.items()} | storage.mounts_of(image, root)
        own_variables = dict(entry.partition("=")[::2] for entry in self._config.get("Env") or ())
        self._job = ContainerJob(
            command,
            {"PATH": _USUAL_PATH, "HOSTNAME": name, **own_variables, **tls_variables, **program.environment},
            user=image.user or self._config.get("User") or "0",
            workdir=image.workdir or self._config.get("WorkingDir") or "/",
            hostname=name,
            root=str(root),
            mounts=[(target, str(source), is_read_only) for target, (source, is_read_only) in mounts.items()],
            network=self.network_namespace,
            cgroup=str(self._cgroup),
        )

    def start(self, output: int, report: Channel) -> None:
        if self._follower:
            self._follower.join()
        self._is_killed = False
        reading, writing = os.openpty() if self._has_terminal else os.pipe()
        try:
            with syscalls.new_pid_namespace():
                self._process = self._launch(self._job, writing)
        except CannotRun as error:
            with closing(report):
                report.send_message(Refused(str(error)))
            os.close(reading)
            os.close(output)
            return
        finally:
            os.close(writing)
        self.has_started = True
        self._follower = threading.Thread(
            target=self._follow, args=(self._process, reading, output, report), daemon=True
        )
        self._follower.start()

    def probe(self, check: HealthCheck) -> HealthProbe | None:
        test = list(check.test) or test_in(self._config)
        return HealthProbe(partial(self._check_health, test), check.timeout) if test else None

    def terminate(self) -> None:
        if self._process:
            self._process.send_signal(self._stop_signal)

    def kill(self) -> None:
        self._is_killed = True
        (self._cgroup / "cgroup.kill").write_text("1")
        self.set_frozen(False)

    def set_frozen(self, frozen: bool) -> None:
        (self._cgroup / "cgroup.freeze").write_text(str(int(frozen)))

    def _launch(self, job: ContainerJob, output: int) -> "subprocess.Popen[bytes]":
        """Starts a command, and returns once it runs. Raises CannotRun if it could not start."""
        errors, their_end = os.pipe()
        with os.fdopen(errors, "rb") as said, os.fdopen(os.memfd_create("job"), "w+") as given:
            json.dump(job, given)
            given.seek(0)
            process = subprocess.Popen(
                python_command(container_start.__name__, their_end),
                stdin=given,
                stdout=output,
                stderr=output,
                pass_fds=[their_end, job.network],
            )
            os.close(their_end)
            if why := said.read().decode(errors="replace"):
                process.wait()
                raise CannotRun(f"its container could not start: {why}")
        return process

    def _check_health(self, test: list[str]) -> str:
        assert self._process
        with os.fdopen(os.memfd_create("output"), "w+b") as output:
            try:
                job = self._job._replace(command=test, beside=self._process.pid)
                status = self._launch(job, output.fileno()).wait()
            except CannotRun as error:
                return f"{str(error).rpartition('start: ')[2]}."
            output.seek(0)
            return outcome_of(status, output.read())

    def _follow(self, process: "subprocess.Popen[bytes]", reading: int, output: int, report: Channel) -> None:
        # A terminal ends with an error, where a pipe gives no bytes.
        with suppress(OSError):
            while chunk := os.read(reading, 1 << 16):
                copy_output(chunk, output)
        self.exit_status = syscalls.shell_status(process.wait())
        if not self._is_killed:
            report.send_message(Exited(self.exit_status))
        os.close(reading)
        os.close(output)
        report.close()
