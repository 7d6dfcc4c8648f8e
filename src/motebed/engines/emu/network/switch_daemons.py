"""The run's own Open vSwitch, which shares nothing with one that the machine may be running."""

import os
from pathlib import Path

from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import run_tool
from motebed.engines.emu.supervisor import Supervisor
from motebed.errors import CannotRun

_TIMEOUT = 60


def start_open_vswitch(folder: Path, supervisor: Supervisor) -> int:
    """Returns the pid of ovs-vswitchd. The environment leads every later ovs-vsctl here."""
    folder.mkdir()
    for variable in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
        os.environ[variable] = str(folder)
    database, socket = folder / "conf.db", folder / "db.sock"
    run_tool("ovsdb-tool", "create", str(database))
    quiet = ["-vsyslog:off", "-vconsole:warn"]
    supervisor.start("ovsdb-server", ["ovsdb-server", str(database), f"--remote=punix:{socket}", *quiet])
    if not supervisor.wait(socket.exists, _TIMEOUT):
        raise CannotRun(f"ovsdb-server did not open its socket in {_TIMEOUT} s")
    run_tool("ovs-vsctl", "--retry", "--no-wait", "init")
    switch = supervisor.start("ovs-vswitchd", ["ovs-vswitchd", f"unix:{socket}", "--pidfile", *quiet])
    syscalls.favour(switch.pid)
    return switch.pid
