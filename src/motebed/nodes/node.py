"""Defines `Node`, which is all that a role knows of the world besides its event loop."""

import asyncio
import math
from collections.abc import Callable, Coroutine, Mapping, MutableMapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from random import Random
from typing import Any, Protocol

from motebed.nodes.common.tls_identity import Identities, Identity, TlsFiles
from motebed.nodes.control_plane import ControlPlane
from motebed.nodes.outside_program import Daemon, Launcher
from motebed.nodes.tracking.output import OutputReader
from motebed.nodes.tracking.settings import track_of
from motebed.results.ledger import NodeLedger, Roster
from motebed.results.own_metrics import lines_with, measure_of
from motebed.seeds import Seeds
from motebed.settings import Settings

STOP_GRACE = 5.0
"""A role is stopped by cancelling it, and killed if it has not ended after this long."""

Disk = MutableMapping[str, bytes]
"""Names and their contents. It is all of a node that outlives a crash."""

user_node: ContextVar["Node | None"] = ContextVar("user_node", default=None)
"""The `python` node whose code is running. The adapters write its ledger records for it."""


class NodeError(Exception):
    """Ends the run, when a role cannot go on for a reason that needs no traceback."""


@dataclass(frozen=True)
class Peer:
    """Describes one node of the run, as every other node may know it."""

    index: int
    """Its place among the run's nodes, from 0."""
    address: str
    """Its IP address."""
    start: float
    """The scenario time at which it starts."""
    role: str
    """The name of its role."""
    group: str
    """Its key under `nodes`, which a counted node shares with its siblings."""
    port: int | None
    """Its `port` setting, if its role has one."""
    settings: Settings = field(default_factory=Settings)
    """The settings of its role."""
    aliases: tuple[str, ...] = ()
    """More host names for it."""
    dials: Mapping[str, str] = field(default_factory=dict, hash=False)
    """For each node that its settings name by an alias, that alias."""


def overlays(nodes: Mapping[str, Settings]) -> list[list[str]]:
    """Returns the groups of brokers that are joined. This is for judging a run: no broker is told."""
    group_of: dict[str, list[str]] = {}
    for name, settings in nodes.items():
        for other in settings.joined_brokers():
            mine, theirs = group_of.setdefault(name, [name]), group_of.setdefault(other, [other])
            if mine is not theirs:
                mine += theirs
                group_of.update(dict.fromkeys(theirs, mine))
    return [group for name, group in group_of.items() if group[0] == name]


