"""Reads a link's values from measurements: CSV as spreadsheets save it, and Mahimahi traces."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise, zip_longest

from motebed.errors import BadInput
from motebed.quantities import NUMBER, TIME
from motebed.topologies.curves import Chances, Curve, Steps
from motebed.topologies.trace_headings import DIMENSIONS, Column, Fit, doubt_about, read_heading
from motebed.user_files import UserFile, listed

_DELIMITERS = ";\t,"
_HEADINGS = re.compile(
    r'^(?!#)(?=.*(?:delay|jitter|loss|rate))(?:.*[;\t,])?[ "]*time(?![a-z]).*', re.IGNORECASE
)
_CLOCK = re.compile(r"([0-9]{1,6}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]*)?)")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9])")
_DECIMAL_COMMA = re.compile(r"[0-9],(?![0-9]{3}(?![0-9]))[0-9]|(?<![0-9])0,[0-9]")
_MILLISECOND = re.compile(r"[0-9]{1,12}")
_NUMBERS = re.compile(r'[ "]*[0-9][0-9.:]*"?[;\t,][ "]*[0-9]')
_TIMESTAMP = replace(TIME, most=1e11)
_LONGEST_HEADING = 200
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class TraceFile:
    """Holds what was read from a trace, and notices of what was not."""

    curves: dict[str, Curve]
    """The curve of each value that it gives, by the link's key, such as `delay`."""
    times: tuple[float, ...]
    """The time of each row. In a CSV trace they count from the first."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """The heading of each column that was read, by the link's key."""
    origin: float = 0.0
    """The first row's time, as written."""
    has_outage: bool = False
    """Whether a row has a rate of 0, which is read as total loss."""
    notices: tuple[str, ...] = ()


@lru_cache(maxsize=64)
def load_trace(file: UserFile) -> TraceFile:
    """Reads a trace of either kind. Raises BadInput."""
    lines = [(n, line.strip()) for n, line in enumerate(file.text().split("\n"), 1) if line.strip()]
    if not lines:
        raise file.error("is empty", 1)
    if _MILLISECOND.fullmatch(lines[0][1]):
        chances = _mahimahi(file, lines)
        return TraceFile({"rate": chances}, chances.times)
    return _Table(file).read()


def read_trace(file: UserFile) -> dict[str, Curve]:
    """Returns a trace's curves by a link's keys. Raises BadInput."""
    return load_trace(file).curves


def has_outage(file: UserFile) -> bool:
    return load_trace(file).has_outage


def _mahimahi(file: UserFile, lines: list[tuple[int, str]]) -> Chances:
    for number, line in lines:
        if not _MILLISECOND.fullmatch(line):
            raise file.error(f"a Mahimahi trace has one whole millisecond a line, not {line[:40]!r}", number)
    for (_, earlier), (number, later) in pairwise(lines):
        if int(later) < int(earlier):
            raise file.error(f"times never decrease, and {later} follows {earlier}", number)
    if int(lines[-1][1]) == 0:
        raise file.error("the last time is the trace's period, and cannot be 0", lines[-1][0])
    return Chances(tuple(int(line) / 1000 for _, line in lines))


def _heads_columns(line: str) -> bool:
    """Tells whether a line has headings for the time and for at least one of a link's values."""
    cells = (cell.strip(' "') for cell in re.split(f"[{_DELIMITERS}]", line))
    names = {column.name for column in _columns(list(cells)) if column.fit != Fit.LOOSE}
    return "time" in names and len(names) > 1


def _start_of_table(lines: list[str]) -> int:
    """Returns the index of the line with the headings, or 0 if none looks like it."""
    for is_heading in (_HEADINGS.search, _heads_columns):
        for number, line in enumerate(lines):
            if not line.startswith("#") and is_heading(line):
                return number
    return 0


