"""Defines the plan that an engine is handed: one run, with nothing left to look up or work out."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from motebed.controller.policy import FailoverConfig
from motebed.fault_kinds import FAULT_KINDS, Effect, FaultKind
from motebed.installed import Installed
from motebed.nodes.common.battery import RadioEnergy
from motebed.nodes.common.host_name import host_name
from motebed.nodes.common.tls_identity import Identities, Subject
from motebed.nodes.common.tls_settings import tls_of
from motebed.nodes.node import Peer, RunInfo, overlays
from motebed.nodes.outside_program import Image, Program, program_of
from motebed.nodes.registry import is_users_own, plugins_for
from motebed.nodes.role import OUTSIDE_ROLES, Role, load_role
from motebed.nodes.tracking.settings import Track, track_of
from motebed.results.expectations import Expectation
from motebed.results.own_metrics import LINES
from motebed.scenario.model import Limits
from motebed.seeds import Seeds
from motebed.settings import Settings
from motebed.topologies.graph import Ends, Host, Network
from motebed.uptime import uptime_at_set_up

USUAL_DATE = 1_893_456_000.0


@dataclass(frozen=True)
class NodePlan:
    """Says where one node is, what runs on it, and from when."""

    host: Host
    group: str
    """The node's key under `nodes`, which a counted node shares with its siblings."""
    role_name: str
    role_module: str
    settings: Settings
    start: float
    limits: Limits | None
    aliases: tuple[str, ...] = ()
    dials: Mapping[str, str] = field(default_factory=dict)
    """For each node that its settings name by an alias, that alias."""
    energy: RadioEnergy | None = None
    """What its radio draws, where its role has no such setting."""

    @property
    def name(self) -> str:
        return self.host.name

    @property
    def role(self) -> Role:
        return load_role(self.role_module)

    @property
    def runs_own_python(self) -> bool:
        """Says whether it is a `python` node, or has a role of another package."""
        return self.role_name not in OUTSIDE_ROLES and is_users_own(self.role_name)

    @property
    def is_users_software(self) -> bool:
        return self.runs_own_python or program_of(self.settings) is not None

    def container(self) -> tuple[Program, Image]:
        """Returns the program of a node that has an image, as this node runs it, and that image."""
        program = program_of(self.settings)
        assert program
        assert program.image
        return program.on_node(self.name, self.host.address), program.image

    def as_peer(self) -> Peer:
        port = getattr(self.settings, "port", None)
        host = self.host
        return Peer(
            host.index,
            host.address,
            self.start,
            self.role_name,
            self.group,
            port,
            self.settings,
            self.aliases,
            self.dials,
        )


@dataclass(frozen=True)
class Fault:
    """Is one fault, with its targets resolved. A flap is one of these for each cut."""

    kind: str
    start: float
    end: float
    """The time at which it is undone, or infinity if it never is."""
    label: str
    """Its targets, as the user named them."""
    programs: tuple[str, ...] = ()
    """The programs that it halts: nodes, or the controller."""
    switches: tuple[str, ...] = ()
    """The switches that it freezes. A switch that dies appears as its `links` instead."""
    links: tuple[Ends, ...] = ()
    """The links that go down, or for a degrade those that change."""
    hosts: tuple[str, ...] = ()
    """The nodes whose power goes, or whose connections or NAT it strikes."""
    names: tuple[str, ...] = ()
    """The aliases that it repoints."""
    peers: tuple[str, ...] = ()
    """For a reset, the other ends that it is limited to. For a repoint, the node that the names lead to."""
    position: int = field(default=0, compare=False)
    """Its place among the scenario's `faults`."""
    channels: tuple[str, ...] = ()
    """The channels that it jams."""

    @property
    def traits(self) -> FaultKind:
        """Returns its kind's row of `FAULT_KINDS`."""
        return FAULT_KINDS[self.kind]


