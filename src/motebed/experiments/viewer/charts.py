"""Gathers the page's charts from the ledger and the packets: rates, latency, links, queues and timeouts."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from heapq import heappop, heappush
from itertools import pairwise
from random import Random
from typing import Literal

from motebed.experiments.viewer.page_data import Chart, Series
from motebed.experiments.viewer.series import Extremes, Rates
from motebed.experiments.viewer.tcp_timeouts import TcpTimeouts
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.causes.cause import Cause
from motebed.results.ledger_reader import Record
from motebed.results.packet_log import ARRIVED
from motebed.scenario.plan import Plan
from motebed.topologies.curves import Constant
from motebed.topologies.link import ZERO, Pipe, Profile

Hop = tuple[str, str]

_MOST_SERIES = 12
_MOST_POINTS, _MOST_LATENCIES = 600, 3000
_THINNED = " Of many points, the lowest and the highest of each stretch are drawn."


class _Queue:
    """Finds how many packets wait for a link's transmitter, by passing them through the link model again."""

    def __init__(self, profile: Profile) -> None:
        def bare(phase: Profile) -> Profile:
            return Profile(rate=phase.rate)

        self.lengths = Extremes(_MOST_POINTS)
        later = tuple((start, bare(phase)) for start, phase in profile.later)
        self._pipe = Pipe(replace(bare(profile), later=later), Random(0))
        self._departures: deque[float] = deque()
        self._entries: list[tuple[float, int]] = []

    def add(self, time: float, size: int, now: float) -> None:
        """Takes a packet that entered at `time`. None that comes later has entered before `now`."""
        heappush(self._entries, (time, size))
        self.advance(now)

    def advance(self, now: float) -> None:
        while self._entries and self._entries[0][0] <= now:
            time, size = heappop(self._entries)
            self._depart(time)
            self._departures.append(time + (self._pipe.transit(time, size) or 0.0))
            # The packet on the transmitter takes no place in the queue.
            self.lengths.add(time, len(self._departures) - 1)
        self._depart(now)

    def _depart(self, now: float) -> None:
        while self._departures and self._departures[0] <= now:
            time = self._departures.popleft()
            if self._departures:
                self.lengths.add(time, len(self._departures) - 1)