def _rows(file: UserFile, lines: list[str], start: int) -> tuple[list[Row], str]:
    """Returns the rows that are not empty, each with its line number, and the delimiter."""
    # Titles and comments are blanked, so that the rest keep their numbers. #N/A is no comment.
    text = "\n".join("" if n < start or line.startswith("# ") else line for n, line in enumerate(lines))
    delimiter = max(_DELIMITERS, key=lines[start].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise file.error(f"not valid CSV: {error}", reader.line_num) from None
    return [row for row in rows if any(row[1])], delimiter


def _columns(headings: list[str]) -> list[Column]:
    """Returns the columns that may hold a link's values, those under our own names first."""
    found = (read_heading(*each) for each in enumerate(headings) if len(each[1]) <= _LONGEST_HEADING)
    return sorted(filter(None, found), key=lambda column: (not column.has_own_name, column.fit))


def _amount(name: str, cell: str, unit: str, *, has_decimal_commas: bool) -> float:
    """Reads one cell. `unit` is that of its heading, for a bare number. Raises ValueError."""
    if (found := _THOUSANDS.match(cell)) and (found[1] == ",") != has_decimal_commas:
        raise ValueError(
            f"the {found[1]!r} in {cell!r} may mark thousands or decimals; save it with no thousands mark"
        )
    cell = cell.replace(",", ".")
    if name == "time" and (clock := _CLOCK.fullmatch(cell)):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    if re.fullmatch(NUMBER, cell) and not unit and float(cell):
        example = DIMENSIONS[name].likely_units[-1 if name == "time" else 0]
        raise ValueError(f"{cell} needs a unit. Head its column like `{name} ({example})`")
    # A trace's times may be dates, in seconds since 1970.
    dimension = _TIMESTAMP if name == "time" else DIMENSIONS[name]
    return dimension.parse(cell + unit if re.fullmatch(NUMBER, cell) else cell)


def _is_row_of_units(cells: list[str]) -> bool:
    """Tells whether a row holds only units, as data loggers write below the headings."""
    has_numbers = any(character.isdigit() for cell in cells for character in cell)
    return not has_numbers and any(cell.strip("()[]").lower() in TIME.units for cell in cells)


def _with_unit(heading: str, unit: str) -> str:
    bare = re.escape(unit.strip("()[]"))
    return heading if re.search(rf"[ _(\[]{bare}[)\]]?$", heading) else f"{heading} {unit}".strip()


class _Table:
    """Reads a CSV trace.

    A mistake in a column under one of our own names is an error; in any other, a notice.
    """

    def __init__(self, file: UserFile) -> None:
        self._file = file
        lines = unicodedata.normalize("NFKC", file.text()).split("\n")
        start = _start_of_table(lines)
        self._above = lines[:start]
        rows, self._delimiter = _rows(file, lines, start)
        if len(rows) > 1 and _is_row_of_units(rows[1][1]):
            (number, headings), (_, units) = rows[:2]
            rows[:2] = [(number, [_with_unit(*pair) for pair in zip_longest(headings, units, fillvalue="")])]
        if len(rows) < 2:
            raise file.error("a trace needs a row of headings and at least one of values", 1)
        (self._heading_line, self._headings), *self._rows = rows
        self._columns = _columns(self._headings)
        self._chosen: dict[str, Column] = {}
        self._failures: dict[int, BadInput] = {}

    def read(self) -> TraceFile:
        """Returns the trace, with its first row as time 0. Where the rate is 0 the link is down."""
        self._check_shape()
        values = self._values()
        written = values.pop("time")
        for (number, _), (earlier, later) in zip(self._rows[1:], pairwise(written), strict=True):
            if later <= earlier:
                raise self._file.error("time: each row must come later than the one before", number)
        rates = values.get("rate", [])
        is_ever_down = 0 in rates
        if is_ever_down:
            losses, fastest = values.get("loss", [0.0] * len(rates)), max(rates) or 1.0
            values["loss"] = [loss if rate else 1.0 for loss, rate in zip(losses, rates, strict=True)]
            values["rate"] = [rate or fastest for rate in rates]
        times = tuple(round(time - written[0], 6) for time in written)
        return TraceFile(
            {name: Steps(times, tuple(column)) for name, column in values.items()},
            times,
            {name: column.heading for name, column in self._chosen.items() if name != "time"},
            written[0],
            is_ever_down,
            tuple(self._notices()),
        )

    def _check_shape(self) -> None:
        exact = [column.name for column in self._columns if column.fit == Fit.EXACT]
        for name in DIMENSIONS:
            if exact.count(name) > 1:
                raise self._file.error(f"two columns are headed {name}", self._heading_line)
        names = {column.name for column in self._columns}
        if "time" not in names or len(names) < 2:
            doubts = (f". As for {h[:40]!r}, {cure}" for h in self._headings if (cure := doubt_about(h)))
            raise self._file.error(
                "the first row must head the columns, as in: time (s), delay (ms), loss (%), rate (kbit)"
                + next(doubts, ""),
                self._heading_line,
            )
        for number, cells in self._rows:
            if any(cells[len(self._headings) :]):
                raise self._file.error(
                    "this row has more cells than there are headings. Are its decimals commas?", number
                )

    def _values(self) -> dict[str, list[float]]:
        """Returns the numbers for each of a link's values, from the best column that can be read."""
        values: dict[str, list[float]] = {}
        for column in self._columns:
            if column.name not in values:
                try:
                    values[column.name] = self._amounts(column)
                    self._chosen[column.name] = column
                except BadInput as error:
                    if column.fit == Fit.EXACT:
                        raise
                    self._failures[column.position] = error
        for column in self._columns:
            is_needed = column.has_own_name or column.name == "time" or len(values) < 2
            if is_needed and column.name not in values:
                raise self._failures[column.position]
        return values

    def _cells(self, position: int) -> list[str]:
        return [cells[position] if position < len(cells) else "" for _, cells in self._rows]

    def _has_decimal_commas(self, column: Column) -> bool:
        # A column that may yet be left out has no say in how the others are read.
        deciding = (other for other in self._columns if other.has_own_name or other is column)
        used = " ".join(cell for other in deciding for cell in self._cells(other.position))
        return bool(_DECIMAL_COMMA.search(used)) or (
            self._delimiter == ";" and "," in used and "." not in used
        )

    def _amounts(self, column: Column) -> list[float]:
        """Reads one column. An empty cell keeps the value above it."""
        amounts: list[float] = []
        has_decimal_commas = self._has_decimal_commas(column)
        for (number, _), cell in zip(self._rows, self._cells(column.position), strict=True):
            try:
                if cell:
                    amounts.append(
                        _amount(column.name, cell, column.unit, has_decimal_commas=has_decimal_commas)
                    )
                elif column.name == "time" or not amounts:
                    raise ValueError("the cell is empty")
                else:
                    amounts.append(amounts[-1])
            except ValueError as error:
                raise self._file.error(f"{column.name}: {error}", number) from None
        return amounts

    def _notices(self) -> Iterator[str]:
        if skipped := [str(n) for n, line in enumerate(self._above, 1) if _NUMBERS.match(line)]:
            yield f"numbers above the headings are not read, on line {listed(skipped)}"
        columns, unknown = {column.position: column for column in self._columns}, []
        for position, heading in enumerate(self._headings):
            title = repr(heading[:60]) if heading else f"number {position + 1} (no heading)"
            if (column := columns.get(position)) and column is self._chosen.get(column.name):
                if column.fit == Fit.LOOSE and column.name != "time":
                    yield f"the column {title} is read as plain `{column.name}`"
            elif failure := self._failures.get(position):
                line = failure.place and failure.place.line
                yield f"the column {title} is not read. On line {line}, {failure.cause}"
            elif column:
                rival = self._chosen[column.name].heading
                yield f"the column {title} is not read, since {rival!r} gives the {column.name}"
            elif cure := doubt_about(heading):
                yield f"the column {title} is not read: {cure}"
            elif heading or any(self._cells(position)):
                unknown.append(title)
        if unknown:
            subject = "the column {} is" if len(unknown) == 1 else "the columns {} are"
            yield f"{subject.format(listed(unknown))} not read. A trace gives {listed(DIMENSIONS)}"
