"""Builds a run's network, starts the clock, plays the faults and gathers the last counts.

The cleanup process starts it, as root, as the first process of a new PID namespace. It then makes mount and
network namespaces of its own, and starts every other process of the run inside them. In virtual time, the
guest's first process does the starting.
"""

import heapq
import math
import os
import sys
import time
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path

from motebed.engines.base import LEAD, drain_counts, in_flight_records, reroute_record, setup_timeout
from motebed.engines.emu.channel import Channel
from motebed.engines.emu.console import answer_the_console
from motebed.engines.emu.docker.hosting import host_nodes
from motebed.engines.emu.fault_actuator import EmulatedActuator
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.lag import Lag, late_after
from motebed.engines.emu.ledger_file import LedgerError, append_record
from motebed.engines.emu.linux import packet_sockets, socket_table, syscalls
from motebed.engines.emu.linux.tools import run_batch
from motebed.engines.emu.messages import (
    Done,
    Failed,
    Finish,
    Islands,
    Listening,
    NoLedger,
    Order,
    Ready,
    Rerouted,
)
from motebed.engines.emu.network import host_stack
from motebed.engines.emu.network.captures import Captures
from motebed.engines.emu.network.fabric import Fabric
from motebed.engines.emu.network.host_names import publish_name_servers, publish_names
from motebed.engines.emu.network.openflow_controller import OpenFlowController
from motebed.engines.emu.network.shapers import Shapers
from motebed.engines.emu.network.switch_daemons import SwitchWatch, space_out_chores, start_open_vswitch
from motebed.engines.emu.network.timing import doubt_on_air
from motebed.engines.emu.network.traffic_meter import TrafficMeter
from motebed.engines.emu.progress import TIMEOUT, ProgressReporter
from motebed.engines.emu.recording.recording import Recording, start_recording
from motebed.engines.emu.supervisor import ChildProcess, Supervisor, on
from motebed.engines.emu.tls_files import publish_identities
from motebed.engines.emu.tracking import Tracking
from motebed.engines.emu.workers.pool import WorkerPool
from motebed.engines.fault_driver import FaultDriver
from motebed.errors import CannotRun
from motebed.nodes.control_plane import Revive
from motebed.results import ledger
from motebed.results.files import open_log
from motebed.topologies.graph import Host, own_address

_LONGEST_LOOK = 0.05
# In virtual time, a run takes as long as its processes take to wake.
_VIRTUAL_POLL = 10.0


def _seclude() -> int:
    """Moves this process into new mount and network namespaces.

    It returns a descriptor of the machine's /proc, which is out of sight from then on.
    """
    syscalls.die_with_parent()
    syscalls.unshare(syscalls.NEW_MOUNTS | syscalls.NEW_NETWORK)
    machine_proc = os.open("/proc", os.O_PATH)
    syscalls.mount_fresh("proc", "/proc")
    cgroups = Path("/sys/fs/cgroup")
    syscalls.mount_fresh("sysfs", "/sys", keeping=cgroups if cgroups.is_dir() else None)
    host_stack.silence_ipv6()
    run_batch("ip", ["link set lo up"])
    return machine_proc