class Charts:
    def __init__(self, plan: Plan, width: float) -> None:
        """Takes the `width` of the stretches in which rates are counted."""
        self._messages = Rates(width, "sent", "delivered", "lost, when sent")
        self._packets = Rates(width, "sent", "sent again", "lost")
        self._groups = {node.name: node.group for node in plan.nodes}
        self._latencies: defaultdict[str, Extremes] = defaultdict(partial(Extremes, _MOST_LATENCIES))
        self._timeouts: defaultdict[str, Extremes] = defaultdict(partial(Extremes, _MOST_POINTS))
        self._tcp = TcpTimeouts(self._tcp_timeout)
        self._clients = {node.name for node in plan.nodes if not node.role.serves} - {plan.controller}
        self._profiles = {
            (a, b): profile for a, b, profile in plan.network.directions() if not profile.is_ideal
        }
        self._transits = {hop: Extremes(_MOST_POINTS) for hop in self._most_telling()[:_MOST_SERIES]}
        self._queues = {
            hop: _Queue(profile) for hop, profile in self._profiles.items() if profile.ever_has_rate
        }

    def add_record(self, record: Record) -> None:
        if record.event == "sent":
            self._messages.add("sent", record.t)
        elif record.event in ("acknowledged", "retransmitted") and record.rto:
            self._timeouts[record.node].add(record.t, record.rto)

    def add_delivery(self, record: Record, sent_at: float) -> None:
        self._messages.add("delivered", record.t)
        self._latencies[self._groups[record.node]].add(sent_at, record.t - sent_at)

    def add_loss(self, sent_at: float) -> None:
        self._messages.add("lost, when sent", sent_at)

    def add_packet(self, packet: Decoded) -> None:
        record = packet.record
        path, times = record.path, record.times
        if not record.is_copy:
            self._packets.add("sent again" if packet.is_retransmission else "sent", times[0])
        if record.fate not in (ARRIVED, Cause.UNDER_WAY):
            self._packets.add("lost", record.ended or times[-1])
        if packet.segment:
            self._tcp.add(packet)
        if times[0] < 0:
            return
        for position, hop in enumerate(pairwise(path)):
            if transits := self._transits.get(hop):
                transits.add(times[position], times[position + 1] - times[position])
            if queue := self._queues.get(hop):
                queue.add(times[position], len(record.data), times[0])
        if record.fate == Cause.UNDER_WAY and (queue := self._queues.get((path[-1], record.towards or ""))):
            queue.add(times[-1], len(record.data), times[0])

    def charts(self, end: float) -> list[Chart]:
        """Returns the charts that have anything to show, up to that time."""
        return [chart for chart in self._all(end) if any(series.times for series in chart.series)]

    def _all(self, end: float) -> Iterator[Chart]:
        counted = f"Counted by {self._messages.width:g} s. A message is delivered once to each receiver."
        yield Chart("Messages", "per second", "steps", counted, self._messages.series(end))
        note = "Each dot is a message, at the time it was sent, by its receiver."
        yield _chart("Latency", "seconds", "dots", note, self._latencies)
        yield self._asked_delays(end)
        note = "Each dot is a packet, at the time it entered the link. It includes any wait in the queue."
        transits = {_name(hop): each for hop, each in self._transits.items()}
        yield _chart("Time on each link", "seconds", "dots", note, transits, len(self._most_telling()))
        for queue in self._queues.values():
            queue.advance(end)
        queues = sorted(self._queues.items(), key=lambda item: -item[1].lengths.highest)
        note = "The packets that wait for a link's `rate`, worked out from when each entered, and its size."
        yield _chart("Queue lengths", "packets", "steps", note, {_name(hop): q.lengths for hop, q in queues})
        counted = f"Counted by {self._packets.width:g} s."
        yield Chart("Packets", "per second", "steps", counted, self._packets.series(end))
        note = (
            "For CoAP, the timeout that a message's last transmission had. For TCP, what Linux's rule "
            "makes of the round trips in the packets, before any back-off."
        )
        yield _chart("Retransmission timeout (RTO)", "seconds", "steps", note, self._timeouts)

    def _tcp_timeout(self, node: str, time: float, rto: float) -> None:
        if node in self._clients:
            self._timeouts[f"{node} (TCP)"].add(time, rto)

    def _most_telling(self) -> list[Hop]:
        """Returns the directions that take time: first those whose delay varies, and up before down."""
        slow = [
            hop
            for hop, each in self._profiles.items()
            if any(p.delay != ZERO for p in each.phases) or each.ever_has_rate
        ]
        return sorted(slow, key=lambda hop: (not _varies(self._profiles[hop]), hop[1] in self._groups))

    def _asked_delays(self, end: float) -> Chart:
        times = [round(end * step / _MOST_POINTS, 6) for step in range(_MOST_POINTS + 1)]
        alike: defaultdict[object, list[Hop]] = defaultdict(list)
        for hop, profile in self._profiles.items():
            if _varies(profile):
                alike[profile.delay, tuple((start, phase.delay) for start, phase in profile.later)].append(
                    hop
                )
        series = []
        for hops in list(alike.values())[:_MOST_SERIES]:
            profile, others = self._profiles[hops[0]], f", and {len(hops) - 1:,} alike" if hops[1:] else ""
            delays: list[float | None] = [round(profile.at(time).delay.at(time), 6) for time in times]
            series.append(Series(_name(hops[0]) + others, times, delays))
        note = "What the scenario asks of each link whose delay varies." + _left_out(len(alike))
        return Chart("Delay of each link", "seconds", "line", note, series)


def _varies(profile: Profile) -> bool:
    return not isinstance(profile.delay, Constant) or any(p.delay != profile.delay for p in profile.phases)


def _name(hop: Hop) -> str:
    return f"{hop[0]} to {hop[1]}"


def _left_out(count: int) -> str:
    return f" {_MOST_SERIES} of {count:,} are drawn." if count > _MOST_SERIES else ""


def _chart(
    title: str,
    unit: Literal["seconds", "packets"],
    shape: Literal["steps", "dots"],
    note: str,
    points: Mapping[str, Extremes],
    count: int | None = None,
) -> Chart:
    shown = list(points.items())[:_MOST_SERIES]
    note += _left_out(count or len(points)) + (_THINNED if any(each.is_thinned for _, each in shown) else "")
    series = [each.series(name) for name, each in shown]
    return Chart(title, unit, shape, note.replace("`", ""), [each for each in series if each.times])
