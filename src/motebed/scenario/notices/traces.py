"""Finds the parts of a trace that no link follows, and records how each trace was read."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

from motebed.scenario.notices.written import SIDES, VALUES, Written, WrittenLink
from motebed.scenario.reading.document import KeyPath
from motebed.topologies.curves import Chances
from motebed.topologies.headings import columns_of
from motebed.topologies.traces import TraceFile, load_trace
from motebed.user_files import UserFile, listed


def _trace_at(part: KeyPath, written: Written) -> tuple[UserFile, TraceFile] | None:
    file = written.trace_at(part)
    return (file, load_trace(file, columns_of(written.at((*part, "columns"))))) if file else None


def keys_given(part: KeyPath, written: Written) -> set[str]:
    """Returns the values that one mapping sets, by its own keys or by its trace."""
    own = {key for key in VALUES if written.at((*part, key)) is not None}
    found = _trace_at(part, written)
    return own | found[1].curves.keys() if found else own


def trace_notices(links: Sequence[WrittenLink], written: Written) -> Iterator[str]:
    taken: dict[UserFile, set[str]] = {}
    offered: dict[UserFile, dict[str, str]] = {}
    for link in links:
        for part in link.parts:
            if not written.at(part):
                continue
            for key in (None, *VALUES):
                if found := _trace_at((*part, key) if key else part, written):
                    file, trace = found
                    written.document.readings += [f"{file.path.name}: {text}" for text in trace.readings]
                    offered.setdefault(file, {}).update(trace.headings)
                    taken.setdefault(file, set()).update([key] if key else trace.curves)
                    for text in (*trace.notices, *_timing(trace, link)):
                        yield f"{file.path.name}: {text}"
                    if not key:
                        yield from _overridden(file, trace, part, link, written)
    for file, keys in taken.items():
        if rest := [repr(heading) for key, heading in offered[file].items() if key not in keys]:
            yield (
                f"{file.path.name}: no link takes {listed(rest)} from it, only its {listed(sorted(keys))}. "
                "To follow every column, give the file as the link's own `trace`"
            )


def _timing(trace: TraceFile, link: WrittenLink) -> Iterator[str]:
    """Yields notices if a trace's times are shifted, or if its length does not suit the link."""
    # A later origin is a time of day or a date, which nobody takes for scenario time.
    if 0 < trace.origin < link.lasts:
        yield f"its first row, at {trace.origin:g}s, is taken as time 0, so every row comes that much earlier"
    loss = trace.curves.get("loss")
    if loss and len(trace.times) > 1 and trace.times[-1] < link.lasts and loss.at(trace.times[-1]) == 1:
        yield f"its last row, at {trace.times[-1]:g}s, loses every packet, and holds from then on"
    if unused := len(trace.times) - bisect_left(trace.times, link.lasts):
        rows = "lines" if isinstance(trace.curves.get("rate"), Chances) else "rows"
        yield (
            f"a link follows it for at most {link.lasts:g}s of its {trace.times[-1]:g}s, "
            f"which leaves {unused:,} of its {len(trace.times):,} {rows} unused"
        )


def _overridden(
    file: UserFile, trace: TraceFile, part: KeyPath, link: WrittenLink, written: Written
) -> Iterator[str]:
    """Yields a notice for each key that overrides a column of the trace."""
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
