"""Draws the figures of one run."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from motebed.experiments.report import drawing
from motebed.experiments.report.drawing import Picture
from motebed.experiments.report.story import Story
from motebed.results.figure_style import BLUE, GREEN, GREY, ORANGE, RED, graph_layout, shortened
from motebed.results.outages import TimelineEvent

_MOST_VERTICES = 60
_MOST_LABELS = 12
_DECISIONS_MARKED = ("dead", "move", "reroute", "revive", "alive", "no substitute")


def run_pictures(story: Story, timeline: Sequence[TimelineEvent], folder: Path) -> Iterator[Picture]:
    if story.arrivals or story.losses:
        yield _timeline(story, timeline, folder)
    if topology := _topology(story, folder):
        yield topology
    if story.latency_counts:
        yield _latency_distribution(story, folder)
    if asked := _asked_and_measured(story, folder):
        yield asked


def _timeline(story: Story, timeline: Sequence[TimelineEvent], folder: Path) -> Picture:
    figure = drawing.new_figure(10.4, 4.2)
    rates, latencies = figure.subplots(2, sharex=True)
    bins = range(max([*story.arrivals, *story.losses_by_time]) + 1)
    edges = [number * story.bin_width for number in range(len(bins) + 1)]
    for counts, colour, label in (
        (story.arrivals, BLUE, "delivered"),
        (story.losses_by_time, RED, "lost, when sent"),
    ):
        if counts:
            rates.stairs(
                [counts[n] / story.bin_width for n in bins],
                edges,
                fill=True,
                color=colour,
                alpha=0.7,
                label=label,
            )
    rates.set_ylabel("messages a second")
    if story.losses_by_time:
        figure.legend(loc="outside lower right", ncols=2)

    points = story.latencies.points
    highest = max((latency for _, latency in points), default=0) or 0.001
    factor, unit = drawing.time_unit(highest)
    latencies.plot([t for t, _ in points], [latency * factor for _, latency in points], ".", ms=3, color=BLUE)
    end = max(edges[-1], story.plan.duration)
    latencies.set(
        xlabel="time (s)", ylabel=f"latency ({unit})", xlim=(0, end), ylim=(0, 1.1 * highest * factor)
    )
    _mark(rates, latencies, timeline, end)
    shown = (
        f" {len(points):,} of {story.latencies.seen:,} are drawn."
        if story.latencies.seen > len(points)
        else ""
    )
    caption = f"Each dot is a message, at the time it was sent.{shown}"
    if timeline:
        caption += " Solid lines are faults, and dashed ones the controller's decisions."
    return drawing.save(figure, folder, "timeline", "Deliveries and latency", caption)


def _moments(timeline: Sequence[TimelineEvent], nearest: float) -> list[list[TimelineEvent]]:
    """Groups the faults, or the decisions, that are too near to tell apart, so that they share a line."""
    moments: list[list[TimelineEvent]] = []
    for each in timeline:
        if each.is_fault or each.what in _DECISIONS_MARKED:
            if moments and (first := moments[-1][0]).is_fault == each.is_fault and each.t - first.t < nearest:
                moments[-1].append(each)
            else:
                moments.append([each])
    return moments


def _mark(upper: Axes, lower: Axes, timeline: Sequence[TimelineEvent], end: float) -> None:
    """Draws a line across both axes for each fault and decision, with a label where there is room."""
    moments = _moments(timeline, end / 200)
    row_ends = [-end] * 3
    for together in moments:
        time = together[0].t
        colour, style = (RED, "-") if together[0].is_fault else (GREEN, "--")
        for axes in (upper, lower):
            axes.axvline(time, color=colour, ls=style, lw=1)
        words = (f"{each.what} {each.detail}" if each.is_fault else each.what for each in together)
        label = shortened(", ".join(dict.fromkeys(words)), 28)
        row = next((row for row, taken in enumerate(row_ends) if taken < time), None)
        if row is not None and len(moments) <= _MOST_LABELS:
            # About 150 characters fit across.
            row_ends[row] = time + end * (len(label) + 2) / 150
            upper.annotate(
                label, (time, 1), (0, 3 + 11 * row), ("data", "axes fraction"), "offset points", color=colour
            )


def _topology(story: Story, folder: Path) -> Picture | None:
    plan = story.plan
    sizes = Counter(node.group for node in plan.nodes)
    channels = {channel.name: channel for channel in plan.network.channels}
    if len(plan.network.switches) + len(channels) + len(sizes) > _MOST_VERTICES:
        return None
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(plan.network.switches)
    graph.add_edges_from((*link.ends, {"link": link, "length": 1.4}) for link in plan.network.trunks)
    graph.add_edges_from((each.name, each.switch, {"link": None, "length": 1}) for each in channels.values())
    for node in plan.nodes:
        hub = node.host.radio.channel.name if node.host.radio else node.host.switch
        graph.add_edge(node.group, hub, link=node.host.access, length=1)
    places = graph_layout(graph)
    figure = drawing.new_figure()
    figure.set_layout_engine("none")
    axes = figure.add_axes((0.12, 0.04, 0.76, 0.92))
    axes.set_axis_off()
    axes.update_datalim(list(places.values()))
    axes.autoscale_view()
    for first, second in graph.edges:
        link = graph.edges[first, second]["link"]
        is_ideal = link is None or (link.up.is_ideal and link.down.is_ideal)
        style = ":" if link and {first, second} & channels.keys() else "-"
        ends = zip(places[first], places[second], strict=True)
        axes.plot(*ends, color="#bbb" if is_ideal else ORANGE, lw=2, linestyle=style)
    serving = {node.group for node in plan.nodes if node.role.serves}
    for name, place in places.items():
        if channel := channels.get(name):
            label, oval = (
                f"{shortened(name, 20)}\n{channel.kind}",
                {"boxstyle": "circle", "fc": "white", "ec": GREY},
            )
            axes.text(place[0], place[1], label, ha="center", va="center", bbox=oval)
            continue
        colour = GREY if name not in sizes else GREEN if name in serving else BLUE
        label = shortened(name, 20) + (f" \u00d7{sizes[name]}" if sizes[name] > 1 else "")
        box = {
            "boxstyle": "round,pad=0.35" if name in sizes else "square,pad=0.35",
            "fc": colour,
            "ec": "none",
        }
        axes.text(place[0], place[1], label, color="white", ha="center", va="center", bbox=box)
    caption = "Grey boxes are switches, and green ones servers. Orange links are shaped."
    if channels:
        caption += " A circle is a radio channel, which the nodes on its dotted lines share."
    return drawing.save(figure, folder, "topology", "Topology", caption)


def _latency_distribution(story: Story, folder: Path) -> Picture:
    steps = sorted(story.latency_counts.items())
    total, (factor, unit) = story.latencies.seen, drawing.time_unit(steps[-1][0] / 1e6)
    values = [microseconds / 1e6 * factor for microseconds, _ in steps]
    shares = [count / total for count in accumulate(count for _, count in steps)]
    figure = drawing.new_figure()
    axes = figure.subplots()
    axes.step([values[0], *values], [0, *shares], where="post", color=BLUE)
    if values[0] > 0 and values[-1] > 100 * values[0]:
        axes.set_xscale("log")
        axes.xaxis.set(
            major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter()
        )
    else:
        axes.set_xlim(left=0)
    axes.set(xlabel=f"latency ({unit})", ylabel="of delivered messages", ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return drawing.save(
        figure, folder, "latency-cdf", "Latency distribution", "The share that took no longer."
    )


def _asked_and_measured(story: Story, folder: Path) -> Picture | None:
    probe = story.probe
    if probe is None or all(profile.is_ideal for profile in probe.path):
        return None
    times = [story.plan.duration * step / 1000 for step in range(1000)]
    asked, points = [probe.asked(time) for time in times], probe.latencies.points
    factor, unit = drawing.time_unit(max(*asked, *(latency for _, latency in points)))
    figure = drawing.new_figure()
    axes = figure.subplots()
    axes.plot(times, [delay * factor for delay in asked], color=ORANGE, label="asked: the links' delays")
    axes.plot(
        [t for t, _ in points], [each * factor for _, each in points], ".", ms=4, color=BLUE, label="measured"
    )
    axes.set(xlabel="time (s)", ylabel=f"one way ({unit})", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=2)
    caption = f"From {probe.sender} to {probe.receiver}. The gap is queues, repairs and detours."
    return drawing.save(figure, folder, "delay", "Delay asked and measured", caption)
