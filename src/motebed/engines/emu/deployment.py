"""Decides how a plan is laid onto this machine: which shaper, which datapath, which nodes in containers."""

import math
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Literal, get_args

from motebed.engines.emu.linux.machine import Machine
from motebed.engines.emu.network import netem
from motebed.engines.emu.network.captures import chosen_cables
from motebed.engines.emu.network.wiring import Cable, Lane
from motebed.errors import BadInput, CannotRun, Place
from motebed.nodes.outside_program import has_image, program_of
from motebed.scenario.plan import NodePlan, Plan

Runtime = Literal["auto", "docker", "process"]
Shaper = Literal["auto", "tc", "userspace"]
Hop = tuple[str, str]
"""One direction of a link, as the names of its source and its target."""

MOST_UNSHARED_NODES = 32
MOST_NODES_A_PROCESS = 100


@dataclass(frozen=True)
class Options:
    """Holds the user's choices for emulation, as the flags of `motebed run` give them."""

    runtime: Runtime = "auto"
    shaper: Shaper = "auto"
    speedup: float = 1.0
    pcap: tuple[str, ...] = ()
    """The links to capture, as `--pcap` names them."""
    pull: bool = False
    virtual_time: bool = False
    record: bool = False
    """Whether each packet's journey goes into packets.jsonl."""

    def __post_init__(self) -> None:
        if self.runtime not in get_args(Runtime):
            raise BadInput(f"runtime is auto, docker or process, not {self.runtime!r}")
        if self.shaper not in get_args(Shaper):
            raise BadInput(f"shaper is auto, tc or userspace, not {self.shaper!r}")
        if not 0.01 <= self.speedup <= 1000:
            raise BadInput(f"{self.speedup:g} is not between 0.01 and 1000", Place("--speedup"))
        if self.virtual_time and self.speedup != 1:
            raise BadInput("virtual time runs as fast as it can; drop this flag", Place("--speedup"))
        if self.virtual_time and self.runtime == "docker":
            raise BadInput(
                "Docker does not run in virtual time. Drop this flag: your own images still get containers",
                Place("--runtime docker"),
            )


@dataclass(frozen=True)
class WorkerGroup:
    """Lists the nodes that share one worker process."""

    nodes: tuple[NodePlan, ...]
    in_container: bool

    @property
    def label(self) -> str:
        others = f" and the {len(self.nodes) - 1} that share its process" if len(self.nodes) > 1 else ""
        return f"node {self.nodes[0].name!r}{others}"


@dataclass(frozen=True)
class Deployment:
    """Holds the decisions for one plan on one machine."""

    options: Options
    kernel_datapath: bool
    tc_hops: frozenset[Hop]
    """The link directions that tc shapes. The userspace shaper has the others."""
    shaper: str
    """The shapers in use: "tc", "userspace" or "tc+userspace"."""
    worker_groups: tuple[WorkerGroup, ...]
    docker_socket: Path | None
    """The socket of the user's Docker engine. With None, any containers need an engine of the run's own."""
    captured: tuple[Cable, ...]
    notices: tuple[str, ...]
    """What the user must be told of each fallback."""

    def is_for_tc(self, lane: Lane) -> bool:
        if lane.is_on_air:
            return False
        # The ideal direction of a shaped link must be carried too, by whichever shaper is in use.
        is_plain = lane.profile.is_ideal and self.shaper != "userspace" and not lane.has_middlebox
        return is_plain or (lane.source, lane.target) in self.tc_hops

    def unrecorded(self) -> "Deployment":
        """Returns the deployment as it would be with neither `record` nor `pcap`."""
        return replace(self, options=replace(self.options, record=False, pcap=()), captured=())


def plan_deployment(plan: Plan, options: Options, machine: Machine) -> Deployment:
    """Fits a plan to the machine. Raises CannotRun if an explicit choice cannot be had."""
    for node in {node.group: node for node in plan.nodes}.values():
        daemon = node.role.daemon
        if daemon and not program_of(node.settings) and not machine.has_program(daemon.program):
            raise CannotRun(f"this scenario needs the package {daemon.program}. Run `sudo ./setup.sh`.")
    notices: list[str] = []
    tc_hops, shaper = _choose_shapers(plan, options, machine, notices)
    if not machine.has_kernel_datapath:
        notices.append("this kernel has no Open vSwitch module, so switches use the userspace datapath")
    wants_docker = not options.virtual_time and _wants_docker(options.runtime, machine, notices)
    worker_groups = _form_worker_groups(plan, options.runtime, wants_docker, notices)
    has_containers = any(
        worker_group.in_container or has_image(worker_group.nodes[0].settings)
        for worker_group in worker_groups
    )
    socket = machine.docker_socket if has_containers else None
    if "date" in plan.expanded and not options.virtual_time:
        notices.append("`date` has no effect in real time, where programs see the machine's own clock")
    if options.speedup != 1:
        notices.append(
            f"links and built-in roles run {options.speedup:g} times faster, and so does every error of "
            "timing. Kernel TCP and outside programs, Mosquitto among them, do not scale"
        )
    captured = tuple(chosen_cables(plan, options.pcap))
    return Deployment(
        options, machine.has_kernel_datapath, tc_hops, shaper, worker_groups, socket, captured, tuple(notices)
    )


