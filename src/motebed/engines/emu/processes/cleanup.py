"""Starts the world, and clears up after it however the runner ends.

The runner starts it, as root, in the machine's namespaces and in a session of its own.

The world is the first process of a PID namespace, so the kernel ends all that is in it when it ends. This
process removes what lies outside: a scratch folder, cgroups, and containers on the user's engine.
"""

import os
import resource
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from motebed.engines.emu.docker import private_docker
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import python_command


def _start_world(channel: int, scratch: Path) -> "subprocess.Popen[bytes]":
    with syscalls.new_pid_namespace():
        command = python_command("motebed.engines.emu.processes.world", channel, scratch)
        return subprocess.Popen(command, pass_fds=[channel], stdin=subprocess.DEVNULL)


def _allow_many_files() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 1 << 17), most))


def main() -> None:
    """Runs the world until standard input closes, which it does when the runner is done or dead."""
    channel, users_engine = int(sys.argv[1]), sys.argv[2]
    # A signal to every process of a job must not cut the clearing up short; it only ends the wait.
    woken, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    signal.set_wakeup_fd(wake)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    _allow_many_files()

    with ExitStack() as clearing_up:
        scratch = Path(tempfile.mkdtemp(prefix="motebed-", dir="/run"))
        clearing_up.callback(shutil.rmtree, scratch)
        clearing_up.callback(private_docker.remove_cgroups, scratch)
        world = _start_world(channel, scratch)
        os.close(channel)
        readable, _, _ = select.select([sys.stdin, woken], [], [])
        was_cut_short = woken in readable or not os.read(sys.stdin.fileno(), 1)
        world.kill()
        # This returns only when the whole namespace is empty.
        world.wait()
        if users_engine:
            from motebed.engines.emu.docker.docker_engine import reap

            reap(Path(users_engine), scratch.name, was_cut_short=was_cut_short)


if __name__ == "__main__":
    main()