@dataclass(frozen=True)
class Plan:
    """Describes one run completely."""

    duration: float
    warmup: float
    drain: float
    seeds: Seeds
    params: Mapping[str, Any]
    network: Network
    nodes: tuple[NodePlan, ...]
    """Every node. The controller's, where there is one, comes last."""
    controller: str
    """The controller's name. Without a node, faults still know the OpenFlow controller by it."""
    apps: tuple[Path, ...]
    faults: tuple[Fault, ...]
    expectations: tuple[Expectation, ...]
    expanded: Mapping[str, Any]
    """The scenario with parameters filled in and files inlined."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """The user's traces and code, by the path that `expanded` gives them."""
    notices: tuple[str, ...] = ()
    """What had to be assumed in reading the scenario."""
    is_interactive: bool = False
    """Whether faults come from a prompt, and so may hit anything."""
    date: float = USUAL_DATE
    """The Unix time at which a virtual clock starts."""
    readings: tuple[str, ...] = ()
    """How each column of a trace, and each attribute of a map, was read."""

    def members(self, name: str) -> list[str]:
        """Returns the nodes that a name stands for: one, or a counted group."""
        return list(self._members.get(name, ()))

    @cached_property
    def _members(self) -> dict[str, list[str]]:
        members: dict[str, list[str]] = {}
        for node in self.nodes:
            for name in {node.name, node.group}:
                members.setdefault(name, []).append(node.name)
        return members

    def peers(self) -> dict[str, Peer]:
        """Returns every node by name, as the other nodes see it."""
        return {node.name: node.as_peer() for node in self.nodes}

    def plugins(self) -> list[Installed]:
        """Returns the plug-ins that take part in this run."""
        return plugins_for(node.role_name for node in self.nodes)

    def watched_brokers(self) -> dict[str, int]:
        """Returns the port of each broker that the controller watches. Without its node there are none."""
        config = self.nodes[-1].settings
        return config.brokers if isinstance(config, FailoverConfig) else {}

    def watched_ports(self) -> dict[str, tuple[int, ...]]:
        """Returns the port of every listener of each broker that the controller watches."""
        config = self.nodes[-1].settings
        if not isinstance(config, FailoverConfig):
            return {}
        return {name: tuple(each.port for each in config.listeners_of(name)) for name in config.brokers}

    def aliases(self) -> dict[str, str]:
        """Returns the address that each alias stands for."""
        return {alias: node.host.address for node in self.nodes for alias in node.aliases}

    def name_servers(self) -> list[NodePlan]:
        """Returns the nodes that every host asks for names, in order."""
        groups = {node.group: node for node in self.nodes}
        serving = {group for group, node in groups.items() if node.role.serves_names}
        return [node for node in self.nodes if node.group in serving]

    def fixed_aliases(self) -> dict[str, str]:
        """Returns the aliases of the hosts file. Where there is a name server, they are its to answer for."""
        return {} if self.name_servers() else self.aliases()

    def hosts_with_middlebox(self) -> list[Host]:
        """Returns the hosts whose access link has a NAT or an `accept_rate`, or may have to reset."""
        struck = {host for each in self.faults if each.traits.effect is Effect.RESET for host in each.hosts}
        return [
            host
            for host in self.network.hosts
            if host.nat or host.accept_rate or self.is_interactive or host.name in struck
        ]

    def identities(self) -> Identities:
        """Returns the CA, certificate and key of each node that may use TLS.

        A watched broker's certificate also names all the others, since their clients may be moved to it.
        A node's certificate has the names that may be repointed to it, too.
        """
        gained: defaultdict[str, dict[str, None]] = defaultdict(dict)
        for fault in (each for each in self.faults if each.names):
            gained[fault.peers[0]] |= dict.fromkeys(fault.names)
        anyone_s = self.aliases() if self.is_interactive and self.name_servers() else {}
        watched = self.watched_brokers()
        stand_ins = [node for node in self.nodes if node.name in watched]
        # The controller logs in to other brokers than Mosquitto by their TLS, and shows what the first has.
        others = (tls_of(node.settings) for node in stand_ins if program_of(node.settings))
        subjects = {}
        for node in self.nodes:
            tls = next(filter(None, others), None) if node.name == self.controller else tls_of(node.settings)
            if tls or node.runs_own_python or program_of(node.settings):
                named = stand_ins if node.name in watched else [node]
                own = (name for each in named for name in (host_name(each.name), *each.aliases))
                names = dict.fromkeys([*own, *gained.get(node.name, ()), *anyone_s])
                subjects[node.name] = Subject(tuple(names), tuple(each.host.address for each in named), tls)
        return Identities(subjects)

    def overlays(self) -> list[list[str]]:
        """Returns the groups of brokers that are joined."""
        return overlays({node.name: node.settings for node in self.nodes})

    def uptime(self) -> float:
        """Returns how long the kernel has been up when set-up begins, where the clock is virtual."""
        return uptime_at_set_up(self.seeds.stream("shared", "uptime"))

    def cuttable_links(self) -> set[Ends]:
        """Returns the links that a fault may take down."""
        if self.is_interactive:
            return {link.ends for link in self.network.links}
        cutting = [fault for fault in self.faults if fault.traits.takes_links_down]
        unpowered = {host for fault in cutting for host in fault.hosts}
        dark = {host.access.ends for host in self.network.hosts if host.name in unpowered}
        return dark | {link for fault in cutting for link in fault.links}

    def mortal_programs(self) -> set[str]:
        """Returns the programs that a fault may halt."""
        if self.is_interactive:
            return {self.controller, *(node.name for node in self.nodes)}
        return {program for fault in self.faults for program in fault.programs}

    def tracked(self) -> dict[str, Track]:
        """Returns the nodes whose messages are tracked, each with how."""
        return {node.name: track for node in self.nodes if (track := track_of(node.settings))}

    def run_info(self) -> RunInfo:
        """Returns what every node of the run is told."""
        peers = self.peers()
        password = f"{self.seeds.stream('service password').getrandbits(96):024x}"
        texts = dict.fromkeys(
            found[1] for each in self.expectations if (found := LINES.fullmatch(each.metric))
        )
        tracked = self.tracked().values()
        fields = tuple(dict.fromkeys(track.field for track in tracked if track.field)) if tracked else None
        return RunInfo(
            peers,
            self.duration,
            self.seeds,
            password if self.controller in peers else None,
            tuple(texts),
            fields,
            self.identities(),
            tuple(node.name for node in self.name_servers()),
        )