def daemons_for(plan: Plan) -> list[str]:
    """Returns the names of the programs that the plan's roles start."""
    roles = {node.role_module: node.role for node in plan.nodes}.values()
    return sorted({role.daemon.program for role in roles if role.daemon})


def _choose_shapers(
    plan: Plan, options: Options, machine: Machine, notices: list[str]
) -> tuple[frozenset[Hop], str]:
    """Returns the link directions that tc shapes, and the name of the shaper or shapers in use."""
    shaped = {(source, target): p for source, target, p in plan.network.directions() if not p.is_ideal}
    boxed = {hop[:2]: hop[2] for host in plan.hosts_with_middlebox() for hop in host.access.directions()}
    shaped |= boxed
    if options.shaper == "userspace":
        return frozenset(), "userspace"
    if channels := ", ".join(repr(channel.name) for channel in plan.network.channels):
        if options.shaper == "tc":
            raise CannotRun(
                f"--shaper tc: tc cannot model a shared channel ({channels}). Use --shaper auto or userspace."
            )
        notices.append(
            f"tc cannot model a shared channel, so the nodes on {channels} use the userspace shaper"
        )
    on_air = {hop[:2] for host in plan.network.hosts if host.radio for hop in host.access.directions()}
    shaped = {hop: profile for hop, profile in shaped.items() if hop not in on_air}
    if not machine.has_netem:
        if options.shaper == "tc":
            raise CannotRun("--shaper tc: this kernel has no netem. Use --shaper auto or userspace.")
        if shaped:
            notices.append("this kernel has no netem, so links use the userspace shaper")
        return frozenset(), "userspace"
    obstacles = netem.obstacles(shaped, options.speedup)
    obstacles |= dict.fromkeys(
        (hop for hop in boxed if hop in shaped), "it has a NAT, an `accept_rate` or a `reset`"
    )
    if obstacles:
        (source, target), why = next(iter(obstacles.items()))
        problem = f"tc cannot follow the link from {source!r} to {target!r}: {why}"
        if options.shaper == "tc":
            raise CannotRun(f"--shaper tc: {problem}. Use --shaper auto or userspace.")
        notices.append(
            f"{problem}. {len(obstacles)} of {len(shaped)} link directions use the userspace shaper"
        )
    elif not on_air:
        return frozenset(shaped), "tc"
    tc_hops = frozenset(shaped.keys() - obstacles)
    return tc_hops, "tc+userspace" if tc_hops else "userspace"


def _wants_docker(runtime: Runtime, machine: Machine, notices: list[str]) -> bool:
    if runtime == "process":
        return False
    if machine.docker_socket or machine.can_start_docker:
        return True
    if runtime == "docker":
        raise CannotRun("--runtime docker: no engine answers and dockerd is missing. Run `sudo ./setup.sh`.")
    notices.append("there is no Docker here, so nodes are plain processes")
    return False


def _form_worker_groups(
    plan: Plan, runtime: Runtime, docker: bool, notices: list[str]
) -> tuple[WorkerGroup, ...]:
    """Gives each node a process of its own, but for large fleets, whose nodes share a few."""
    may_share = runtime != "docker" and len(plan.nodes) > MOST_UNSHARED_NODES
    worker_groups: list[WorkerGroup] = []
    mortal = plan.mortal_programs()
    for group, members in groupby(plan.nodes, key=lambda node: node.group):
        nodes = tuple(members)
        if program_of(nodes[0].settings):
            # The role only supervises its program, which is a container's or this machine's.
            worker_groups += [WorkerGroup((node,), in_container=False) for node in nodes]
            continue
        if not may_share or len(nodes) == 1 or nodes[0].limits or nodes[0].role.daemon:
            worker_groups += [WorkerGroup((node,), in_container=docker) for node in nodes]
            continue
        # A fault's signal strikes a whole process.
        alone = [(node,) for node in nodes if node.name in mortal]
        sharing = tuple(node for node in nodes if node.name not in mortal)
        shared = math.ceil(len(sharing) / MOST_NODES_A_PROCESS)
        worker_groups += [
            WorkerGroup(each, in_container=False)
            for each in (*alone, *(sharing[n::shared] for n in range(shared)))
        ]
        notices.append(
            f"the {len(nodes)} nodes of {group!r} share {len(alone) + shared} plain process(es); "
            "each keeps its own address and link"
        )
    return tuple(worker_groups)
