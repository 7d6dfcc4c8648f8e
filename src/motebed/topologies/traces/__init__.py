"""Reads a link's values from measurements. A file's kind follows from what it holds, not from its name.

`table` reads CSV, with `rows` for its layout and `times` for its clocks and dates. `ping`, `iperf` and
`mahimahi` read what those programs write. Each gives a `TraceFile`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache

from motebed.errors import BadInput
from motebed.topologies.curves import Curve
from motebed.topologies.headings import Columns
from motebed.topologies.traces.iperf import is_iperf, read_iperf
from motebed.topologies.traces.mahimahi import is_mahimahi, read_mahimahi
from motebed.topologies.traces.ping import is_ping, read_ping
from motebed.topologies.traces.rows import Row
from motebed.topologies.traces.table import Table
from motebed.topologies.traces.trace_file import TraceFile
from motebed.user_files import UserFile

__all__ = ["Row", "TraceFile", "has_outage", "load_trace", "of_stored_run", "read_trace"]

_COLOUR = re.compile(r"\x1b\[[0-9;]*[mK]")
_is_stored = ContextVar("_is_stored", default=False)


@contextmanager
def of_stored_run() -> Iterator[None]:
    """Lets the traces of a finished run load, though they have a column that is refused today.

    The first release read only the columns that a link's own keys head, and left all others out.
    """
    token = _is_stored.set(True)
    try:
        yield
    finally:
        _is_stored.reset(token)


def load_trace(file: UserFile, columns: Columns = ()) -> TraceFile:
    """Reads a trace of any kind. Raises BadInput."""
    try:
        return _load(file, columns)
    except BadInput:
        if not _is_stored.get():
            raise
    return Table(file, columns, only_own_keys=True).read()


@lru_cache(maxsize=64)
def _load(file: UserFile, columns: Columns) -> TraceFile:
    text = file.text()
    # What was copied from a terminal or a web page has colours, and other kinds of space.
    plain = (" ".join(line.split()) for line in _COLOUR.sub("", text).split("\n"))
    lines = [(n, line) for n, line in enumerate(plain, 1) if line]
    if not lines:
        raise file.error("is empty", 1)
    try:
        if is_mahimahi(lines):
            return read_mahimahi(file, lines, columns)
        if is_iperf(text):
            return read_iperf(file, columns)
        if is_ping(lines):
            return read_ping(file, lines, columns)
        return Table(file, columns).read()
    except ValueError as error:
        raise file.error(str(error)) from None


def read_trace(file: UserFile, columns: Columns = ()) -> dict[str, Curve]:
    """Returns a trace's curves by a link's keys. Raises BadInput."""
    return load_trace(file, columns).curves


def has_outage(file: UserFile, columns: Columns = ()) -> bool:
    return load_trace(file, columns).has_outage
