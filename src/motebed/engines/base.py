"""Defines what an engine is, what it tells whoever runs it, and the records that both engines write."""

import math
from collections.abc import Iterable, Iterator
from typing import Protocol

from motebed.controller.network.forwarding import hop_cost
from motebed.controller.policy import FailoverConfig
from motebed.nodes.bridging import bridges_among
from motebed.nodes.common.battery import RadioEnergy
from motebed.nodes.role import OUTSIDE_ROLES
from motebed.results import ledger
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan
from motebed.topologies.curves import Constant, Steps
from motebed.topologies.link import Profile

# The seconds from the last node's "ready" to time 0, so that every process hears of the start in time.
LEAD = 0.2
# During the drain, how often to ask whether anything is still under way.
DRAIN_LOOK = 0.2
_SETUP_TIMEOUT = 60.0
# A handshake, CONNECT and SUBSCRIBE, with room for TCP's back-off while a slow link holds its SYN.
_SETUP_ROUND_TRIPS = 8


class Watcher(Protocol):
    """Hears from an engine how a run is going, and follows its ledger."""

    def phase(self, doing: str) -> None: ...

    def notice(self, text: str) -> None:
        """Prints and records that something differs from what the user may assume."""

    def environment(self, **facts: object) -> None: ...

    def doubt(self, why: str) -> None:
        """Records a reason why the run cannot be trusted."""

    def advance(self, now: float) -> None:
        """Notes that scenario time has reached `now`."""

    def is_settled(self) -> bool:
        """Says whether, by the ledger on disk, no message is still under way."""


class Engine(Protocol):
    """Runs plans, one at a time."""

    name: str
    identity: str
    """The engine's name and options. Runs by engines that differ in this do not belong in one study."""

    def prepare(self, plans: tuple[Plan, ...]) -> None:
        """Raises before anything starts, if these plans cannot run here."""

    def run(self, plan: Plan, folder: RunFolder, watcher: Watcher) -> None:
        """Runs one plan, and appends to the folder's ledger.

        It raises CannotRun on a failure, and leaves nothing behind however it ends.
        """


def is_in_real_time(engine: Engine) -> bool:
    """Says whether an engine's runs follow the machine's clock, and so never repeat exactly."""
    return engine.name == "emu" and not getattr(engine, "has_virtual_clock", False)


def setup_timeout(plan: Plan, speedup: float = 1.0) -> float:
    """Returns the seconds that nodes get to become ready."""
    return _SETUP_TIMEOUT + _SETUP_ROUND_TRIPS * plan.network.longest_round_trip() / speedup


def opening_record(plan: Plan) -> str:
    """Returns the ledger's first records, which hold what is known of a run before it starts."""
    return "".join(_opening_records(plan))


def _opening_records(plan: Plan) -> Iterator[str]:
    network = plan.network
    yield ledger.encode(0.0, "run", format=ledger.FORMAT, duration=plan.duration, warmup=plan.warmup)
    for brokers in plan.overlays():
        yield ledger.encode(0.0, "overlay", nodes=brokers)
    for bridge in bridges_among(plan.run_info().peers):
        yield ledger.encode(0.0, "bridge", values=bridge._asdict())
    if network.trunks:
        hops = [(a, b, hop_cost(profile)) for link in network.trunks for a, b, profile in link.directions()]
        switches = {host.name: host.switch for host in network.hosts}
        yield ledger.encode(0.0, "network_map", nodes=switches, links=hops)
    if servers := [node.name for node in plan.name_servers()]:
        owners = {alias: node.name for node in plan.nodes for alias in node.aliases}
        dials = {node.name: list(node.dials.values()) for node in plan.nodes if node.dials}
        yield ledger.encode(0.0, "name_servers", nodes=servers, values=owners, of=dials)
    if tracked := plan.tracked():
        brokers = [node.name for node in plan.nodes if node.role.is_broker]
        yield ledger.encode(0.0, "tracked_nodes", nodes=list(tracked), values=brokers)
    if outside := unseen_receivers(plan):
        yield ledger.encode(0.0, "outside_nodes", nodes=outside)
    if isinstance(config := plan.nodes[-1].settings, FailoverConfig):
        # The last heartbeat before a death may still be on its way back.
        longest = round(config.policy.longest_silence + config.policy.heartbeat, 6)
        brokers = list(config.brokers)
        yield ledger.encode(0.0, "watched_brokers", of=plan.controller, nodes=brokers, duration=longest)
    yield from _current_records(plan)
    for source, target, profile in network.directions():
        for since, until in _blackouts(profile, plan.duration + plan.drain):
            damage = {"corrupted": True} if profile.at(since).corrupt >= 1 else {}
            facts = {"source": source, "target": target, "since": since, "until": until}
            yield ledger.encode(0.0, "link_blackout", **facts, **damage)


