"""Counts the lines of motebed that some work executes. Unlike its time, that is the same under any load."""

import sys
from collections import Counter
from pathlib import Path

import motebed

_SOURCE = str(Path(motebed.__file__).parent)


def lines_executed(work):
    """Calls `work`, and returns the number of lines that ran in each of motebed's functions."""
    counts = Counter()

    def count(frame, event, argument):
        counts[frame.f_code] += 1
        return count

    earlier = sys.gettrace()
    sys.settrace(lambda frame, *_: count if frame.f_code.co_filename.startswith(_SOURCE) else None)
    try:
        work()
    finally:
        sys.settrace(earlier)
    named = Counter()
    for code, lines in counts.items():
        named[f"{code.co_filename.removeprefix(_SOURCE)}:{code.co_qualname}"] += lines
    return named


def faster_than_linear(work, size, factor=4):
    """Returns the functions that grow with the square of the size, each with its lines at both sizes.

    Those that execute only a few lines for each unit of size are left out, since chance moves their counts.
    """
    work(2)  # Imports and caches are no part of the growth.
    small, large = lines_executed(lambda: work(size)), lines_executed(lambda: work(size * factor))
    return {
        name: (small[name], lines)
        for name, lines in large.items()
        if lines > 2 * factor * small[name] and lines > (size * factor) ** 2 / 3
    }
