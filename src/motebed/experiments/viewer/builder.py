"""Makes the page's data from a run's folder, once the run has ended or again and again while it goes on."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from heapq import nsmallest
from itertools import islice
from operator import attrgetter

from motebed.experiments.viewer import page_data
from motebed.experiments.viewer.charts import Charts
from motebed.experiments.viewer.page_data import Packet, PageData
from motebed.experiments.viewer.passages import Passages
from motebed.experiments.viewer.places import Places
from motebed.experiments.viewer.reading import Reading
from motebed.experiments.viewer.rows import message_row, packet_row
from motebed.experiments.viewer.stored_run import StoredRun
from motebed.experiments.viewer.windows import Latest, Windows
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.bins import round_width
from motebed.results.folder import RunFolder
from motebed.results.ledger_reader import Record
from motebed.results.losses import Loss
from motebed.scenario.plan import Plan

MOST_PACKETS = 20_000
MOST_LIVE_PACKETS = 2000
MOST_LOSSES = 200
_MOST_PACKETS_A_STORY = 40
_MOST_FAULTS_SHOWN = 2


class _Builder:
    """Holds what the page of a finished run and that of a live one have in common."""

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
        notes = [f"The last {history.left_out:,} faults and changes of connection are left out."] * bool(
            history.left_out
        )
        is_whole = len(self.window.kept()) == self.window.seen
        return PageData(
            title=title,
            subtitle=subtitle,
            verdict="running",
            expectations=[],
            notes=notes,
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
        )

    def _take(self, record: Record) -> None:
        self.charts.add_record(record)
        if self.passages:
            self.passages.add(record)

    def _delivered(self, record: Record, sent_at: float) -> None:
        self.charts.add_delivery(record, sent_at)


def _time(change: tuple[float, int, object]) -> float:
    return change[0]


class LivePage:
    """Follows a run that is going on, and keeps its latest packets."""

    def __init__(self, plan: Plan, folder: RunFolder, title: str) -> None:
        self._builder = _Builder(plan, folder, Latest(MOST_LIVE_PACKETS), 1.0)
        self._title = title
        self._folder = folder
        self._unread: Iterator[None] = iter(())

    def catch_up(self, most: int) -> bool:
        """Reads up to that many new packets, and says whether there were no more."""
        if not self._folder.ledger.exists():
            return True
        for unread in (self._unread, None):
            self._unread = unread or self._builder.catch_up()
            if (most := most - sum(1 for _ in islice(self._unread, most))) == 0:
                return False
        return True

    def data(self) -> PageData:
        window = self._builder.window
        data = self._builder.data(self._title, "live", self._builder.rows(window.kept()))
        data.notes.insert(
            0, "Lost messages are listed when the run has ended. Until then a lost packet ends in a cross."
        )
        if window.seen > len(data.packets):
            data.notes.append(f"It shows the latest {len(data.packets):,} of {window.seen:,} packets.")
        return data

    def last_data(self, run: StoredRun) -> PageData:
        """Returns the whole page of a short run. A long one only gains its verdict."""
        if _lines_in(run.folder) <= MOST_PACKETS:
            return page_of(run)
        data = self.data()
        data.verdict, data.expectations = run.result.verdict, _expectations(run)
        data.losses_in_all = sum(1 for _ in run.losses())
        data.notes = [
            "The run has ended. For its lost messages, write its whole page with motebed view.",
            *data.notes[1:],
        ]
        return data


def _expectations(run: StoredRun) -> list[tuple[str, bool]]:
    judged = run.result.expectations if run.result.is_conclusive else []
    return [(f"{each.expect} ({each.found})", each.holds) for each in judged]


def page_of(
    run: StoredRun,
    around: float | None = None,
    why_unrecorded: str = "it was not recorded",
    most: int = MOST_PACKETS,
) -> PageData:
    """Returns the data of a run that has ended. Of more than `most` packets, it keeps those `around` a time.

    By default they are those around the start, the first faults and the first loss.
    """
    result, has_packets = run.result, run.folder.packets.exists()
    listed = nsmallest(MOST_LOSSES, run.losses(), key=attrgetter("sent_at"))
    faults = [each.t for each in result.timeline if each.is_fault and not each.what.endswith(" ends")]
    times = [0.0, *list(dict.fromkeys(faults))[:_MOST_FAULTS_SHOWN], *(loss.sent_at for loss in listed[:1])]
    times = times if around is None else [around]
    length = (
        run.plan.duration if run.plan.duration < 86400 * 300 else result.metrics.get("completion_time") or 60
    )
    width = round_width(length, int(result.metrics.get("sent") or 0))
    window = Windows[Decoded](most, _lines_in(run.folder), times)
    builder = _Builder(run.plan, run.folder, window, width, [loss.message for loss in listed])
    if not has_packets:
        arrivals = sum(int(result.metrics.get(name) or 0) for name in _ARRIVALS)
        builder.passages = Passages(builder.reading, most, arrivals, times)
    for _ in builder.catch_up():
        pass
    of_message: defaultdict[str, list[Loss]] = defaultdict(list)
    count = 0
    for count, loss in enumerate(run.losses(), 1):  # noqa: B007
        builder.charts.add_loss(loss.sent_at)
        if loss.message in builder.reading.traces:
            of_message[loss.message].append(loss)

    traces, places = builder.reading.traces, builder.reading.history.places
    stories = {
        key: builder.reading.storyteller.tell(each, of_message[key])
        for key, each in traces.items()
        if each.records
    }
    deaths = {
        (loss.message, loss.receiver): death for story in stories.values() for loss, death in story.deaths
    }
    dead = [(loss, deaths[loss.message, loss.receiver]) for loss in listed if loss.message in stories]
    if builder.passages:
        passages = builder.passages.with_losses(dead)
        rows = [message_row(number, each, places) for number, each in enumerate(passages, 1)]
    else:
        told = (packet for each in traces.values() for packet in each.packets[:_MOST_PACKETS_A_STORY])
        kept = {packet.number: packet for packet in (*window.kept(), *told)}
        rows = builder.rows([kept[number] for number in sorted(kept)])
    data = builder.data(run.scenario, run.about, rows)
    data.verdict, data.has_packets, data.losses_in_all = result.verdict, has_packets, count
    data.expectations = _expectations(run)
    data.stories = {message: story.steps for message, story in stories.items()}
    data.losses = [
        page_data.Loss(
            *(loss.message, loss.receiver, loss.sent_at, loss.cause, loss.why),
            *(death.time, places[death.place], places.get(death.towards or ""), death.packet),
        )
        for loss, death in dead
    ]
    shown = builder.passages.window if builder.passages else window
    if shown.seen > len(shown.kept()):
        data.windows = shown.spans()
    data.notes = [*result.problems, *_left_out(shown.seen, data, why_unrecorded), *data.notes]
    data.notes += [
        notice[0].upper() + notice[1:] if notice.startswith("the ") else notice for notice in result.notices
    ]
    return data


_ARRIVALS = ("delivered", "duplicates", "misdelivered", "untracked")


def _lines_in(folder: RunFolder) -> int:
    if not folder.packets.exists():
        return 0
    with folder.packets.open("rb") as file:
        return sum(chunk.count(b"\n") for chunk in iter(lambda: file.read(1 << 20), b""))


def _left_out(seen: int, data: PageData, why_unrecorded: str) -> Iterator[str]:
    if not data.has_packets:
        yield (
            f"The run has no packets: {why_unrecorded}. Each arrow is a message, on the way that "
            "was planned for it, and its time is spread evenly over the links."
        )
    if data.windows != [(data.start, data.end)]:
        spans = ", ".join(f"from {start:.3f} s to {end:.3f} s" for start, end in data.windows)
        things = "packets" if data.has_packets else "arrivals"
        yield (
            f"The page holds {len(data.packets):,} of the run's {seen:,} {things}: all those {spans}, "
            "and those of the lost messages that it lists. The charts cover the whole run. "
            "For another stretch, add --at TIME to motebed view."
        )
