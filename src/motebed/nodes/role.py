"""Defines `Role`, which is a settings model and `async def run(node, settings)`, and loads one."""

from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pkgutil import resolve_name
from typing import Any

from motebed.nodes.common.first_look_up import look_up_once
from motebed.nodes.node import Node
from motebed.nodes.outside_program import Daemon
from motebed.settings import Settings

OUTSIDE_ROLES = ("command", "container")
"""The roles that run a program which is not Python code of the run."""
OWN_ROLES = ("python", *OUTSIDE_ROLES)
"""The roles that run the user's own software."""
CONTROLLER_ROLE = "controller"
"""The role of the node that a scenario's `controller` key adds."""
PLACEMENT_KEYS = ("role", "at", "link", "count", "start", "when", "limits", "aliases", "accept_rate")
"""The keys of every node that no role may have. A role may take over the others, such as `channel`."""


@dataclass(frozen=True)
class Idle:
    """A rule for settings that another setting of the same node leaves without effect. They get a notice."""

    keys: str | Sequence[str]
    """The settings, as a list or with spaces between them. A dot leads into a nested one."""
    decider: str
    """The setting that makes them idle."""
    applies: Callable[[Any], bool]
    """Says, given the node's settings, whether they are idle."""
    why: str
    """The words that follow "has no effect"."""

    @property
    def key_list(self) -> list[str]:
        return self.keys.split() if isinstance(self.keys, str) else list(self.keys)


@dataclass(frozen=True)
class Role:
    """A kind of node. It is a plain asyncio program, and runs unchanged on both engines."""

    summary: str
    """One sentence, for the schema and the reference."""
    settings: type[Settings]
    """The model of its keys in a scenario."""
    run: Callable[[Node, Any], Coroutine[Any, Any, None]]
    """`async def run(node, settings)`. It starts during set-up, and awaits `node.ready()` at its end."""
    serves: bool = False
    """It is a server. Servers are set up first, so that no client finds a closed port."""
    daemon: Daemon | None = None
    """The program that it starts with `node.run_daemon`."""
    is_broker: bool = False
    """It passes messages on, and records no arrivals of its own."""
    idle: Sequence[Idle] = ()
    """Rules for its settings that have no effect."""
    translates: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """For a gateway between protocols. Where a node that names it as `via` asks for one of these roles, it
    must name one of those given for that role instead."""

    serves_names: bool = False
    """It is a DNS server, which every host is set to ask."""
    looks_up_names: bool = False
    """It dials `node.host_of` for each connection. For other roles, names are looked up once."""
    uses_tcp: bool = False
    """Its messages travel over TCP."""

    def check(self) -> None:
        """Raises ValueError if a scenario could not use the role."""
        if not (isinstance(self.settings, type) and issubclass(self.settings, Settings)):
            raise ValueError("a role's settings must be a class that extends motebed.plugin.Settings")
        if taken := [key for key in self.settings.key_names() if key in PLACEMENT_KEYS]:
            raise ValueError(f"{self.settings.__name__} cannot have the key {taken[0]!r}: every node has it")
        if not callable(self.run):
            raise ValueError("a role's `run` must be an async function")

    async def live(self, node: Node, settings: Settings) -> None:
        """Runs the role from its start time. Neither a late start nor an early return holds up the clock."""
        if node.started_at > node.clock.now():
            await node.ready()
            await node.clock.until(node.started_at)
        if node.dials and not self.looks_up_names:
            await look_up_once(node)
        await self.run(node, settings)
        await node.ready()


@cache
def load_role(module: str) -> Role:
    """Imports a role by its address: `module` for its `ROLE`, `module:NAME`, or `module:PLUGIN#role`."""
    address, _, name = module.partition("#")
    found = resolve_name(address if ":" in address else f"{address}:ROLE")
    role = found.roles[name] if name else found
    if not isinstance(role, Role):
        raise TypeError(f"{module} is not a Role")
    role.check()
    return role