RunDaemon = Callable[["Node", Daemon, Any, Callable[[str], None]], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class RunInfo:
    """Holds what every node of a run is told."""

    peers: Mapping[str, Peer]
    duration: float
    seeds: Seeds
    service_password: str | None
    """The secret by which the controller logs in to what it watches. None in a run without a controller."""
    watched_texts: tuple[str, ...] = ()
    """Expectations count the lines of logs that hold these."""
    tracked_fields: tuple[str, ...] | None = None
    """The JSON fields that name tracked messages, or None if no node is tracked."""
    identities: Identities | Mapping[str, Identity] = field(default_factory=dict)
    """The CA, certificate and key of each node that has `tls`, or runs the user's own software."""
    name_servers: tuple[str, ...] = ()
    """The nodes that answer for aliases. Without any, the aliases are in every hosts file."""

    @cached_property
    def roster(self) -> Roster:
        return Roster(list(self.peers))

    @cached_property
    def aliases(self) -> Mapping[str, str]:
        """Returns the node that each alias stands for."""
        return {alias: name for name, peer in self.peers.items() for alias in peer.aliases}

    @cached_property
    def groups(self) -> Mapping[str, Sequence[str]]:
        groups: dict[str, list[str]] = {}
        for name, peer in self.peers.items():
            groups.setdefault(peer.group, []).append(name)
        return groups


class Clock:
    """Tells scenario time. It stands at 0 through set-up, until the engine starts it."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.epoch = math.inf
        """The loop's time at scenario time 0."""
        self.thawed_at = 0.0
        """When the node was last woken from a freeze."""
        self._loop_time = loop.time
        self._started = asyncio.Event()

    def start(self, epoch: float) -> None:
        """Starts scenario time at that time of the loop. Only an engine calls it."""
        self.epoch = epoch
        self._started.set()

    @property
    def is_started(self) -> bool:
        """Says whether set-up is over."""
        return self._started.is_set()

    def now(self) -> float:
        """Returns the seconds since the clock started."""
        elapsed = self._loop_time() - self.epoch
        return elapsed if elapsed > 0.0 else 0.0

    async def until(self, time: float) -> None:
        """Waits until that scenario time."""
        await self._started.wait()
        await asyncio.sleep(self.epoch + time - self._loop_time())


class Memory(Protocol):
    """Holds the state that a node would have to itself in a process of its own, such as its modules."""

    def enter(self) -> None:
        """Puts it in place of the process's own."""

    def leave(self) -> None: ...


class NodeProcess(Protocol):
    """Stands for the process of a node that runs the user's Python. Other nodes may share the real one."""

    def keep_apart(self, memory: Memory) -> None:
        """Enters the memory, and from now on has it in place whenever the node's code runs."""

    def notice_if_shared(self, text: str) -> None:
        """Gives the user a notice, unless the node has a real process to itself."""

    def running_tasks(self) -> Sequence["asyncio.Future[Any]"]: ...

    def exit(self) -> None:
        """Closes the node's sockets, and runs no more of its code."""


@dataclass(frozen=True)
class Services:
    """Holds what an engine lends to one node."""

    clock: Clock
    write_ledger: Callable[[str], object]
    write_log: Callable[[str], object]
    report_ready: Callable[[], object]
    run_daemon: RunDaemon
    disk: Disk
    """All that outlives a crash."""
    control_plane: ControlPlane | None = None
    launcher: Launcher | None = None
    """What starts outside programs. Only emulation has one."""
    tls_folder: Callable[[], Path] | None = None
    """Gives a folder for the node's PEM files."""
    process: NodeProcess | None = None
    """Only a node that runs the user's Python has one."""
    repointed: Mapping[str, str] = field(default_factory=dict)
    """The aliases that lead to another node than their own at present, with that node."""


class Node:
    """Gives a role its name, its peers, scenario time, a random stream, a disk and the ledger.

    Timers and sockets come from the running asyncio loop. A node that is restarted gets a new `Node`.
    """

    def __init__(self, name: str, run_info: RunInfo, services: Services, restarts: int = 0) -> None:
        me = run_info.peers[name]
        self.name = name
        self.address = me.address
        self.started_at = max(me.start, services.clock.now())
        """The scenario time of its start, or of its latest restart."""
        self.duration = run_info.duration
        """The scenario time at which senders stop. The run then drains."""
        self.clock = services.clock
        self.peers = run_info.peers
        """Every node of the run, by name, this one included."""
        self.service_password = run_info.service_password
        self.disk = services.disk
        """Names and their bytes. It is all of the node that outlives a crash."""
        self.control_plane = services.control_plane
        self.launcher = services.launcher
        self.dials = me.dials if run_info.name_servers else {}
        """The name by which it is to look up each node that its settings name by an alias."""
        self.ledger = NodeLedger(
            name,
            me.index,
            run_info.roster,
            services.write_ledger,
            self.clock.now,
            restarts,
            run_info.tracked_fields,
        )
        track = track_of(me.settings)
        self._output = OutputReader(track, self.ledger) if track else None
        self._run_info = run_info
        self._services = services
        self._restarts = restarts
        self._streams: dict[str, Random] = {}
        if run_info.watched_texts:
            self.ledger.counts(*map(lines_with, run_info.watched_texts))

    @cached_property
    def random(self) -> Random:
        """Returns the node's own seeded stream. Each restart has a new one."""
        return self._run_info.seeds.stream("node", self.name, str(self._restarts))

    @cached_property
    def tls(self) -> TlsFiles:
        """Returns the paths `ca`, `cert` and `key`: the CA that it trusts, and its certificate and key."""
        assert self._services.tls_folder
        return self._run_info.identities[self.name].write(self._services.tls_folder())

    @property
    def process(self) -> NodeProcess:
        assert self._services.process
        return self._services.process

    def stream(self, purpose: str) -> Random:
        """Returns a further random stream of the node's own. Each call gives the same object."""
        if purpose not in self._streams:
            self._streams[purpose] = self._run_info.seeds.of_instance(purpose, self.name, self._restarts)
        return self._streams[purpose]

    def shared_random(self, name: str) -> Random:
        """Returns a stream that comes out the same on every node that asks for that name."""
        return self._run_info.seeds.stream("shared", name)

    def members(self, name: str) -> Sequence[str]:
        """Returns the nodes that a name stands for: one, or a counted group."""
        return (name,) if name in self.peers else self._run_info.groups.get(name, ())

    def resolve(self, name: str) -> str:
        """Returns the IP address of a node, by its name or an alias."""
        return self.peers[name if name in self.peers else self._run_info.aliases[name.lower()]].address

    def host_of(self, name: str) -> str:
        """Returns what to dial to reach a node: the alias to ask DNS for, or else its address."""
        return self.dials.get(name) or self.resolve(name)

    def behind(self, alias: str) -> tuple[str, str] | None:
        """Returns the node that has an alias, and the node that the alias leads to at present."""
        owner = self._run_info.aliases.get(alias)
        return (owner, self._services.repointed.get(alias, owner)) if owner else None

    def is_up_during_setup(self, name: str) -> bool:
        """Says whether that node starts with the run, and so can be connected to before the clock starts."""
        return self.peers[name].start == 0

    def log(self, line: str) -> None:
        """Writes a line, with the scenario time, to the node's log."""
        self._services.write_log(f"{self.clock.now():11.6f} {line}\n")
        if self._output:
            self._output.read(line)
        for text in self._run_info.watched_texts:
            if text in line:
                self.ledger.measured(**{lines_with(text): 1})

    def measure(self, **values: float) -> None:
        """Records values of your own. Each name gives total(name), mean(name), min(name) and max(name)."""
        for name, value in values.items():
            if not name.isidentifier() or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"a measure is a plain name and a finite number, not {name}={value!r}")
        self.ledger.measured(**{measure_of(name): float(value) for name, value in values.items()})

    async def run_daemon(self, daemon: Daemon, config: Any, log: Callable[[str], None]) -> None:
        """Runs the program, or its model, until this is cancelled. `log` is given each line of its output."""
        await self._services.run_daemon(self, daemon, config, log)

    async def ready(self) -> None:
        """Says that set-up is done, and returns when the clock starts: once every node has said so."""
        if not self.clock.is_started:
            self._services.report_ready()
            await self.clock.until(0.0)

    async def serve_forever(self) -> None:
        """Waits until the engine ends the node. It is for a role whose callbacks do the work."""
        await asyncio.get_running_loop().create_future()