def _current_records(plan: Plan) -> Iterator[str]:
    """Yields what the radios of each group on a channel draw, and for how long they are powered."""
    for group, node in {node.group: node for node in plan.nodes}.items():
        if node.host.radio:
            own, kind = getattr(node.settings, "energy", None), node.host.radio.channel.kind
            energy = own if isinstance(own, RadioEnergy) else node.energy or RadioEnergy()
            facts = {
                "values": energy.on_channel(kind),
                "duration": plan.duration - max(node.start, plan.warmup),
            }
            yield ledger.encode(0.0, "radio_currents", nodes=plan.members(group), what=kind, **facts)


def unseen_receivers(plan: Plan) -> list[str]:
    """Returns the outside programs whose arrivals are not recorded."""
    seen = {name for name, track in plan.tracked().items() if track.reads_wire or track.received}
    return [node.name for node in plan.nodes if node.role_name in OUTSIDE_ROLES and node.name not in seen]


def _blackouts(profile: Profile, end: float) -> Iterator[tuple[float, float | None]]:
    """Yields the start and end of each period in which a link loses every packet. The last may not end."""
    steps = (time for phase in profile.phases if isinstance(phase.loss, Steps) for time in phase.loss.times)
    since = math.inf
    for time in sorted(t for t in {0.0, *steps, *(start for start, _ in profile.later)} if t < end):
        loss = profile.at(time).loss
        if (isinstance(loss, Constant | Steps) and loss.at(time) >= 1) or profile.at(time).corrupt >= 1:
            since = min(since, time)
        elif since < time:
            yield since, time
            since = math.inf
    if since < math.inf:
        yield since, None


def drain_counts(plan: Plan) -> Iterator[float]:
    """Yields the times in the drain at which traffic is counted: often at first, and then more seldom."""
    looks = 1
    while looks * DRAIN_LOOK < plan.drain:
        yield plan.duration + looks * DRAIN_LOOK
        if looks < 25:
            looks += 1
        elif looks < 300:
            looks += 5
        else:
            looks += 25


def reroute_record(now: float, controller: str, why: str) -> str:
    return ledger.encode(now, "decision", node=controller, what="reroute", why=why)


def traffic_record(
    now: float, node: str, counts: Iterable[int], *, warmup: bool, since: float | None = None
) -> str:
    """Returns a node's record. In the drain, `since` is when traffic was last counted."""
    facts = dict(zip(("packets", "bytes", "packets_in", "bytes_in"), counts, strict=True))
    interval = {} if since is None else {"since": round(since, 6)}
    return ledger.encode(now, "traffic", node=node, **facts, warmup=warmup, **interval)


def in_flight_records(now: float, hops: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Yields a record for each two hosts between which data is still on its way."""
    return (ledger.encode(now, "data_in_flight", source=a, target=b) for a, b in sorted(set(hops)))


def link_record(
    now: float, source: str, target: str, packets: int, dropped: int, overflowed: int | None, **more: int
) -> str:
    facts = {"source": source, "target": target, "packets": packets, "dropped": dropped}
    return ledger.encode(now, "link", **facts, overflowed=overflowed, **more)
