"""Works out which way a message was to take, and where on it a lost one died."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from motebed.controller.network.forwarding import plan_forwarding
from motebed.engines.links import why_lost
from motebed.experiments.viewer.history import History
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.causes.cause import Cause
from motebed.results.causes.incidents import moment
from motebed.results.layout import Layout
from motebed.results.ledger import split_id
from motebed.results.ledger_reader import Record
from motebed.results.losses import Loss
from motebed.results.packet_log import ARRIVED
from motebed.scenario.plan import Plan

_IN_THE_NETWORK = {
    *(Cause.LINK_LOSS, Cause.LINK_OVERFLOW, Cause.LINK_DOWN, Cause.CORRUPTED, Cause.TOO_LARGE, Cause.GAVE_UP),
    *(Cause.NAT_TIMEOUT, Cause.NAT_REBIND, Cause.NAT_BLOCKED, Cause.POWER_OFF, Cause.CONNECTION_RESET),
    Cause.UNDER_WAY,
}
_AT_THE_BROKER = {Cause.NOT_SUBSCRIBED, Cause.EXPIRED, Cause.SESSION_EXPIRED}


@dataclass
class Traces:
    """Holds all that a run recorded of one message."""

    message: str
    warmup: float = 0.0
    records: list[Record] = field(default_factory=list)
    packets: list[Decoded] = field(default_factory=list)

    @property
    def sender(self) -> str:
        return split_id(self.message)[0]

    @property
    def sent(self) -> Record | None:
        return next((record for record in self.records if record.event == "sent"), None)

    @property
    def why_not_owed(self) -> str:
        is_early = self.sent and self.sent.t < self.warmup
        return "it was sent in the warm-up" if is_early else "no node wanted its topic when it was sent"

    def receivers(self) -> list[str]:
        """Returns the nodes at which it arrived."""
        return list(dict.fromkeys(record.node for record in self.records if record.event == "received"))


@dataclass(frozen=True)
class Death:
    time: float
    place: str
    towards: str | None = None
    packet: int | None = None
    is_certain: bool = True
    """False if the place is only the last at which the message was seen."""


class Ways:
    def __init__(self, plan: Plan, layout: Layout, history: History) -> None:
        self._network = plan.network
        self._layout = layout
        self._history = history
        self._hosts = {host.name: host for host in plan.network.hosts}
        self._forwarding = plan_forwarding(plan.network)

    def stops(self, sent: Record | None, receiver: str, at: float | None = None) -> list[str]:
        """Returns the nodes from a message's sender to one receiver, as the ledger has declared them."""
        if sent is None:
            return []
        layout, time = self._layout, sent.t if at is None else at
        stops = layout.upstream(sent.node, sent.broker or sent.to, time)
        if sent.broker and (wanted := layout.wanted.get(receiver)):
            reach = layout.reach(sent.broker, sent.topic)
            stops += layout.downstream(receiver, reach if reach in wanted else next(iter(wanted)), time)
        known = [name for name in (*stops, receiver) if name in self._hosts]
        return [name for name, following in pairwise([*known, None]) if name and name != following]

    def through_switches(self, stops: list[str]) -> list[str]:
        """Returns these nodes with the switches between them, on the paths from before any fault."""
        path = stops[:1]
        for source, target in pairwise(stops):
            path += self._forwarding.path(self._hosts[source], self._hosts[target])[1:]
        return path

    def planned(self, traces: Traces, receiver: str) -> list[str]:
        return self.through_switches(self.stops(traces.sent, receiver))

    def packets_for(self, traces: Traces, receivers: Collection[str]) -> list[Decoded]:
        """Returns the message's packets, less those of its other receivers."""
        wanted = {node for receiver in receivers for node in self._layout.nodes_of(receiver)}
        passing = {each.record.path[0] for each in traces.packets if traces.message in each.carries}
        addressed = {record.to for record in traces.records if record.event == "sent"}
        others = {*self._layout.wanted, *addressed, *traces.receivers()} - wanted - passing - {traces.sender}
        return [each for each in traces.packets if others.isdisjoint((each.record.path[0], each.target))]

    def death(self, traces: Traces, loss: Loss) -> Death:
        """Returns where and when a message was lost to one receiver, as far as the records show."""
        packets = self.packets_for(traces, [loss.receiver])
        carrying = [each for each in packets if loss.message in each.carries]
        if loss.cause in _IN_THE_NETWORK and (death := self._on_a_link(traces, loss, carrying)):
            return death
        last = carrying[-1].number if carrying else None
        for record in reversed(traces.records):
            if record.event == "dropped" and record.to in (None, loss.receiver) and record.why in loss.why:
                return Death(record.t, record.node, None, last)
        if loss.cause == Cause.SENDER_DIED:
            return Death(max(loss.sent_at, self._blamed_at(loss.sender, loss)), loss.sender, None, last)
        death = self._furthest(packets, loss) or self._without_packets(traces, loss)
        onward = [each for each in carrying if each.record.path[0] == death.place]
        if onward and (later := self._on_a_link(traces, loss, onward)):
            return later
        sent = traces.sent
        expiry = sent.t + sent.expiry if sent and sent.expiry and loss.cause == Cause.EXPIRED else 0.0
        blamed_at = self._blamed_at(death.place, loss) if death.is_certain else 0.0
        return replace(death, time=max(death.time, expiry, blamed_at), packet=last)

    def _furthest(self, packets: list[Decoded], loss: Loss) -> Death | None:
        """Returns the end of the last leg that it covered for the first time, as of its last packet there."""
        arrived = [each for each in packets if each.record.fate == ARRIVED]
        legs = [(each.record.path[0], each.record.path[-1]) for each in arrived]
        carried = [leg for leg, each in zip(legs, arrived, strict=True) if loss.message in each.carries]
        if not carried:
            return None
        furthest = list(dict.fromkeys(carried))[-1]
        times = (each.record.times[-1] for leg, each in zip(legs, arrived, strict=True) if leg == furthest)
        return Death(max(times), furthest[1])

    def _without_packets(self, traces: Traces, loss: Loss) -> Death:
        """Returns the place that the ledger points to, where no packet shows the message arrive anywhere."""
        stops, sent = self.stops(traces.sent, loss.receiver), traces.sent
        time = next((record.t for record in traces.records if record.event == "acknowledged"), loss.sent_at)
        if loss.cause in _AT_THE_BROKER and sent and sent.broker:
            return Death(time, self._layout.upstream(loss.sender, sent.broker, sent.t)[-1])
        return Death(time, stops[1] if loss.acked and len(stops) > 1 else loss.sender, is_certain=False)

    def _on_a_link(self, traces: Traces, loss: Loss, carrying: list[Decoded]) -> Death | None:
        """Returns the place of the last lost packet that no later one made up for."""
        for packet in reversed(carrying):
            record = packet.record
            if record.fate != ARRIVED and not _is_made_up_for(packet, carrying):
                return Death(record.ended or record.times[-1], record.path[-1], record.towards, packet.number)
        for lost in reversed(traces.records) if not carrying else ():
            if lost.event == "packet_lost" and lost.why in loss.why and (hop := self._hops.get(lost.why)):
                return Death(lost.t, *hop)
        return None

    def _blamed_at(self, node: str, loss: Loss) -> float:
        """Returns when the fault that lost.csv blames struck this node, or 0 if it blames none there."""
        faults = (each for each in self._history.happenings if each.event == "fault" and node in each.names)
        return next((each.time for each in faults if moment(each.time) in loss.why), 0.0)

    @cached_property
    def _hops(self) -> dict[str, tuple[str, str]]:
        """Returns each direction of a link, by the words in which the ledger tells of its losses."""
        causes = Cause.LINK_LOSS, Cause.LINK_OVERFLOW, Cause.LINK_DOWN
        return {why_lost(cause, (a, b)): (a, b) for a, b, _ in self._network.directions() for cause in causes}


def _is_made_up_for(lost: Decoded, packets: list[Decoded]) -> bool:
    """Says whether another packet brought the same bytes to the same node."""

    def covers(other: Decoded) -> bool:
        if lost.segment and other.segment and lost.segment.connection == other.segment.connection:
            return other.segment.seq <= lost.segment.seq and lost.segment.end <= other.segment.end
        return len(other.record.data) == len(lost.record.data) or bool(lost.segment)

    ends = lost.record.path[0], lost.target
    return any(
        each.record.fate == ARRIVED and (each.record.path[0], each.target) == ends and covers(each)
        for each in packets
    )
