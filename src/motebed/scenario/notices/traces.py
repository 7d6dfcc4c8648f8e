"""Finds the parts of a trace that no link follows."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

from motebed.scenario.notices.written import SIDES, VALUES, Written, WrittenLink
from motebed.scenario.reading.document import KeyPath
from motebed.topologies.curves import Chances
from motebed.topologies.traces import TraceFile, load_trace
from motebed.user_files import UserFile, listed


def keys_given(part: KeyPath, written: Written) -> set[str]:
    """Returns the values that one mapping sets, by its own keys or by its trace."""
    own = {key for key in VALUES if written.at((*part, key)) is not None}
    file = written.trace_at(part)
    return own | load_trace(file).curves.keys() if file else own


def trace_notices(links: Sequence[WrittenLink], written: Written) -> Iterator[str]:
    taken: dict[UserFile, set[str]] = {}
    for link in links:
        for part in link.parts:
            if not written.at(part):
                continue
            for key in (None, *VALUES):
                if file := written.trace_at((*part, key) if key else part):
                    trace = load_trace(file)
                    taken.setdefault(file, set()).update([key] if key else trace.curves)
                    for text in (*trace.notices, *_timing(trace, link)):
                        yield f"{file.path.name}: {text}"
                    if not key:
                        yield from _overridden(file, part, link, written)
    for file, keys in taken.items():
        if rest := [repr(heading) for key, heading in load_trace(file).headings.items() if key not in keys]:
            yield (
                f"{file.path.name}: no link takes {listed(rest)} from it, only its {listed(sorted(keys))}. "
                "To follow every column, give the file as the link's own `trace`"
            )


def _timing(trace: TraceFile, link: WrittenLink) -> Iterator[str]:
    """Yields notices if a trace's times are shifted, or if it is longer than the link follows it."""
    # A later origin is a time of day or a date, which nobody takes for scenario time.
    if 0 < trace.origin < link.lasts:
        yield f"its first row, at {trace.origin:g}s, is taken as time 0, so every row comes that much earlier"
    if unused := len(trace.times) - bisect_left(trace.times, link.lasts):
        rows = "lines" if isinstance(trace.curves.get("rate"), Chances) else "rows"
        yield (
            f"a link follows it for at most {link.lasts:g}s of its {trace.times[-1]:g}s, "
            f"which leaves {unused:,} of its {len(trace.times):,} {rows} unused"
        )


def _overridden(file: UserFile, part: KeyPath, link: WrittenLink, written: Written) -> Iterator[str]:
    """Yields a notice for each key that overrides a column of the trace."""
    trace = load_trace(file)
    sides = SIDES if part == link.path else part[-1:]
    rivals = [(*part, side) for side in SIDES if part == link.path]
    rivals += [(*own, *side) for own in link.overriders if own for side in ((), *((s,) for s in sides))]
    winners = [(*part, key) for key in trace.curves if written.at((*part, key)) is not None]
    for rival in rivals:
        winners += [(*rival, key) for key in sorted(keys_given(rival, written) & trace.curves.keys())]
    for path in winners:
        key, name = str(path[-1]), file.path.name
        what = f"the column {trace.headings[key]!r}" if key in trace.headings else f"the {key}"
        text = f"overrides {what} of {name}"
        if trace.has_outage and key == "loss":
            text += ", and with it the outages: where its rate is 0, the link has its highest rate instead"
        elif trace.has_outage and key == "rate":
            text += ", but every packet is still lost where that is 0"
        yield written.notice(path, text)
