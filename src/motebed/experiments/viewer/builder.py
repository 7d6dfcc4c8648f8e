"""Gathers what the page of a finished run and that of a live one have in common."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from motebed.experiments.viewer.channels import channels_of
from motebed.experiments.viewer.charts import Charts
from motebed.experiments.viewer.page_data import Packet, PageData
from motebed.experiments.viewer.passages import Passages
from motebed.experiments.viewer.places import Places
from motebed.experiments.viewer.reading import Reading
from motebed.experiments.viewer.rows import packet_row
from motebed.experiments.viewer.windows import Latest, Windows
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.folder import RunFolder
from motebed.results.ledger_reader import Record
from motebed.scenario.plan import Plan


class Builder:
    """Reads a run, and keeps the packets of its `window` and the traces of the messages in `told`."""

    def __init__(
        self,
        plan: Plan,
        folder: RunFolder,
        window: Windows[Decoded] | Latest[Decoded],
        width: float,
        told: Sequence[str] = (),
    ) -> None:
        self.reading = Reading(plan, folder, told, self._take)
        self.reading.tally.on_first_arrival = self._delivered
        self.charts = Charts(plan, width)
        self.window = window
        self.passages: Passages | None = None
        self._places = Places(plan, folder, self.reading.history.places)
        self._channels = channels_of(plan, self.reading.history.places)
        self._start = 0.0

    def catch_up(self) -> Iterator[None]:
        """Reads what is new, and yields after each packet."""
        for packet in self.reading.new_packets():
            began = packet.record.times[0]
            self._start = began if began < self._start else self._start
            self.charts.add_packet(packet)
            self.window.add(began, packet)
            yield

    def rows(self, packets: Sequence[Decoded]) -> list[Packet]:
        return [packet_row(each, self.reading.history.places, self.reading.end) for each in packets]

    def data(self, title: str, subtitle: str, packets: list[Packet]) -> PageData:
        """Returns the data of a run that has no verdict yet."""
        history, end = self.reading.history, self.reading.end
        note = f"The last {history.left_out:,} faults and changes of connection are left out."
        is_whole = len(self.window.kept()) == self.window.seen
        return PageData(
            title=title,
            subtitle=subtitle,
            verdict="running",
            expectations=[],
            notes=[note] if history.left_out else [],
            start=self._start,
            end=end,
            has_packets=True,
            windows=[(self._start, end)] if is_whole else self.window.spans(),
            places=self._places.places(history.of_nodes),
            links=self._places.links(),
            events=sorted(history.events, key=attrgetter("time")),
            states=sorted(history.states, key=_time),
            link_states=sorted(history.link_states, key=_time),
            connections=sorted(history.connections, key=_time),
            routes=history.routes,
            packets=packets,
            charts=self.charts.charts(end),
            losses=[],
            losses_in_all=0,
            stories={},
            channels=self._channels,
            jams=history.jams,
        )

    def _take(self, record: Record) -> None:
        self.charts.add_record(record)
        if self.passages:
            self.passages.add(record)

    def _delivered(self, record: Record, sent_at: float) -> None:
        self.charts.add_delivery(record, sent_at)


def _time(change: tuple[float, int, object]) -> float:
    return change[0]
