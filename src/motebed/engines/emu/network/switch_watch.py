"""The world's side of timing the userspace switch."""

from motebed.engines.emu.job import RunJob
from motebed.engines.emu.lag import late_after
from motebed.engines.emu.linux import packet_sockets
from motebed.engines.emu.messages import Finish, Ready, Start, SwitchReport
from motebed.engines.emu.network.timing import SwitchTiming
from motebed.engines.emu.network.wiring import ports_of
from motebed.engines.emu.processes import switch_tap
from motebed.engines.emu.processes.switch_tap import SwitchTapJob
from motebed.engines.emu.supervisor import Supervisor

_TIMEOUT = 60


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
        # A switch that is stuck to the end lets out nothing for the tap to time.
        stuck_for = packet_sockets.longest_wait_at(self._switch_pid)
        self._tap.channel.send_message(Finish())
        self._supervisor.expect(SwitchReport, [self._tap], _TIMEOUT, "report")
        lags = dict(self._tap.received(SwitchReport)[0].lags)
        return SwitchTiming(lags, stuck_for, packet_sockets.overflows(self._switch_pid))
