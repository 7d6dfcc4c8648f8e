"""Both shapers behind one face, each with the link directions that it was given."""

from collections.abc import Iterator, Mapping

from motebed.engines.base import link_record
from motebed.engines.emu.deployment import Hop
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.lag import Lag
from motebed.engines.emu.network.tc_shaper import TcShaper
from motebed.engines.emu.network.timing import ShaperTiming
from motebed.engines.emu.network.wiring import Lane, cables_of, most_on_one_path
from motebed.engines.emu.processes import shaper
from motebed.engines.emu.processes.shaper import ShaperJob
from motebed.engines.emu.supervisor import ChildProcess, Supervisor
from motebed.topologies.link import Profile

_TIMEOUT = 60


class Shapers:
    def __init__(self, job: RunJob, supervisor: Supervisor) -> None:
        self.lags: dict[str, Lag] = {}
        self.userspace: ShaperTiming | None = None
        self._network = job.plan.network
        self._supervisor = supervisor
        deployment, speedup = job.deployment, job.deployment.options.speedup
        in_kernel: list[Lane] = []
        self._in_userspace: list[Lane] = []
        for cable in cables_of(job.plan):
            for lane in cable.lanes():
                # The ideal direction of a shaped link must be carried too, by whichever shaper is in use.
                is_tc = (lane.source, lane.target) in deployment.tc_hops or (
                    lane.profile.is_ideal and deployment.shaper != "userspace"
                )
                (in_kernel if is_tc else self._in_userspace).append(lane)
        self._tc = TcShaper(in_kernel, speedup, supervisor) if in_kernel else None
        self._held_by_tc: dict[Hop, int] = {}
        self._line: ChildProcess | None = None
        if self._in_userspace:
            self._line = supervisor.start_module("shaper", shaper.__name__)
            self._line.channel.send_job(
                ShaperJob(self._in_userspace, job.plan.seeds, speedup, self._network.hosts, job.folder.ledger)
            )
            supervisor.expect("ready", [self._line], _TIMEOUT, "open its sockets")

    def leave_setup(self) -> None:
        if self._tc:
            self._tc.leave_setup()

    def start(self, epoch: float) -> None:
        if self._tc:
            self._tc.start(epoch)
        if self._line:
            self._line.channel.send("start", epoch=epoch)

    def reshape(self, profiles: Mapping[Hop, Profile]) -> None:
        """Only the userspace shaper can."""
        assert self._line
        self._line.channel.send_job(profiles)

    def look_at_held(self) -> None:
        """Notes what the links hold, some of which will come out while the nodes are being stopped."""
        if self._tc:
            self._held_by_tc = {(lane.source, lane.target): n.held for lane, n in self._tc.counts()}
        if self._line:
            self._line.channel.send("look")
            self._supervisor.expect("looked", [self._line], _TIMEOUT, "report")

    def held_datagrams(self) -> list[tuple[str, str]]:
        """Returns the source and destination address of those that the userspace shaper was seen to hold."""
        return [tuple(message["ends"]) for message in self._line.heard["held"]] if self._line else []

    def finish(self, now: float) -> Iterator[str]:
        """A ledger record for each lane."""
        if self._tc:
            self._tc.finish()
            for lane, n in self._tc.counts():
                hop = lane.source, lane.target
                if not lane.profile.is_ideal:
                    held = self._held_by_tc.get(hop, 0)
                    yield link_record(now, *hop, n.offered, n.dropped, n.overflowed, unnamed=True, held=held)
            self.lags["the tc shaper"] = self._tc.lag
        if self._line:
            self._line.channel.send("finish")
            self._supervisor.expect("report", [self._line], _TIMEOUT, "report")
            for lane, message in zip(self._in_userspace, self._line.heard["lane"], strict=True):
                offered, lost, overflowed = message["counts"]
                if not lane.profile.is_ideal:
                    yield link_record(now, lane.source, lane.target, offered, lost + overflowed, overflowed)
            report = self._line.heard["report"][0]
            self.userspace = ShaperTiming(
                Lag(**report["lag"]),
                most_on_one_path(self._network, {(lane.source, lane.target) for lane in self._in_userspace}),
                report["dropped"],
            )
