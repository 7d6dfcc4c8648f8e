"""Runs commands on a kernel that has netem and Open vSwitch: this one if it does, else User-Mode Linux."""

import os
import shlex
import subprocess
from pathlib import Path

from motebed.engines.emu.linux.machine import Machine
from motebed.engines.emu.linux.tools import find_tool, search_path

MODULES = "veth sch_netem sch_ingress cls_u32 act_mirred openvswitch"
BOOT = """#!/bin/sh
export PATH={path} PYTHONDONTWRITEBYTECODE=1 HOME=/tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /tmp
mkdir -p /dev/pts /run/m/lib {folder} {checkout}
mount -t hostfs -o ro,{checkout} hostfs {checkout}
mount -t devpts devpts /dev/pts
mount -t hostfs -o {folder} hostfs {folder}
ln -s /usr/lib/uml/modules /run/m/lib/modules
modprobe -d /run/m -a {modules}
cd {folder}
sh commands.sh 2>&1 | cat
sync
echo o > /proc/sysrq-trigger
sleep 60
"""


def can_boot():
    return find_tool("linux.uml") is not None


def run_on_full_kernel(commands, folder: Path, timeout):
    """Each command is a list of words, run in `folder`. Returns all that they printed."""
    (folder / "commands.sh").write_text("".join(shlex.join(map(str, words)) + "\n" for words in commands))
    machine = Machine()
    if machine.has_netem and machine.has_kernel_datapath:
        launch = ["sh", "commands.sh"]
    else:
        paths = {"path": search_path(), "folder": folder, "checkout": Path(__file__).parents[2]}
        init = folder / "init.sh"
        init.write_text(
            BOOT.format(modules=MODULES, **{key: shlex.quote(str(path)) for key, path in paths.items()})
        )
        init.chmod(0o755)
        # In a PID namespace of its own, no process of the guest can outlive the test.
        launch = [
            # The guest traps every system call; across two cores that is several times slower.
            *("taskset", "--cpu-list", str(max(os.sched_getaffinity(0)))),
            *(
                "unshare",
                "--net",
                "--pid",
                "--fork",
                "--kill-child",
                "setsid",
                "--wait",
                find_tool("linux.uml"),
            ),
            *("mem=2G", "rootfstype=hostfs", "rootflags=/", "ro", f"init={init}", f"uml_dir={folder}"),
            *("con=null", "con0=null,fd:1", "quiet"),
        ]
    done = subprocess.run(
        launch,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        timeout=timeout,
        env=os.environ | {"PATH": search_path()},
        check=False,
    )
    return done.stdout
