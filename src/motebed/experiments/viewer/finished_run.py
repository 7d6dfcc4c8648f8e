"""Makes the page's data for a run that has ended."""

from collections import defaultdict
from collections.abc import Iterator
from heapq import nsmallest
from operator import attrgetter

from motebed.collector import rare_collections
from motebed.experiments.viewer import page_data
from motebed.experiments.viewer.builder import Builder
from motebed.experiments.viewer.page_data import Packet, PageData
from motebed.experiments.viewer.passages import Passages
from motebed.experiments.viewer.rows import message_row
from motebed.experiments.viewer.stored_run import StoredRun
from motebed.experiments.viewer.story import Story
from motebed.experiments.viewer.ways import Death
from motebed.experiments.viewer.windows import Windows
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.bins import round_width
from motebed.results.folder import RunFolder
from motebed.results.losses import Loss

MOST_PACKETS = 20_000
_MOST_LOSSES = 200
_LONGEST_NOTE = 600
_ARRIVALS = ("delivered", "duplicates", "misdelivered", "untracked")


@rare_collections()
def page_of(
    run: StoredRun,
    around: float | None = None,
    why_unrecorded: str = "it was not recorded",
    most: int = MOST_PACKETS,
) -> PageData:
    """Returns the data. Of more than `most` packets it keeps those `around` a time, or else `_moments`."""
    result, has_packets = run.result, run.folder.packets.exists()
    listed = nsmallest(_MOST_LOSSES, run.losses(), key=attrgetter("sent_at"))
    times = _moments(run, listed) if around is None else [around]
    window = Windows[Decoded](most, count_packets(run.folder), times)
    builder = Builder(run.plan, run.folder, window, _width(run), [loss.message for loss in listed])
    if not has_packets:
        arrivals = sum(int(result.metrics.get(name) or 0) for name in _ARRIVALS)
        builder.passages = Passages(builder.reading, most, arrivals, times)
    for _ in builder.catch_up():
        pass
    builder.reading.tally.close()
    stories, count = _stories(run, builder)
    deaths = {
        (loss.message, loss.receiver): death for each in stories.values() for loss, death in each.deaths
    }
    dead = [(loss, deaths[loss.message, loss.receiver]) for loss in listed if loss.message in stories]

    data = builder.data(run.scenario, run.about, _rows(builder, dead, stories))
    data.verdict, data.expectations, data.has_packets = result.verdict, expectations_of(run), has_packets
    data.stories = {message: story.steps for message, story in stories.items()}
    data.losses, data.losses_in_all = [_loss_row(builder, *each) for each in dead], count
    shown = builder.passages.window if builder.passages else window
    if shown.seen > len(shown.kept()):
        data.windows = shown.spans()
    notes = [*result.problems, *_left_out(shown.seen, data, why_unrecorded), *data.notes, *result.notices]
    data.notes = [note if len(note) <= _LONGEST_NOTE else f"{note[:_LONGEST_NOTE]}…" for note in notes]
    return data


def expectations_of(run: StoredRun) -> list[tuple[str, bool]]:
    judged = run.result.expectations if run.result.is_conclusive else []
    return [(f"{each.expect} ({each.found})", each.holds) for each in judged]


def count_packets(folder: RunFolder) -> int:
    if not folder.packets.exists():
        return 0
    with folder.packets.open("rb") as file:
        return sum(chunk.count(b"\n") for chunk in iter(lambda: file.read(1 << 20), b""))


def _moments(run: StoredRun, losses: list[Loss]) -> list[float]:
    """Returns the times of the start, the first two faults, the first decision and the first loss."""
    timeline = run.result.timeline
    faults = dict.fromkeys(each.t for each in timeline if each.is_fault and not each.what.endswith(" ends"))
    decisions = [each.t for each in timeline if not each.is_fault]
    return [0.0, *list(faults)[:2], *decisions[:1], *(loss.sent_at for loss in losses[:1])]


def _width(run: StoredRun) -> float:
    """Returns the width in which rates are counted. A shell, or a run that was cut short, ends early."""
    metrics = run.result.metrics
    length = min(run.plan.duration, 2 * (metrics.get("completion_time") or 30))
    return round_width(length, int(metrics.get("sent") or 0))


def _stories(run: StoredRun, builder: Builder) -> tuple[dict[str, Story], int]:
    """Returns the story of each traced message, and the number of all losses, which it adds to the charts."""
    traces, count = builder.reading.traces, 0
    losses: defaultdict[str, list[Loss]] = defaultdict(list)
    for loss in run.losses():
        count += 1
        builder.charts.add_loss(loss.sent_at)
        if loss.message in traces:
            losses[loss.message].append(loss)
    tell = builder.reading.storyteller.tell
    return {message: tell(each, losses[message]) for message, each in traces.items() if each.records}, count


def _rows(builder: Builder, dead: list[tuple[Loss, Death]], stories: dict[str, Story]) -> list[Packet]:
    """Returns the rows of the window, and those that the stories tell of."""
    if builder.passages:
        places = builder.reading.history.places
        passages = builder.passages.with_losses(dead)
        return [message_row(number, each, places) for number, each in enumerate(passages, 1)]
    told = {step.packet for story in stories.values() for step in story.steps}
    told |= {death.packet for _, death in dead}
    traced = (
        each for traces in builder.reading.traces.values() for each in traces.packets if each.number in told
    )
    kept = {packet.number: packet for packet in (*builder.window.kept(), *traced)}
    return builder.rows([kept[number] for number in sorted(kept)])


def _loss_row(builder: Builder, loss: Loss, death: Death) -> page_data.Loss:
    places = builder.reading.history.places
    where = death.time, places[death.place], places.get(death.towards or ""), death.packet
    return page_data.Loss(loss.message, loss.receiver, loss.sent_at, loss.cause, loss.why, *where)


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
