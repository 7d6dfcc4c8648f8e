"""Runs a plan in virtual time: sets the nodes up, plays the scenario, drains, and closes the ledger."""

import math
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from functools import cache
from itertools import chain

from motebed.collector import rare_collections
from motebed.engines.base import (
    DRAIN_LOOK,
    LEAD,
    Watcher,
    drain_counts,
    in_flight_records,
    link_record,
    reroute_record,
    setup_timeout,
    traffic_record,
)
from motebed.engines.channels import total_records
from motebed.engines.fault_driver import FaultDriver
from motebed.engines.links import LostPackets
from motebed.engines.pcap import chosen_links
from motebed.engines.sim.fault_actuator import SimulatedActuator
from motebed.engines.sim.loop import NodeLoop
from motebed.engines.sim.module_memory import ModuleMemory
from motebed.engines.sim.net.datagram import Datagram
from motebed.engines.sim.net.network import VirtualNetwork
from motebed.engines.sim.net.openflow_model import OpenFlowModel
from motebed.engines.sim.net.packet import Packet
from motebed.engines.sim.node_runner import NodeRunner, RunContext
from motebed.engines.sim.recording import NOTHING, Recording
from motebed.engines.sim.records import Records
from motebed.engines.sim.sandbox import among_nodes, sandboxed
from motebed.engines.sim.scheduler import Scheduler
from motebed.engines.sim.taps import Taps
from motebed.engines.sim.tcp.timer import ticks_after
from motebed.errors import BadInput, CannotRun
from motebed.nodes.outside_program import MayRunOutside
from motebed.nodes.user_code import UserCode
from motebed.results import ledger
from motebed.results.causes.cause import Cause
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

_PROGRESS_STEPS = 100
_EVENTS_WORTH_TELLING = 2000
_ROUNDS_OF_CANCELLING = 5


class Simulator:
    """Runs plans in virtual time. It is the engine of `motebed sim`."""

    name = identity = "sim"

    def __init__(self, recording: Recording = NOTHING) -> None:
        self._recording = recording

    def can_run(self, plans: tuple[Plan, ...]) -> bool:
        try:
            self.prepare(plans)
        except BadInput:
            return False
        return True

    def prepare(self, plans: tuple[Plan, ...]) -> None:
        for plan in plans:
            chosen_links(plan, self._recording.pcap)
            for node in plan.nodes:
                if isinstance(node.settings, MayRunOutside) and (what := node.settings.beyond_simulation()):
                    raise BadInput(
                        f"node {node.group!r} runs {what}, which needs real packets: use "
                        "`motebed run --virtual-time`, or `sudo motebed run`."
                    )
            if plan.apps:
                raise BadInput(
                    f"{plan.apps[0].name} is an OpenFlow app, which needs real switches: use "
                    "`motebed run --virtual-time`, or `sudo motebed run`."
                )

    def run(self, plan: Plan, folder: RunFolder, watcher: Watcher) -> None:
        if any(node.limits for node in plan.nodes):
            watcher.notice(
                "CPU and memory limits have no effect in simulation, where computing takes no time"
            )
        if _has_users_code(plan):
            from motebed.engines.sim.own_code.interpreter import simulate_apart

            simulate_apart(plan, folder, watcher, self._recording)
        else:
            simulate(plan, folder, watcher, self._recording)


def _has_users_code(plan: Plan) -> bool:
    settings = {node.group: node.settings for node in plan.nodes}.values()
    is_named = any(isinstance(value, UserCode) for each in settings for _, value in each)
    return is_named or not all(each.is_built_in for each in plan.plugins())


def simulate(
    plan: Plan, folder: RunFolder, watcher: Watcher, recording: Recording = NOTHING, *, is_apart: bool = False
) -> None:
    """Runs a plan in this process. `is_apart` says that the process is there for this run alone."""
    memory = ModuleMemory(plan)
    Simulation(plan, folder, watcher, recording).run(is_apart=is_apart)
    for doubt in memory.changes():
        watcher.doubt(doubt)


