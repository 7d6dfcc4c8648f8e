"""Links from measurements: CSV as spreadsheets save it, and Mahimahi traces."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, zip_longest

from motebed.quantities import NUMBER, RATE, SHARE, TIME
from motebed.topologies.curves import Chances, Curve, Steps
from motebed.user_files import UserFile

_COLUMNS = {"time": TIME, "delay": TIME, "jitter": TIME, "loss": SHARE, "rate": RATE}
_HEADING = re.compile(
    rf"({'|'.join(_COLUMNS)})(?:(?:[ _/]+|(?=[(\[%]))(?:in )?[(\[]?(.*?)[)\]]?)?", re.IGNORECASE
)
_DELIMITERS = ";\t,"
_HEADINGS = re.compile(
    r'^(?!#)(?=.*(?:delay|jitter|loss|rate))(?:.*[;\t,])?[ "]*time(?![a-z]).*', re.IGNORECASE
)
_CLOCK = re.compile(r"([0-9]{1,6}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]*)?)")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9])")
_DECIMAL_COMMA = re.compile(r"[0-9],(?![0-9]{3}(?![0-9]))[0-9]|(?<![0-9])0,[0-9]")
_MILLISECOND = re.compile(r"[0-9]{1,12}")
_TIMESTAMP = replace(TIME, most=1e11)
Row = tuple[int, list[str]]


@lru_cache(maxsize=64)
def read_trace(file: UserFile) -> dict[str, Curve]:
    """By a link's keys. Raises BadInput."""
    lines = [(n, line.strip()) for n, line in enumerate(file.text().split("\n"), 1) if line.strip()]
    if not lines:
        raise file.error("is empty", 1)
    return {"rate": _mahimahi(file, lines)} if _MILLISECOND.fullmatch(lines[0][1]) else _table(file)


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


def _rows(file: UserFile) -> tuple[list[Row], str]:
    lines = unicodedata.normalize("NFKC", file.text()).split("\n")
    start, heading = next(
        ((n, line) for n, line in enumerate(lines) if _HEADINGS.search(line)), (0, lines[0])
    )
    # Titles and comments are blanked, so that the rest keep their numbers. #N/A is no comment.
    text = "\n".join("" if n < start or line.startswith("# ") else line for n, line in enumerate(lines))
    delimiter = max(_DELIMITERS, key=heading.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise file.error(f"not valid CSV: {error}", reader.line_num) from None
    return [row for row in rows if any(row[1])], delimiter


def _columns(file: UserFile, heading: Row) -> dict[str, tuple[int, str]]:
    """For each that is known, its position and its unit."""
    columns: dict[str, tuple[int, str]] = {}
    for position, cell in enumerate(heading[1]):
        if found := _HEADING.fullmatch(cell):
            if (name := found[1].lower()) in columns:
                raise file.error(f"two columns are headed {name}", heading[0])
            columns[name] = position, (found[2] or "").strip()
    if "time" not in columns or len(columns) < 2:
        raise file.error(
            "the first row must head the columns, as in: time (s), delay (ms), loss (%), rate (kbit)",
            heading[0],
        )
    return columns


def _amount(name: str, cell: str, unit: str, *, has_decimal_commas: bool) -> float:
    if (found := _THOUSANDS.match(cell)) and (found[1] == ",") != has_decimal_commas:
        raise ValueError(
            f"the {found[1]!r} in {cell!r} may mark thousands or decimals; save it with no thousands mark"
        )
    cell = cell.replace(",", ".")
    if name == "time" and (clock := _CLOCK.fullmatch(cell)):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    if re.fullmatch(NUMBER, cell) and not unit and float(cell):
        example = _COLUMNS[name].likely_units[-1 if name == "time" else 0]
        raise ValueError(f"{cell} needs a unit. Head its column like `{name} ({example})`")
    # A trace's times may be dates, in seconds since 1970.
    dimension = _TIMESTAMP if name == "time" else _COLUMNS[name]
    return dimension.parse(cell + unit if re.fullmatch(NUMBER, cell) else cell)


def _is_row_of_units(cells: list[str]) -> bool:
    """Data loggers write one below the headings."""
    has_numbers = any(character.isdigit() for cell in cells for character in cell)
    return not has_numbers and any(cell.strip("()[]").lower() in TIME.units for cell in cells)


def _values(file: UserFile) -> Iterator[tuple[int, dict[str, float]]]:
    """An empty cell keeps the value above it."""
    rows, delimiter = _rows(file)
    if len(rows) > 1 and _is_row_of_units(rows[1][1]):
        (number, headings), (_, units) = rows[:2]
        rows[:2] = [(number, [f"{a} {b}".strip() for a, b in zip_longest(headings, units, fillvalue="")])]
    if len(rows) < 2:
        raise file.error("a trace needs a row of headings and at least one of values", 1)
    columns, width, values = _columns(file, rows[0]), len(rows[0][1]), {}
    used = " ".join(cells[at] for _, cells in rows[1:] for at, _ in columns.values() if at < len(cells))
    has_decimal_commas = bool(_DECIMAL_COMMA.search(used)) or (
        delimiter == ";" and "," in used and "." not in used
    )
    for number, cells in rows[1:]:
        if any(cells[width:]):
            raise file.error(
                "this row has more cells than there are headings. Are its decimals commas?", number
            )
        for name, (position, unit) in columns.items():
            cell = cells[position] if position < len(cells) else ""
            try:
                if cell:
                    values[name] = _amount(name, cell, unit, has_decimal_commas=has_decimal_commas)
                elif name == "time" or name not in values:
                    raise ValueError("the cell is empty")
            except ValueError as error:
                raise file.error(f"{name}: {error}", number) from None
        yield number, dict(values)


def _table(file: UserFile) -> dict[str, Curve]:
    """The first row is at time 0. Where the rate is 0 the link is down."""
    numbered = list(_values(file))
    for (_, earlier), (number, later) in pairwise(numbered):
        if later["time"] <= earlier["time"]:
            raise file.error("time: each row must come later than the one before", number)
    rows = [row for _, row in numbered]
    if any(row.get("rate") == 0 for row in rows):
        fastest = max(row["rate"] for row in rows) or 1.0
        rows = [{"loss": 0.0} | row | ({} if row["rate"] else {"loss": 1.0, "rate": fastest}) for row in rows]
    times = tuple(round(row["time"] - rows[0]["time"], 6) for row in rows)
    return {name: Steps(times, tuple(row[name] for row in rows)) for name in rows[0] if name != "time"}


def has_outage(file: UserFile) -> bool:
    return isinstance(read_trace(file).get("rate"), Steps) and any(
        row["rate"] == 0 for _, row in _values(file)
    )
