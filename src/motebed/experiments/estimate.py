"""Estimates a study's messages and the size of its results, from each plug-in's forecasts."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache

from motebed.bridges import spread
from motebed.nodes.bridging import bridges_among
from motebed.nodes.forecast import Forecast, Outline, Sends
from motebed.nodes.plugin import resolved
from motebed.nodes.role import CONTROLLER_ROLE
from motebed.results.ledger import encode
from motebed.scenario.plan import Plan
from motebed.topics import FilterIndex, split_share

_BLOCK = 4096
# A run's folder and its small files take a block each.
_BLOCKS_A_RUN = 7
# The records of a node's set-up and its row of nodes.csv.
_LEDGER_A_NODE, _TABLES_A_NODE = 330, 150
_LOG_LINE = 20
# A record of a drop or of a lost packet, and a row of lost.csv, each with its reason.
_BYTES_A_LOSS = 300
# A capture's own header, Ethernet, IP and TCP.
_FRAMING = 82


@dataclass
class Estimate:
    """Holds what some runs will come to, if no node is stopped and nothing is lost. Sizes are in bytes."""

    messages: float = 0
    arrivals: float = 0
    ledger: float = 0
    other_files: float = 0
    """Logs, tables and the copies of the user's files."""
    packets: float = 0
    """What a capture of every node's link would hold."""
    unknown: dict[str, None] = field(default_factory=dict)
    """The nodes and groups whose traffic cannot be estimated, and is left out."""

    @property
    def size(self) -> float:
        return self.ledger + self.other_files

    @property
    def size_with_losses(self) -> float:
        """Returns the size if every message is lost."""
        return self.size + self.arrivals * _BYTES_A_LOSS

    def add(self, other: "Estimate") -> None:
        self.messages += other.messages
        self.arrivals += other.arrivals
        self.ledger += other.ledger
        self.other_files += other.other_files
        self.packets += other.packets
        self.unknown |= other.unknown


def estimate(plans: Iterable[Plan]) -> Estimate:
    """Returns the estimate for all these runs together."""
    total, by_traffic, last = Estimate(), dict[str, Estimate](), None
    for plan in plans:
        if plan.nodes is not last:
            # Most sweeps vary only links and faults, and their points need one forecast between them.
            nodes = {name: {**keys, "link": None} for name, keys in plan.expanded["nodes"].items()}
            last, key = plan.nodes, json.dumps([plan.duration, nodes])
            if key not in by_traffic:
                by_traffic[key] = _of_run(plan)
        total.add(by_traffic[key])
        total.other_files += sum(len(content) + _BLOCK for content in plan.files.values())
    return total


def _of_run(plan: Plan) -> Estimate:
    overlays = {broker: brokers[0] for brokers in plan.overlays() for broker in brokers}
    run = Outline(plan.peers(), plan.duration, cache(plan.members), overlays)
    forecasters = {
        role: resolved(each.plugin.forecast)
        for each in plan.plugins()
        for role in each.plugin.roles
        if each.plugin.forecast
    }
    count = len(plan.nodes)
    whole = Estimate(ledger=count * _LEDGER_A_NODE, other_files=_BLOCKS_A_RUN * _BLOCK)
    whole.other_files += count * _TABLES_A_NODE
    forecasts = {}
    for name, node in run.nodes.items():
        if node.role in forecasters and (forecast := forecasters[node.role](name, run)):
            forecasts[name] = forecast
        elif node.role != CONTROLLER_ROLE:
            whole.unknown[node.group] = None
    audiences = _Audiences(run, forecasts, overlays)
    for name, forecast in forecasts.items():
        whole.ledger += forecast.more_bytes
        whole.other_files += _BLOCK if forecast.has_log else 0
        for sends in forecast.sends:
            whole.add(_of_messages(name, sends, audiences.of(sends), plan.duration))
    return whole


def _of_messages(
    sender: str, sends: Sends, audience: Mapping["_Receivers", int], duration: float
) -> Estimate:
    """Returns the estimate for one node's messages, by the records of one from the middle of the run."""
    message, time = f"{sender}/{sends.messages / 2:.0f}", duration // 2 + 0.123456
    where = {"to": sends.to} if sends.to else {"broker": sends.broker, "topic": sends.topic}

    def record(event: str, node: str, **facts: object) -> int:
        return len(encode(time, event, node=node, id=message, **facts))

    ledger = record("generated", sender) + record("sent", sender, **where, ack=sends.is_acknowledged)
    ledger += sends.more_bytes + (record("acknowledged", sender) if sends.is_acknowledged else 0)
    received = record("received", "")
    ledger += sum(number * (received + len(each.example)) for each, number in audience.items())
    logs = sum(number for each, number in audience.items() if each.is_logged) * (_LOG_LINE + len(sends.topic))
    arrivals = sum(audience.values())
    packets = (1 + arrivals) * (sends.size + len(sends.topic) + 2 * _FRAMING)
    count = sends.messages
    return Estimate(count, count * arrivals, count * ledger, count * logs, count * packets)


@dataclass(frozen=True)
class _Receivers:
    """Stands for the members of a group, or for a shared subscription."""

    name: str
    example: str
    """The name of one of them."""
    most: int = 1
    is_logged: bool = False


class _Audiences:
    """Counts who gets a message. It counts by group, so that a fleet with one filter is one entry."""

    def __init__(self, run: Outline, forecasts: Mapping[str, Forecast], overlays: Mapping[str, str]) -> None:
        self._overlays = overlays
        self._bridges = bridges_among(run.nodes)
        self._filters: defaultdict[str, FilterIndex[_Receivers]] = defaultdict(FilterIndex)
        self._holders: Counter[tuple[str, _Receivers, str]] = Counter()
        for name, forecast in forecasts.items():
            group = run.nodes[name].group
            for wants in forecast.wants:
                members, is_shared = run.members(group), split_share(wants.topic_filter)[0] is not None
                label, most = (wants.topic_filter, 1) if is_shared else (group, len(members))
                example = "" if is_shared else members[len(members) // 2]
                receivers, reach = (
                    _Receivers(label, example, most, wants.is_logged),
                    self._reach(wants.broker),
                )
                self._filters[reach].add(receivers, wants.topic_filter)
                self._holders[reach, receivers, wants.topic_filter] += 1

    def of(self, sends: Sends) -> dict[_Receivers, int]:
        if sends.to:
            return {_Receivers(sends.to, sends.to): 1}
        found: Counter[_Receivers] = Counter()
        for stop in spread(self._bridges, sends.broker, sends.topic, self._reach):
            reach = self._reach(stop.broker)
            for receivers, topic_filter in self._filters[reach].matching(stop.topic):
                found[receivers] += self._holders[reach, receivers, topic_filter]
        # A node with several filters that match is one receiver.
        return {receivers: min(number, receivers.most) for receivers, number in found.items()}

    def _reach(self, broker: str, topic: str = "") -> str:
        return self._overlays.get(broker, broker)