class World:
    """Carries out one run in three steps: `build`, `play` and `finish`."""

    def __init__(self, job: RunJob, runner: Channel, scratch: Path) -> None:
        self._job = job
        self._plan = job.plan
        self._speedup = job.deployment.options.speedup
        self._scratch = scratch
        self._supervisor = Supervisor(job.folder, may_fork=job.deployment.options.virtual_time)
        self._runner = self._supervisor.listen(
            ChildProcess("the runner", runner, keeps=(Finish,), is_trusted=True)
        )
        self._progress = ProgressReporter(runner, job.plan)
        self._ledger = open_log(job.folder.ledger)
        self._lag = Lag(late_after(self._speedup))
        self._captures: Captures | None = None
        self._recording = Recording()
        self._tracking: Tracking | None = None
        self._switch_watch: SwitchWatch | None = None

    def build(self, machine_proc: int) -> None:
        """Sets up switches, containers, links and nodes, and returns when every node is ready."""
        supervisor, network = self._supervisor, self._plan.network
        # For a `command` that is a Python program and needs only packages that are installed beside motebed.
        os.environ["MOTEBED_PYTHON"] = sys.executable
        publish_names(network.hosts, self._scratch, self._plan.fixed_aliases())
        publish_name_servers([node.host.address for node in self._plan.name_servers()], self._scratch)
        publish_identities(self._plan, self._scratch)
        self._progress.phase("starting Open vSwitch")
        switch_pid = start_open_vswitch(self._scratch / "ovs", supervisor)
        if not self._job.deployment.kernel_datapath:
            self._switch_watch = SwitchWatch(self._job, switch_pid, supervisor)
        self._openflow = OpenFlowController(
            self._plan,
            supervisor,
            on(Islands, self._heard_islands) | on(Rerouted, self._heard_reroute),
            is_clock_virtual=self._job.deployment.options.virtual_time,
        )
        controller = self._openflow.launch()
        ours, users = host_nodes(self._job, self._scratch, machine_proc, supervisor, self._progress)
        self._pool = WorkerPool(self._job, ours, users, self._scratch, supervisor, self._progress.notice)

        self._progress.phase("building the network")
        namespaces = {name: each.network_namespace for some in (ours, users) for name, each in some.items()}
        self._fabric = Fabric(self._plan, namespaces, kernel_datapath=self._job.deployment.kernel_datapath)
        self._traffic = TrafficMeter(self._plan, self._fabric, self._append, self._now)
        congestion = host_stack.congestion_control()
        self._progress.environment(tcp=congestion)
        self._fabric.lay_cables(congestion)
        self._shapers = Shapers(self._job, supervisor)
        if cables := self._job.deployment.captured:
            self._captures = Captures(
                self._plan, cables, self._job.folder, self._fabric.namespace_path, supervisor
            )
        self._recording = start_recording(self._job, supervisor)
        if self._plan.tracked():
            self._tracking = Tracking(self._job, self._fabric.namespace_path, supervisor)

        self._progress.phase("installing paths")
        supervisor.expect(Listening, [controller], TIMEOUT, "start")
        self._fabric.start_switches()
        supervisor.expect(Ready, [controller], TIMEOUT + len(network.switches), "reach every switch")
        needs_chores = self._plan.apps or self._plan.controller in self._plan.mortal_programs()
        if self._job.deployment.options.virtual_time and not needs_chores:
            space_out_chores()
        packet_sockets.enlarge_buffers_of(switch_pid)
        if self._switch_watch:
            self._switch_watch.wait_until_ready()

        timeout = setup_timeout(self._plan, self._speedup)
        timeout += max((p.ready.within for p in self._job.programs.values() if p.ready), default=0)
        self._progress.phase("setting up nodes", 3 * timeout + self._job.startup_allowance)
        if self._job.deployment.options.virtual_time:
            time.sleep(max(0.0, self._plan.uptime() - time.monotonic()))
        self._pool.set_up(self._fabric, self._ledger, timeout)
        actuator = EmulatedActuator(
            self._plan, self._pool, self._openflow, self._fabric, supervisor, self._shapers
        )
        self._faults = FaultDriver(self._plan, actuator, self._append, self._now)
        if slot := self._pool.slots.get(self._plan.controller):
            slot.handlers |= on(Order, self._heard_order)

    def play(self) -> None:
        """Starts the clock, and plays faults and counts traffic until the run is over."""
        plan = self._plan
        self._progress.environment(cores_awake=syscalls.keep_cores_awake())
        self._shapers.leave_setup()
        self._epoch = time.monotonic() + LEAD
        self._shapers.start(self._epoch)
        self._recording.start(self._epoch)
        if self._switch_watch:
            self._switch_watch.start(self._epoch)
        if self._tracking:
            self._tracking.start(self._epoch)
        self._pool.start(self._epoch)
        self._progress.started(self._epoch)
        if self._captures:
            self._progress.environment(pcap_zero=round(time.time() - time.monotonic() + self._epoch, 6))
        if plan.is_interactive:
            # Until time 0 a link only delays, whatever a fault says.
            time.sleep(max(0.0, self._epoch - time.monotonic()))
            answer_the_console(self._runner, self._supervisor, self._faults, self._shapers, self._fabric)
            return
        agenda = [(moment, partial(self._faults.play, moment)) for moment in self._faults.moments]
        if plan.warmup:
            agenda.append((plan.warmup, partial(self._traffic.count, warmup=True)))
        counts = ((moment, None) for moment in drain_counts(plan))
        for moment, act in heapq.merge(sorted(agenda, key=itemgetter(0)), counts, key=itemgetter(0)):
            self._wait_until(moment)
            if self._runner.received(Finish):
                return
            if act:
                self._lag.add((self._now() - moment) / self._speedup)
                act()
            else:
                self._traffic.count_in_drain()
        self._wait_until(plan.duration + plan.drain)

    def finish(self) -> None:
        """Stops the nodes, writes the ledger's last records, and reports how late the machine was."""
        self._progress.phase("finishing")
        self._shapers.look_at_held()
        # Looking must not lengthen the drain, so in a large network it goes on after the nodes have stopped.
        unseen = list(self._plan.network.hosts)
        owed = list(self._unacknowledged(unseen, _LONGEST_LOOK / self._speedup))
        lags = self._pool.finish()
        now = self._now()
        if self._tracking:
            self._tracking.finish(self._progress)
        self._count_last_traffic()
        owed += self._unacknowledged(unseen, math.inf)
        links = list(self._shapers.finish(now))
        names = {host.address: host.name for host in self._plan.network.hosts}
        moving = (ends for ends in (*owed, *self._shapers.held_datagrams()) if set(ends) <= names.keys())
        in_flight = in_flight_records(now, ((names[a], names[b]) for a, b in moving))
        for record in (*links, *in_flight, ledger.encode(now, "ended")):
            self._append(record)

        self._report_lateness(lags | self._shapers.lags | {"the timeline of faults": self._lag})
        if self._shapers.userspace and not self._job.deployment.options.virtual_time:
            senders = lags | {"the userspace shaper": self._shapers.userspace.lag}
            if doubt := doubt_on_air(self._plan.network.channels, senders, self._speedup):
                self._progress.doubt(doubt)
        self._pool.wind_down()

    def close_record(self) -> None:
        """Waits until packets.jsonl is whole. The packets of a run that failed are wanted too."""
        self._recording.end()
        for notice in self._recording.notices():
            self._progress.notice(notice)

    def _unacknowledged(self, hosts: list[Host], seconds: float) -> Iterator[tuple[str, str]]:
        """Yields the ends of each connection with unacknowledged data.

        It takes hosts off the list as it looks at them, and stops after `seconds`.
        """
        deadline = time.monotonic() + seconds
        while hosts and time.monotonic() < deadline:
            host = hosts.pop()
            for peer in socket_table.peers_owed_data(self._fabric.pid_in(host.name)):
                yield host.address, own_address(peer)

    def _report_lateness(self, lags: dict[str, Lag]) -> None:
        """Records how late the machine was, and raises a doubt wherever that spoils the run."""
        switch = self._switch_watch.finish() if self._switch_watch else None
        if switch:
            self._progress.environment(
                worst_switch_lag=round(switch.worst, 6), mean_switch_lag=round(switch.mean, 6)
            )
        network = [timing for timing in (switch, self._shapers.userspace) if timing]
        worst = [lag.worst for lag in lags.values()] + [timing.worst for timing in network]
        self._progress.environment(worst_lag=round(max(worst), 6))
        complaints = [complaint for who, lag in lags.items() if (complaint := lag.complaint(who))]
        # A frozen program is meant to leave its datagrams unread, and what a user's own leaves is a finding.
        mortal = self._plan.mortal_programs()
        unread = sum(
            host_stack.unread_datagrams(self._fabric.pid_in(node.name))
            for node in self._plan.nodes
            if node.name not in mortal and node.name not in self._job.programs
        )
        if unread:
            complaints.insert(0, f"the machine fell behind: it dropped {unread} packets that no link lost")
        for complaint in [*filter(None, (timing.doubt() for timing in network)), *complaints[:3]]:
            self._progress.doubt(complaint)

    def _heard_order(self, message: Order) -> None:
        order = message.unwrap()
        if isinstance(order, Revive):
            self._faults.revive(order.node)
        else:
            self._openflow.pass_on(order)

    def _heard_islands(self, message: Islands) -> None:
        if slot := self._pool.slots.get(self._plan.controller):
            slot.send(message)

    def _heard_reroute(self, message: Rerouted) -> None:
        self._append(reroute_record(self._now(), self._plan.controller, message.why))

    def _append(self, record: str) -> None:
        append_record(self._ledger, record)

    def _now(self) -> float:
        return max(0.0, time.monotonic() - self._epoch) * self._speedup

    def _wait_until(self, moment: float) -> None:
        """Waits until that scenario time, or until the runner ends the run."""
        seconds = self._epoch + moment / self._speedup - time.monotonic()
        poll = _VIRTUAL_POLL if self._job.deployment.options.virtual_time else _LONGEST_LOOK
        self._supervisor.wait(lambda: self._runner.received(Finish), seconds, poll)

    def _count_last_traffic(self) -> None:
        if self._captures:
            self._captures.pause()
        self._traffic.count(warmup=False)
        self._recording.end()
        if self._captures and (missed := self._captures.finish(self._traffic.packets_sent())):
            self._progress.notice(f"the capture fell behind, and its files lack {missed} frames")


def carry_out(runner: Channel, scratch: Path) -> None:
    """Carries out the job that the runner sends, and ends this process."""
    job: RunJob
    job, _ = runner.receive_job()
    try:
        machine_proc = _seclude()
        world = World(job, runner, scratch)
        try:
            world.build(machine_proc)
            world.play()
            world.finish()
        finally:
            world.close_record()
    except LedgerError as error:
        runner.send_message(NoLedger.of(error))
    except (CannotRun, OSError) as error:
        runner.send_message(Failed(str(error)))
    else:
        runner.send_message(Done())
    # Nothing is taken down piece by piece: the kernel does it all when this process ends.
    os._exit(0)


def main() -> None:
    carry_out(Channel(int(sys.argv[1])), Path(sys.argv[2]))


if __name__ == "__main__":
    main()
