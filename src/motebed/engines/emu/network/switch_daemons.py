"""Starts the run's own Open vSwitch, and watches whether its userspace datapath keeps up.

It shares nothing with an Open vSwitch that the machine may be running.
"""

import os
from pathlib import Path

from motebed.engines.emu.job import RunJob
from motebed.engines.emu.lag import late_after
from motebed.engines.emu.linux import packet_sockets, syscalls
from motebed.engines.emu.linux.tools import run_tool
from motebed.engines.emu.messages import Finish, Ready, Start, SwitchReport
from motebed.engines.emu.network.timing import SwitchTiming
from motebed.engines.emu.network.wiring import ports_of
from motebed.engines.emu.processes import switch_tap
from motebed.engines.emu.processes.switch_tap import SwitchTapJob
from motebed.engines.emu.supervisor import Supervisor
from motebed.errors import CannotRun

_TIMEOUT = 60


def start_open_vswitch(folder: Path, supervisor: Supervisor) -> int:
    """Starts both daemons and returns the pid of ovs-vswitchd.

    It sets the environment so that every later ovs-vsctl of this process finds them.
    """
    syscalls.wait_for_uptime()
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


def space_out_chores() -> None:
    """Has the switches do their periodic work every ten minutes. A change of flows still takes hold at once.

    They then hardly gather statistics, and are slow to connect to a controller.
    """
    keys = "max-revalidator", "max-idle", "stats-update-interval"
    run_tool("ovs-vsctl", "set", "Open_vSwitch", ".", *(f"other_config:{key}=600000" for key in keys))


class SwitchWatch:
    """Owns the process that times packets through ovs-vswitchd, whose pid is `switch_pid`."""

    def __init__(self, job: RunJob, switch_pid: int, supervisor: Supervisor) -> None:
        self._switch_pid = switch_pid
        self._supervisor = supervisor
        self._tap = supervisor.start_module("switch-tap", switch_tap.__name__, keeps=(Ready, SwitchReport))
        threshold = late_after(job.deployment.options.speedup)
        self._tap.channel.send_job(SwitchTapJob(ports_of(job.plan), threshold))

    def wait_until_ready(self) -> None:
        self._supervisor.expect(Ready, [self._tap], _TIMEOUT, "open its socket")

    def start(self, epoch: float) -> None:
        self._tap.channel.send_message(Start(epoch))

    def finish(self) -> SwitchTiming:
        """Stops the tap, and returns what the switch did to packets."""
        # A switch that is stuck to the end lets out nothing for the tap to time.
        stuck_for = packet_sockets.longest_wait_at(self._switch_pid)
        self._tap.channel.send_message(Finish())
        self._supervisor.expect(SwitchReport, [self._tap], _TIMEOUT, "report")
        lags = dict(self._tap.received(SwitchReport)[0].lags)
        return SwitchTiming(lags, stuck_for, packet_sockets.overflows(self._switch_pid))
