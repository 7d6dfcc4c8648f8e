"""Drives the tc shaper and the userspace shaper as one, from the world."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

from motebed.engines.base import link_record
from motebed.engines.channels import channel_jobs
from motebed.engines.emu.deployment import Hop
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.lag import Lag
from motebed.engines.emu.messages import (
    Changed,
    Finish,
    Held,
    LaneReport,
    Look,
    Looked,
    Ready,
    Rebind,
    Resetting,
    Reshape,
    Revise,
    ShaperReport,
    Start,
)
from motebed.engines.emu.network.tc_shaper import TcShaper
from motebed.engines.emu.network.timing import ShaperTiming
from motebed.engines.emu.network.wiring import Lane, cables_of, most_on_one_path
from motebed.engines.emu.processes import shaper
from motebed.engines.emu.processes.shaper import ShaperJob
from motebed.engines.emu.supervisor import ChildProcess, Supervisor, on
from motebed.scenario.plan import Fault
from motebed.topologies.link import Profile

_TIMEOUT = 60


class Shapers:
    """Gives each lane to the shaper that the deployment chose, and gathers the counts of both."""

    def __init__(self, job: RunJob, supervisor: Supervisor) -> None:
        self.lags: dict[str, Lag] = {}
        self.userspace: ShaperTiming | None = None
        self._plan = job.plan
        self._network = job.plan.network
        self._speedup = job.deployment.options.speedup
        self._epoch = math.inf
        self._faults = list(job.plan.faults)
        self._supervisor = supervisor
        deployment, speedup = job.deployment, job.deployment.options.speedup
        in_kernel: list[Lane] = []
        self._in_userspace: list[Lane] = []
        for cable in cables_of(job.plan):
            for lane in cable.lanes():
                (in_kernel if deployment.is_for_tc(lane) else self._in_userspace).append(lane)
        self._tc = TcShaper(in_kernel, speedup, supervisor) if in_kernel else None
        self._held_by_tc: dict[Hop, int] = {}
        self._unconfirmed = 0
        self._process: ChildProcess | None = None
        if self._in_userspace:
            self._process = supervisor.start_module(
                "shaper", shaper.__name__, keeps=(Ready, Held, Looked, LaneReport, ShaperReport)
            )
            self._process.handlers |= on(Changed, self._heard_changed)
            facts = job.plan.seeds, speedup, self._network.hosts, job.folder.ledger, job.plan.is_interactive
            notes = deployment.options.record, deployment.options.virtual_time
            self._process.channel.send_job(
                ShaperJob(self._in_userspace, *facts, *notes, channel_jobs(job.plan))
            )
            supervisor.expect(Ready, [self._process], _TIMEOUT, "open its sockets")

    def leave_setup(self) -> None:
        if self._tc:
            self._tc.leave_setup()

    def start(self, epoch: float) -> None:
        self._epoch = epoch
        if self._tc:
            self._tc.start(epoch)
        if self._process:
            self._process.channel.send_message(Start(epoch))

    def reshape(self, profiles: Mapping[Hop, Profile]) -> None:
        """Gives link directions new profiles during a run, which only the userspace shaper can do."""
        assert self._process
        self._process.channel.send_message(Reshape(profiles))

    def tell_channels(self, fault: Fault | int) -> None:
        """Tells the channels that a fault of the prompt begins now, or that the one of this number ends."""
        if not self._network.channels:
            return
        now = (time.monotonic() - self._epoch) * self._speedup
        if isinstance(fault, int):
            self._faults[fault] = replace(self._faults[fault], end=now)
        else:
            self._faults.append(replace(fault, start=now, end=math.inf))
        jobs = channel_jobs(replace(self._plan, faults=tuple(self._faults)))
        assert self._process
        self._unconfirmed += 1
        self._process.channel.send_message(Revise({each.channel.name: each.troubles for each in jobs}))

    @property
    def is_settled(self) -> bool:
        """Says whether the middleboxes and channels have done all that they were told."""
        return not self._unconfirmed

    def tell_middleboxes(self, order: Resetting | Rebind) -> None:
        if order.hosts:
            assert self._process
            self._unconfirmed += 1
            self._process.channel.send_message(order)

    def _heard_changed(self, _: Changed) -> None:
        self._unconfirmed -= 1

    def look_at_held(self) -> None:
        """Notes what the links hold, some of which will come out while the nodes are being stopped."""
        if self._tc:
            self._held_by_tc = {(lane.source, lane.target): n.held for lane, n in self._tc.counts()}
        if self._process:
            self._process.channel.send_message(Look())
            self._supervisor.expect(Looked, [self._process], _TIMEOUT, "report")

    def held_datagrams(self) -> list[tuple[str, str]]:
        """Returns the source and destination address of each datagram that the userspace shaper held."""
        held = self._process.received(Held) if self._process else []
        return [(datagram.source, datagram.destination) for datagram in held]

    def finish(self, now: float) -> Iterator[str]:
        """Yields a ledger record for each shaped lane, and notes how late each shaper was."""
        if self._tc:
            self._tc.finish()
            for lane, n in self._tc.counts():
                hop = lane.source, lane.target
                if not lane.profile.is_ideal:
                    held = self._held_by_tc.get(hop, 0)
                    yield link_record(now, *hop, n.offered, n.dropped, n.overflowed, unnamed=True, held=held)
            self.lags["the tc shaper"] = self._tc.lag
        if self._process:
            self._process.channel.send_message(Finish())
            self._supervisor.expect(ShaperReport, [self._process], _TIMEOUT, "report")
            for lane, counts in zip(self._in_userspace, self._process.received(LaneReport), strict=True):
                if not lane.profile.is_ideal:
                    dropped = counts.lost + counts.overflowed
                    yield link_record(
                        now,
                        lane.source,
                        lane.target,
                        counts.offered,
                        dropped,
                        counts.overflowed,
                        **counts.impaired,
                    )
            report = self._process.received(ShaperReport)[0]
            hops = {(lane.source, lane.target) for lane in self._in_userspace}
            self.userspace = ShaperTiming(report.lag, most_on_one_path(self._network, hops), report.dropped)
