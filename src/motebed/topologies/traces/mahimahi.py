"""Reads Mahimahi's traces, in which each line is the millisecond of one chance to send."""

import re
from itertools import pairwise

from motebed.topologies.curves import Chances
from motebed.topologies.headings import Columns
from motebed.topologies.traces.trace_file import TraceFile, span
from motebed.user_files import UserFile

_MILLISECOND = re.compile(r"[0-9]{1,12}")


def is_mahimahi(lines: list[tuple[int, str]]) -> bool:
    return bool(_MILLISECOND.fullmatch(lines[0][1]))


def read_mahimahi(file: UserFile, lines: list[tuple[int, str]], columns: Columns) -> TraceFile:
    if columns:
        raise file.error("it is a Mahimahi trace, which has no headings for `columns` to name")
    for number, line in lines:
        if not _MILLISECOND.fullmatch(line):
            raise file.error(f"a Mahimahi trace has one whole millisecond a line, not {line[:40]!r}", number)
    for (_, earlier), (number, later) in pairwise(lines):
        if int(later) < int(earlier):
            raise file.error(
                f"times never decrease, and {later} follows {earlier}. One whole number a line is read as a "
                "Mahimahi trace; other measurements need a column of times, and headings",
                number,
            )
    if int(lines[-1][1]) == 0:
        raise file.error("the last time is the trace's period, and cannot be 0", lines[-1][0])
    chances = Chances(tuple(int(line) / 1000 for _, line in lines))
    reading = (
        f"each line is a chance to send 1,500 bytes, as in Mahimahi: {span('rate', [chances.typical])} "
        f"on average, looping after {chances.times[-1]:g}s"
    )
    return TraceFile({"rate": chances}, chances.times, readings=(reading,))
