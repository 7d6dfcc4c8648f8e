"""Draws a small run's sequence chart: a lifeline for each node, and an arrow for each packet.

Time runs down the page by events, and not to scale, so that a burst and a long wait both stay readable.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes

from motebed.experiments.report import drawing
from motebed.experiments.report.drawing import Picture
from motebed.experiments.viewer.page_data import Event, Packet, PageData
from motebed.nodes.role import CONTROLLER_ROLE
from motebed.results.causes.cause import Cause
from motebed.results.figure_style import BLUE, GREEN, RED, shortened
from motebed.results.packet_log import ARRIVED

_MOST_LIFELINES = 12
_MOST_ARROWS, _ARROWS_OF_AN_EXCERPT = 250, 70
_WIDTH, _ROW = 10.4, 0.175
_ROWS_BETWEEN_NAMES = 45
_GREY = "#5c5c5c"
_BEHIND_TEXT = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.85}


@dataclass
class _Rows:
    """Holds the height at which each packet sets out and ends, and that of each event."""

    starts: dict[int, float]
    ends: dict[int, float]
    events: list[tuple[float, Event]]
    ticks: list[tuple[float, float]]
    """The height of every row, with its time."""

    def at(self, time: float) -> float:
        position = bisect_left(self.ticks, time, key=lambda tick: tick[1])
        return self.ticks[position][0] if position < len(self.ticks) else self.ticks[-1][0] + 1


def sequence_picture(data: PageData, folder: Path) -> Picture | None:
    """Returns the chart, or of a longer run the part around its first fault. A large network gets none."""
    arrows = _arrows(data)
    nodes = sorted({place for packet in arrows for place in _ends(packet)})
    if not arrows or len(nodes) > _MOST_LIFELINES:
        return None
    shown = arrows if len(arrows) <= _MOST_ARROWS else _excerpt(arrows, data)
    first = -math.inf if shown[0] is arrows[0] else shown[0].times[0]
    last = math.inf if shown[-1] is arrows[-1] else shown[-1].times[0]
    rows = _lay_out(
        shown, [event for event in data.events if first <= event.time <= last][:_ARROWS_OF_AN_EXCERPT]
    )
    columns = _columns(nodes, data, arrows)
    height = rows.ticks[-1][0] + 1
    figure = drawing.new_figure(_WIDTH, 0.5 + _ROW * height)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1 - 0.4 / figure.get_figheight()))
    axes.set(xlim=(0, 1), ylim=(height, 0))
    axes.set_axis_off()
    _draw_lifelines(axes, data, columns, rows)
    for packet in shown:
        _draw_arrow(axes, packet, columns, rows)
    _draw_times_and_events(axes, rows, shown)
    return drawing.save(figure, folder, "sequence", "Who said what, and when", _caption(data, shown, arrows))


def _arrows(data: PageData) -> list[Packet]:
    """Returns the packets that are drawn. Of bare TCP, those end a connection or fail to open one."""
    drawn: dict[int, Packet] = {}
    unanswered: dict[tuple[int, int], Packet] = {}
    for packet in data.packets:
        if packet.target is None or {data.places[end].role for end in _ends(packet)} & {
            None,
            CONTROLLER_ROLE,
        }:
            continue
        opening = unanswered.pop((packet.target, packet.path[0]), None)
        if packet.label == "SYN" and packet.fate == ARRIVED:
            unanswered[_ends(packet)] = packet
        elif (
            not packet.is_bare_tcp or packet.label == "SYN" or "FIN" in packet.label or "RST" in packet.label
        ):
            drawn[packet.number] = packet
        if opening and "RST" in packet.label:
            drawn[opening.number] = opening
    return [drawn[number] for number in sorted(drawn)]


def _ends(packet: Packet) -> tuple[int, int]:
    assert packet.target is not None
    return packet.path[0], packet.target


def _excerpt(arrows: list[Packet], data: PageData) -> list[Packet]:
    times = [*(event.time for event in data.events), *(loss.sent for loss in data.losses), -math.inf]
    middle = next((n for n, packet in enumerate(arrows) if packet.times[0] >= times[0]), len(arrows))
    start = max(0, min(middle - _ARROWS_OF_AN_EXCERPT // 6, len(arrows) - _ARROWS_OF_AN_EXCERPT))
    return arrows[start : start + _ARROWS_OF_AN_EXCERPT]


def _columns(nodes: list[int], data: PageData, arrows: list[Packet]) -> dict[int, float]:
    """Places the lifelines across the page: servers in the middle, and senders to their left."""
    senders = {message.rpartition("/")[0] for packet in arrows for message in packet.messages}
    clients = [node for node in nodes if not data.places[node].serves]
    left = [node for node in clients if data.places[node].name in senders] or clients[
        (len(clients) + 1) // 2 :
    ]
    order = [*left, *(node for node in nodes if node not in clients), *(n for n in clients if n not in left)]
    margin, width = 0.08, 0.92 / len(order)
    return {node: margin + width * (position + 0.5) for position, node in enumerate(order)}


def _lay_out(packets: list[Packet], events: list[Event]) -> _Rows:
    moments: list[tuple[float, int, int, Packet | Event]] = [(e.time, 0, n, e) for n, e in enumerate(events)]
    for packet in packets:
        moments += [(packet.times[0], packet.number, 0, packet), (packet.ended, packet.number, 1, packet)]
    rows, height, before = _Rows({}, {}, [], []), 0.3, None
    for time, _, is_end, thing in sorted(moments, key=lambda moment: moment[:3]):
        # A longer wait takes more room, but only by its logarithm.
        height += 0.25 * math.log10(1 + (time - before) * 1000) if before is not None else 0
        before = time
        if isinstance(thing, Event):
            rows.events.append((height := height + 1.4, thing))
        elif is_end:
            rows.ends[thing.number] = height
        else:
            rows.starts[thing.number] = height = height + 1
        rows.ticks.append((height, time))
    return rows


def _draw_lifelines(axes: Axes, data: PageData, columns: dict[int, float], rows: _Rows) -> None:
    bottom = rows.ticks[-1][0] + 1
    for node, x in columns.items():
        place, room = data.places[node], 130 // len(columns)
        axes.text(x, -1.1, shortened(place.name, room), ha="center", weight="bold")
        axes.text(x, -0.3, shortened(place.role or "", room + 2), ha="center", size=7, color=_GREY)
        for height in range(_ROWS_BETWEEN_NAMES, int(bottom) - 10, _ROWS_BETWEEN_NAMES):
            beside = {"rotation": 90, "ha": "center", "va": "center", "bbox": _BEHIND_TEXT, "zorder": 1.5}
            axes.text(x, height, shortened(place.name, 16), beside, size=7, color=_GREY)
        changes = [(0.0, "running")]
        changes += [
            (rows.at(time) if time > rows.ticks[0][1] else 0.0, state)
            for time, who, state in data.states
            if who == node
        ]
        for (top, state), (end, _) in zip(changes, [*changes[1:], (bottom, "")], strict=True):
            style = (
                {"color": "#999999", "lw": 1} if state == "running" else {"color": RED, "lw": 2, "ls": ":"}
            )
            axes.plot([x, x], [top, end], zorder=1, **style)  # type: ignore[arg-type]


def _draw_arrow(axes: Axes, packet: Packet, columns: dict[int, float], rows: _Rows) -> None:
    start, goal = (columns[place] for place in _ends(packet))
    top, bottom, has_arrived = rows.starts[packet.number], rows.ends[packet.number], packet.fate == ARRIVED
    is_lost = not has_arrived and packet.fate != Cause.UNDER_WAY
    colour = RED if is_lost else _GREY if packet.is_bare_tcp else BLUE
    end = goal if has_arrived else start + 0.7 * (goal - start)
    axes.plot([start, end], [top, bottom], color=colour, lw=0.9, ls="--" if packet.is_retransmission else "-")
    is_rightwards = goal >= start
    if has_arrived or is_lost:
        head = "x" if is_lost else ">" if is_rightwards else "<"
        nudge = 0 if is_lost else -0.003 if is_rightwards else 0.003
        axes.plot(
            [end + nudge],
            [bottom],
            head,
            color=colour,
            ms=7 if is_lost else 4,
            mew=1.6 if is_lost else 0.5,
            zorder=3.5,
        )
    marks = [mark for mark, has_it in (("again", packet.is_retransmission), ("lost", is_lost)) if has_it]
    label = shortened(packet.label, 64) + (f" ({', '.join(marks)})" if marks else "")
    x, side = (start + 0.005, "left") if is_rightwards else (start - 0.005, "right")
    axes.text(x, top - 0.2, label, size=7.5, ha=side, bbox=_BEHIND_TEXT, zorder=3)


def _draw_times_and_events(axes: Axes, rows: _Rows, packets: list[Packet]) -> None:
    timed = [(rows.starts[packet.number], packet.times[0]) for packet in packets]
    last = ""
    for height, time in sorted([*timed, *((height, event.time) for height, event in rows.events)]):
        if (text := "set-up" if time < 0 else f"{time:.3f} s") != last:
            axes.text(0.07, height, last := text, size=7.5, color=_GREY, ha="right", va="center")
    for height, event in rows.events:
        colour = GREEN if event.kind == "decision" else RED
        axes.plot([0.08, 1], [height, height], color=colour, lw=0.7, ls=(0, (1, 2)))
        text = shortened(event.text, 130)
        axes.text(0.08, height - 0.2, text, size=8, color=colour, weight="bold", bbox=_BEHIND_TEXT, zorder=4)


def _caption(data: PageData, shown: list[Packet], arrows: list[Packet]) -> str:
    what = (
        "Each arrow is a packet. TCP's bare acknowledgements, and handshakes that succeed, are left out."
        if data.has_packets
        else "Each arrow is a message, since the packets were not recorded."
    )
    if data.has_packets and any(place.role == CONTROLLER_ROLE for place in data.places):
        what += " So are the controller's own packets."
    part = f" These are {len(shown)} of {len(arrows):,}; the run's page has more." if shown != arrows else ""
    key = "Time runs down, not to scale. A cross is a loss, and a dotted lifeline a node that is down."
    return f"{what} {key}{part}"