class Simulation:
    """Owns the scheduler, the network and the nodes of one run."""

    def __init__(
        self, plan: Plan, folder: RunFolder, watcher: Watcher, recording: Recording = NOTHING
    ) -> None:
        self._plan = plan
        self._captures = bool(recording.pcap)
        self._watcher = watcher
        self._notice = cache(watcher.notice)
        self._scheduler = Scheduler(most_events_an_instant=1_000_000 + 200 * len(plan.nodes))
        self._scheduler.ticks_at_start = ticks_after(plan.uptime())
        indexes = {node.name: node.host.index for node in plan.nodes}
        self._records = records = Records(folder, indexes, self._scheduler.fail)
        self._lost_packets = LostPackets(plan.network.hosts, records.write)
        self._recorder = recording.open(plan, folder, self._scheduler)
        self._network = network = VirtualNetwork(plan, self._scheduler, self._lost_packets, self._recorder)
        self._epoch = 0.0
        self._taps = Taps(plan, records.write, self._scenario_time) if plan.tracked() else None
        write = self._taps.write if self._taps else records.write
        run_context = RunContext(
            plan.run_info(), write, records.log, lambda name: self._unready.pop(name, None), self._notice
        )
        openflow = OpenFlowModel(
            plan,
            network,
            self._scheduler,
            revive=lambda program: self._faults.revive(program),
            rerouted=lambda why: records.write(reroute_record(self._now(), plan.controller, why)),
        )
        self._runners = {
            n.name: NodeRunner(
                n, network.hosts[n.name], run_context, openflow.plane if n.name == plan.controller else None
            )
            for n in plan.nodes
        }
        if self._taps:
            for name in plan.tracked():
                self._taps.attach(network.hosts[name])
        actuator = SimulatedActuator(self._runners, network, openflow, plan.controller, run_context.repointed)
        self._faults: FaultDriver = FaultDriver(plan, actuator, write, self._now)
        self._unready: dict[str, None] = {}
        self._counted_at: float | None = None
        """When traffic was last counted in the drain."""
        network.on_loss = self._lost

    def run(self, *, is_apart: bool = False) -> None:
        with sandboxed(self._scheduler, self._plan.date, is_apart=is_apart), rare_collections():
            try:
                self._set_up()
                self._play()
                self._drain()
                self._check_tasks()
                self._finish()
                for runner in self._runners.values():
                    runner.begin_wind_down()
            finally:
                with self._records.ending(), self._recorder.ending() if self._recorder else nullcontext():
                    self._end_nodes()
        for name, runner in self._runners.items():
            self._records.append(name, runner.last_records, runner.last_log)
            if runner.last_failure:
                raise CannotRun(runner.last_failure)

    def _set_up(self) -> None:
        """Launches the servers and then the clients, and runs each lot until it is ready."""
        self._watcher.phase("setting up nodes")
        timeout = setup_timeout(self._plan)
        for serves in (True, False):
            for node in self._plan.nodes:
                if node.role.serves == serves:
                    self._unready[node.name] = None
                    self._runners[node.name].launch()
            deadline = self._scheduler.now + timeout
            with among_nodes():
                while self._unready and self._scheduler.step(deadline):
                    pass
            if self._unready:
                self._check_tasks()
                raise CannotRun(
                    f"node {next(iter(self._unready))!r} did not become ready in {timeout:.0f} s."
                )

    def _play(self) -> None:
        """Starts the clock, schedules the faults, and runs to the end of `duration`."""
        plan = self._plan
        self._epoch = self._scheduler.now + LEAD
        self._network.start(self._epoch)
        if self._recorder:
            self._recorder.start(self._epoch)
        if self._captures:
            self._watcher.environment(pcap_zero=round(plan.date + self._epoch, 6))
        for runner in self._runners.values():
            runner.start_clock(self._epoch)
        for moment in self._faults.moments:
            self._scheduler.at(self._epoch + moment, self._faults.play, moment)
        if plan.warmup:
            self._scheduler.at(self._epoch + plan.warmup, lambda _: self._count_traffic(warmup=True))
        told_at = 0
        for step in range(1, _PROGRESS_STEPS + 1):
            now = plan.duration * (step / _PROGRESS_STEPS)
            self._run_until(now)
            # Reading the ledger a hundred times would be a third of a short run's time.
            events = self._scheduler.next_order()
            if events > told_at + _EVENTS_WORTH_TELLING:
                told_at = events
                self._records.flush_ledger()
                self._watcher.advance(now)

    def _drain(self) -> None:
        """Runs on after `duration`, until nothing is under way or the drain's time is up."""
        plan = self._plan
        looks, counts = 0, drain_counts(plan)
        next_count = next(counts, math.inf)
        while looks * DRAIN_LOOK < plan.drain:
            looks += 1
            now = plan.duration + min(looks * DRAIN_LOOK, plan.drain)
            self._run_until(now)
            self._records.flush_ledger()
            # The ledger does not yet show all that a tracked node has under way.
            if not self._scheduler.events or (not self._taps and self._watcher.is_settled()):
                break
            if now >= next_count:
                self._count_traffic(warmup=False, only_if_any=True)
                self._counted_at, next_count = now, next(counts, math.inf)

    def _lost(self, packet: Packet, cause: Cause, hop: tuple[str, str]) -> None:
        if isinstance(packet, Datagram):
            self._lost_packets.record(self._now(), packet.data, packet.destination, cause, hop)

    def _in_flight(self) -> Iterator[tuple[str, str]]:
        """Yields the ends of each datagram on a link, and of each connection with unacknowledged data."""
        name_at = self._network.name_at
        on_air = (packet for channel in self._network.channels.values() for packet in channel.medium.held())
        for packet in chain((event[-1] for event in self._scheduler.events), on_air):
            if isinstance(packet, Datagram):
                yield name_at(packet.source), name_at(packet.destination)
        for name, runner in self._runners.items():
            yield from ((name, name_at(address)) for address in runner.peers_owed_data())

    def _now(self) -> float:
        return self._scheduler.now - self._epoch

    def _scenario_time(self) -> float:
        """Returns the time as nodes know it, which stands at 0 through set-up."""
        return max(0.0, self._now()) if self._epoch else 0.0

    def _loops(self) -> list[NodeLoop]:
        return [life for runner in self._runners.values() for life in runner.lives]

    def _run_until(self, moment: float) -> None:
        with among_nodes():
            self._scheduler.run_until(self._epoch + moment)

    def _check_tasks(self) -> None:
        for loop in self._loops():
            if error := loop.tasks.unretrieved_error():
                loop.fail(error)
        if self._scheduler.failure:
            raise CannotRun(self._scheduler.failure)

    def _finish(self) -> None:
        now = self._now()
        if self._taps:
            notices, doubts = self._taps.tracker.finish(now)
            for text in notices:
                self._watcher.notice(text)
            for why in doubts:
                self._watcher.doubt(why)
        self._count_traffic(warmup=False)
        for source, target, pipe in self._network.shaped_pipes():
            dropped = pipe.lost + pipe.overflowed
            impairments = self._network.impairments.get((source, target))
            counts, more = (
                (pipe.offered, dropped, pipe.overflowed),
                impairments.counts() if impairments else {},
            )
            self._records.write(link_record(now, source, target, *counts, **more))
        for channel in self._network.channels.values():
            self._records.write("".join(total_records(now, channel.medium)))
        self._records.write("".join(in_flight_records(now, self._in_flight())))
        self._records.write(ledger.encode(now, "ended"))

    def _count_traffic(self, *, warmup: bool, only_if_any: bool = False) -> None:
        now = self._now()
        for name, host in self._network.hosts.items():
            if host.packets or host.packets_in or not only_if_any:
                counts = host.take_counts()
                self._records.write(traffic_record(now, name, counts, warmup=warmup, since=self._counted_at))

    def _end_nodes(self) -> None:
        """Cancels every task, since a coroutine that is left to the collector would complain."""
        self._scheduler.events[:] = [
            event for event in self._scheduler.events if event[0] <= self._scheduler.now
        ]
        with among_nodes():
            for _ in range(_ROUNDS_OF_CANCELLING):
                self._scheduler.failure = None
                had_tasks = [loop.cancel_tasks() for loop in self._loops()]
                if not any(had_tasks):
                    break
                with suppress(CannotRun):
                    self._scheduler.run_until(self._scheduler.now)
        for loop in self._loops():
            loop.close()
