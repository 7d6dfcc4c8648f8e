"""Starts a guest for one run, and ends it afterwards."""

import os
import pickle
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from motebed.engines.base import Watcher
from motebed.engines.emu.guest import files
from motebed.engines.emu.guest.cores import least_used_core
from motebed.engines.emu.guest.date import starting_date
from motebed.engines.emu.guest.environment import guest_environment
from motebed.engines.emu.guest.guest_channel import GuestChannel, Kernel
from motebed.engines.emu.guest.images import archive_of, save_images
from motebed.engines.emu.guest.kernel import find_kernel
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.linux.machine import Machine
from motebed.engines.emu.linux.tools import search_path
from motebed.engines.emu.recording.guest_stream import listening
from motebed.errors import CannotRun
from motebed.results.files import give_to_sudo_user, open_log
from motebed.results.folder import RunFolder

# Memory that the guest never touches costs nothing, but each gigabyte takes time at boot.
_MEGABYTES = 2048
_MEGABYTES_A_NODE = 3
_MEGABYTES_A_PROGRAM = 256
_MOST_PROGRAMS_COUNTED = 64
_UNPACKED_SIZE = 4
_SHORTAGES = {
    "ran out of memory on the host side": "a program needed more memory than the guest could map. "
    "`sudo sysctl vm.max_map_count=1048576` allows more",
    "Out of memory: Killed": "the guest ran out of memory, and killed a program. See logs/guest.log",
}
_KERNEL_OPTIONS = (
    "rootfstype=hostfs rootflags=/ ro con=null con0=null,fd:1 quiet lpj=1000 time-travel=inf-cpu "
    "time-travel-start=0"
)


def _init_options() -> list[str]:
    """Returns the kernel options that make this very Python the guest's first process."""
    variables = {name: os.environ[name] for name in ("HOME", "PYTHONPATH") if name in os.environ}
    if "PYTHONPATH" in variables:
        folders = variables["PYTHONPATH"].split(os.pathsep)
        variables["PYTHONPATH"] = os.pathsep.join(str(Path(folder).absolute()) for folder in folders)
    settings = {**variables, "init": sys.executable}
    if odd := next((value for value in settings.values() if '"' in value), None):
        raise CannotRun(f"the guest kernel cannot be given a path with a double quote in it: {odd}")
    module = "motebed.engines.emu.processes.guest_init"
    return [*(f'{name}="{value}"' for name, value in settings.items()), "--", "-B", "-P", "-m", module]


@contextmanager
def started_kernel(
    folder: RunFolder, seed: int, megabytes: int, listener: int | None = None
) -> Iterator[tuple[Kernel, int]]:
    """Boots a guest, and yields its kernel's process and its socket. On leaving, it is gone.

    The kernel writes its stream of frames to the descriptor `listener`.
    """
    command = [str(find_kernel()), f"mem={megabytes}M", *_KERNEL_OPTIONS.split(), *_init_options()]
    near, far = socket.socketpair()
    with near, least_used_core() as core:
        with far, os.fdopen(open_log(folder.engine_log("guest")), "wb") as log:
            try:
                # The kernel ends when this thread does, so it needs no cleanup process.
                kernel = subprocess.Popen(
                    ["taskset", "--cpu-list", str(core), *command],
                    cwd=folder.path,
                    env={
                        "PATH": search_path(),
                        "MOTEBED_GUEST_SEED": str(seed),
                        "MOTEBED_GUEST_SOCKET": str(far.fileno()),
                        # Its length is fixed, since the kernel's addresses follow that of its variables.
                        "MOTEBED_GUEST_PACKETS": f"{-1 if listener is None else listener:08d}",
                    },
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=[each for each in (far.fileno(), listener) if each is not None],
                    start_new_session=True,
                )
            except OSError as error:
                raise CannotRun(f"cannot start the guest kernel: {error}") from None
        try:
            yield kernel, near.fileno()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(kernel.pid, signal.SIGKILL)
            kernel.wait()


def _megabytes_for(job: RunJob) -> int:
    images = [program.image for program in job.programs.values() if program.image]
    archives = {archive_of(image, job.saved_images) for image in images}
    unpacked = _UNPACKED_SIZE * sum(path.stat().st_size for path in archives) >> 20
    for_programs = _MEGABYTES_A_PROGRAM * min(len(job.programs), _MOST_PROGRAMS_COUNTED)
    return _MEGABYTES + _MEGABYTES_A_NODE * len(job.plan.nodes) + for_programs + unpacked


def _shortages(folder: RunFolder) -> list[str]:
    """Returns what the guest ran out of. A program that dies of that has done nothing wrong."""
    log = folder.engine_log("guest")
    said = log.read_text(errors="replace") if log.exists() else ""
    return [why for words, why in _SHORTAGES.items() if words in said]


@contextmanager
def guest_world(job: RunJob, machine: Machine, watcher: Watcher) -> Iterator[GuestChannel]:
    """Starts the world in a guest, and yields its channel. On leaving, it is gone."""
    plan, folder = job.plan, job.folder
    job = replace(job, saved_images=save_images(job.programs.values(), machine.docker_socket, watcher.phase))
    seed = plan.seeds.stream("guest").getrandbits(64)
    # A guest that is not told of recording cannot be swayed by it.
    inside = pickle.dumps(
        replace(job, deployment=job.deployment.unrecorded(), folder=RunFolder(files.RUN_FOLDER))
    )
    folders = sorted({str(program.directory) for program in job.programs.values() if program.directory})
    try:
        with (
            listening(job, watcher) as listener,
            started_kernel(folder, seed, _megabytes_for(job), listener) as (kernel, descriptor),
        ):
            channel = GuestChannel(kernel, descriptor, plan.network.hosts, folder)
            date = starting_date(plan, watcher.notice) - plan.uptime()
            channel.begin((inside, date, guest_environment(), folders))
            yield channel
    finally:
        for doubt in _shortages(folder):
            watcher.doubt(doubt)
        for path in (folder.path / "logs", *(folder.path / "logs").rglob("*")):
            with suppress(FileNotFoundError):
                give_to_sudo_user(path)
