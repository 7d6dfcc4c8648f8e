"""All that a role knows of the world, besides its event loop."""

import asyncio
import math
from collections.abc import Callable, Coroutine, Mapping, MutableMapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from random import Random
from typing import Any

from motebed.nodes.control_plane import ControlPlane
from motebed.nodes.outside_program import Daemon, Launcher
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
    """A role cannot go on, for a reason that needs no traceback."""


@dataclass(frozen=True)
class Peer:
    index: int
    address: str
    start: float
    role: str
    group: str
    """Its key under `nodes`, which a counted node shares with its siblings."""
    port: int | None
    """Its setting of that name, if its role has one."""
    settings: Settings = field(default_factory=Settings)
    """Those of its role."""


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
    """What every node of a run is told."""

    peers: Mapping[str, Peer]
    duration: float
    seeds: Seeds
    service_password: str | None
    """The secret by which the controller logs in to what it watches. None in a run without a controller."""
    watched_texts: tuple[str, ...] = ()
    """Expectations count the lines of logs that hold these."""

    @cached_property
    def roster(self) -> Roster:
        return Roster(list(self.peers))

    @cached_property
    def groups(self) -> Mapping[str, Sequence[str]]:
        groups: dict[str, list[str]] = {}
        for name, peer in self.peers.items():
            groups.setdefault(peer.group, []).append(name)
        return groups


class Clock:
    """Scenario time. It stands at 0 through set-up, until the engine starts it."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.epoch = math.inf
        """The loop's time at scenario time 0."""
        self.thawed_at = 0.0
        """When the node was last woken from a freeze."""
        self._loop_time = loop.time
        self._started = asyncio.Event()

    def start(self, epoch: float) -> None:
        self.epoch = epoch
        self._started.set()

    @property
    def is_started(self) -> bool:
        return self._started.is_set()

    def now(self) -> float:
        elapsed = self._loop_time() - self.epoch
        return elapsed if elapsed > 0.0 else 0.0

    async def until(self, time: float) -> None:
        await self._started.wait()
        await asyncio.sleep(self.epoch + time - self._loop_time())


@dataclass(frozen=True)
class Services:
    """What an engine lends to one node."""

    clock: Clock
    write_ledger: Callable[[str], object]
    write_log: Callable[[str], object]
    report_ready: Callable[[], object]
    run_daemon: RunDaemon
    disk: Disk
    """All that outlives a crash."""
    control_plane: ControlPlane | None = None
    launcher: Launcher | None = None
    """Only emulation has one."""


class Node:
    def __init__(self, name: str, run_info: RunInfo, services: Services, restarts: int = 0) -> None:
        me = run_info.peers[name]
        self.name = name
        self.address = me.address
        self.started_at = max(me.start, services.clock.now())
        self.duration = run_info.duration
        self.clock = services.clock
        self.peers = run_info.peers
        self.service_password = run_info.service_password
        self.disk = services.disk
        self.control_plane = services.control_plane
        self.launcher = services.launcher
        self.ledger = NodeLedger(
            name, me.index, run_info.roster, services.write_ledger, self.clock.now, restarts
        )
        self._run_info = run_info
        self._services = services
        self._restarts = restarts
        if run_info.watched_texts:
            self.ledger.counts(*map(lines_with, run_info.watched_texts))

    @cached_property
    def random(self) -> Random:
        return self._run_info.seeds.stream("node", self.name, str(self._restarts))

    def shared_random(self, name: str) -> Random:
        """A stream that comes out the same on every node that asks for it."""
        return self._run_info.seeds.stream("shared", name)

    def members(self, name: str) -> Sequence[str]:
        """The nodes that a name stands for: one, or a counted group."""
        return (name,) if name in self.peers else self._run_info.groups.get(name, ())

    def resolve(self, name: str) -> str:
        """The IP address of another node."""
        return self.peers[name].address

    def is_up_during_setup(self, name: str) -> bool:
        return self.peers[name].start == 0

    def log(self, line: str) -> None:
        self._services.write_log(f"{self.clock.now():11.6f} {line}\n")
        for text in self._run_info.watched_texts:
            if text in line:
                self.ledger.measured(**{lines_with(text): 1})

    def measure(self, **values: float) -> None:
        """For a user's own metrics: each name gives total(name), mean(name), min(name) and max(name)."""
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
        """For a role whose callbacks do the work. The engine ends it."""
        await asyncio.get_running_loop().create_future()
