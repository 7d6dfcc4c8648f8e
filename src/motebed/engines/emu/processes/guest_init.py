"""Starts the world in the guest, and passes messages between it and the runner.

The guest kernel starts it as its first process. It talks to the runner through /proc/runner, and the whole
guest stands still until an answer comes. So nothing depends on how long the runner takes.
"""

import json
import os
import pickle
import platform
import resource
import socket
import sys
import time
import traceback
from pathlib import Path
from typing import Any, NamedTuple

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.guest import files
from motebed.engines.emu.guest.frames import receive_frame, send_frame
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.messages import Done, Environment, Notice

_MOST_FILES = 1 << 17
_MOST_FILES_NAMED = 3
_LONGEST_BACKLOG = 1 << 24


class Boot(NamedTuple):
    """Holds the first thing that the runner sends."""

    job: bytes
    """The pickled `RunJob`. With none, the guest only says what it is."""
    date: float
    """The date at which the kernel is to have started."""
    environment: dict[str, str]
    program_folders: list[str]


def _start_world(boot: Boot) -> Channel:
    near, far = Channel.pair()
    near.send_pickle(boot.job)
    with syscalls.new_pid_namespace():
        # A fork is far quicker here than a second interpreter.
        if os.fork() == 0:
            near.close()
            _become_world(far)
    far.close()
    return near


def _become_world(runner: Channel) -> None:
    try:
        (logs := files.RUN_FOLDER / "logs").mkdir(exist_ok=True)
        log = os.open(logs / "world.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log, stream.fileno())
        from motebed.engines.emu.processes import world

        world.carry_out(runner, files.SCRATCH)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _about_discarded_files(boot: Boot) -> list[dict[str, Any]]:
    if not (paths := list(dict.fromkeys(files.written_under(boot.program_folders)))):
        return []
    more = f" and {len(paths) - _MOST_FILES_NAMED} more" if len(paths) > _MOST_FILES_NAMED else ""
    text = (
        f"in virtual time, what programs write is gone after the run: {', '.join(paths[:_MOST_FILES_NAMED])}"
        f"{more}. What they print is kept in logs/nodes"
    )
    return [{"kind": Notice.kind(), "text": text}]


def _relay(runner: int, world: Channel, boot: Boot) -> None:
    """Answers each of the runner's requests: it passes messages on, and lets the guest run for a while."""
    while True:
        seconds, orders = pickle.loads(receive_frame(runner))
        for order in orders:
            world.send_message(order)
        heard: list[dict[str, Any] | None] = []
        if world.has_message(seconds):
            if (message := world.receive()) and message["kind"] == Done.kind():
                heard += _about_discarded_files(boot)
            heard.append(message)
        _answer(runner, heard)


def _answer(runner: int, heard: list[dict[str, Any] | None]) -> None:
    send_frame(runner, json.dumps([time.monotonic(), heard]).encode())


def _take_turns() -> None:
    """Has every process run in strict order. The usual scheduler's choices follow the kernel's own chores."""
    for name, value in (("sched_rr_timeslice_ms", 4), ("sched_rt_runtime_us", -1)):
        Path("/proc/sys/kernel", name).write_text(str(value))
    os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))


def main() -> None:
    files.mount_all()
    _take_turns()
    # netem lets a burst out in one instant. Past 1,000 packets, the kernel would drop what no link lost.
    Path("/proc/sys/net/core/netdev_max_backlog").write_text(str(_LONGEST_BACKLOG))
    runner = os.open("/proc/runner", os.O_RDWR)
    boot = Boot(*pickle.loads(receive_frame(runner)))
    os.environ.clear()
    os.environ.update(boot.environment)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    socket.sethostname("motebed")
    resource.setrlimit(resource.RLIMIT_NOFILE, (_MOST_FILES, _MOST_FILES))
    syscalls.wait_for_uptime()
    time.clock_settime(time.CLOCK_REALTIME, boot.date + time.monotonic())
    _answer(runner, [{"kind": Environment.kind(), "facts": {"kernel": platform.release()}}])
    if not boot.job:
        receive_frame(runner)
    _relay(runner, _start_world(boot), boot)


if __name__ == "__main__":
    main()
