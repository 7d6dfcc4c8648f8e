"""What an engine is, and what it tells whoever runs it."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from motebed.engines.opening import opening_records
from motebed.results import ledger
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

# Between the last node's "ready" and time 0, so that every process hears of the start before it comes.
LEAD = 0.2
# During the drain, how often to ask whether anything is still under way.
DRAIN_LOOK = 0.2
_SETUP_TIMEOUT = 60.0
# A handshake, CONNECT and SUBSCRIBE, with room for TCP's back-off while a slow link holds its SYN.
_SETUP_ROUND_TRIPS = 8


class Watcher(Protocol):
    def phase(self, doing: str) -> None: ...

    def notice(self, text: str) -> None:
        """Something differs from what the user may assume. It is printed and recorded."""

    def environment(self, **facts: object) -> None: ...

    def doubt(self, why: str) -> None:
        """The run cannot be trusted."""

    def advance(self, now: float) -> None:
        """Scenario time has reached `now`."""

    def is_settled(self) -> bool:
        """By the ledger on disk, no message is still under way."""


class Engine(Protocol):
    name: str
    identity: str
    """Runs by engines that differ in this do not belong in one study."""

    def prepare(self, plans: tuple[Plan, ...]) -> None:
        """Raises before anything starts, if these plans cannot run here."""

    def run(self, plan: Plan, folder: RunFolder, watcher: Watcher) -> None:
        """Appends to the folder's ledger. Raises CannotRun; leaves nothing behind however it ends."""


def setup_timeout(plan: Plan, speedup: float = 1.0) -> float:
    """Seconds that nodes get to become ready."""
    return _SETUP_TIMEOUT + _SETUP_ROUND_TRIPS * plan.network.longest_round_trip() / speedup


def opening_record(plan: Plan) -> str:
    return "".join(opening_records(plan))


def drain_counts(plan: Plan) -> Iterator[float]:
    """Yields the times in the drain at which traffic is counted: often at first, and then more seldom."""
    looks = 1
    while looks * DRAIN_LOOK < plan.drain:
        yield plan.duration + looks * DRAIN_LOOK
        looks += 1 if looks < 25 else 5 if looks < 300 else 25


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
