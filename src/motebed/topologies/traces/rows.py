"""Finds the table in a text file: its headings, its delimiter and its rows."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass
from itertools import zip_longest
from statistics import mode

from motebed.topologies.headings import Columns, Fit, folded, read_heading
from motebed.topologies.units import scale_of
from motebed.user_files import UserFile

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
_DELIMITERS = ";\t,|"
_HEADINGS = re.compile(
    r'^(?!#)(?=.*(?:delay|jitter|loss|rate))(?:.*[;\t,])?[ "]*time(?![a-z]).*', re.IGNORECASE
)
_NUMBERS = re.compile(r'[ "]*[0-9][0-9.:]*"?[;\t,][ "]*[0-9]')
_SPACED_CELL = re.compile(r'"[^"]*"|[0-9-]{10} [0-9]{2}:\S+|\S+(?: [(\[][^)\]]{0,40}[)\]])?')
# A spreadsheet's #N/A and #DIV/0! are cells.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|[;\t,])")
_MOST_TITLES = 1000
_LONGEST_HEADINGS = 20_000


@dataclass(frozen=True)
class Rows:
    headings: list[str]
    heading_line: int
    rows: list[Row]
    delimiter: str
    skipped: list[int]
    """The lines above the headings that hold numbers."""
    cut_short: int | None
    """The last line, if the file seems to have been copied while that was being written."""


def _delimiter(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"|\([^()]*\)', "", line)
    delimiter = max(_DELIMITERS, key=unquoted.count)
    return delimiter if delimiter in unquoted else " "


def _cells(line: str) -> list[str]:
    delimiter = _delimiter(line)
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _heads_columns(line: str, columns: Columns) -> bool:
    """Tells whether a line has the headings that `columns` names, or those of the time and a value."""
    cells = _cells(line)
    if columns:
        return {folded(heading) for heading, _ in columns} <= set(map(folded, cells))
    found = filter(None, (read_heading(*each) for each in enumerate(cells)))
    names = {column.name for column in found if column.fit < Fit.LOOSE}
    return "time" in names and len(names) > 1


def _start_of_table(lines: list[str], columns: Columns) -> int:
    """Returns the index of the line with the headings."""
    top = [
        (n, line) for n, line in enumerate(lines[:_MOST_TITLES]) if 0 < len(line.strip()) < _LONGEST_HEADINGS
    ]
    plain = [(n, line) for n, line in top if not _COMMENT.match(line)]
    delimited = [(n, line) for n, line in plain if _delimiter(line) != " "]
    first_numbers = next((n for n, line in plain if re.match(r'[ "]*[-0-9]', line)), len(lines))
    # NumPy and gnuplot write the headings as the last comment.
    comments = [(n, line.lstrip("# ")) for n, line in reversed(top) if n < first_numbers and line[0] == "#"]
    above = [(n, line) for n, line in plain if n < first_numbers][-1:]
    for named in dict.fromkeys((columns, ())):
        for number, line in delimited:
            if _heads_columns(line, named):
                return number
        for number, line in () if named else delimited:
            if _HEADINGS.search(line):
                return number
        for number, line in (*above, *comments):
            if _heads_columns(line, named):
                return number
    # A title seldom has as many cells as the rows do.
    widths = {n: len(_cells(line)) for n, line in delimited or plain}
    usual = mode(widths.values()) if widths else 0
    return next((n for n, width in widths.items() if width >= usual), 0)


def _split(file: UserFile, lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        spaced = (_SPACED_CELL.findall(line) for line in lines)
        return [(number, [cell.strip('"') for cell in cells]) for number, cells in enumerate(spaced, 1)]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise file.error(f"not valid CSV: {error}", reader.line_num) from None


def _is_row_of_units(cells: list[str]) -> bool:
    """Tells whether a row holds only units, as data loggers write below the headings."""
    has_numbers = any(character.isdigit() for cell in cells for character in cell)
    units = [cell.strip("()[]") for cell in cells]
    return not has_numbers and any(
        scale_of(name, unit) for unit in units for name in ("time", "loss", "rate")
    )


def _with_unit(heading: str, unit: str) -> str:
    bare = unit.strip("()[]")
    if not bare or re.search(rf"[ _(\[]{re.escape(bare)}[)\]]?$", heading):
        return heading
    if (column := read_heading(0, heading)) and column.scale and column.scale == scale_of(column.name, bare):
        return heading
    return f"{heading} ({bare})"


def read_rows(file: UserFile, columns: Columns) -> Rows:
    """Returns the rows that are not empty, without titles, comments and repeated headings."""
    lines = unicodedata.normalize("NFKC", file.text()).split("\n")
    start = _start_of_table(lines, columns)
    if _COMMENT.match(lines[start]):
        lines[start] = lines[start].lstrip("# ")
    delimiter = _delimiter(lines[start])
    # Titles and comments are blanked, so that the rest keep their numbers.
    kept = ["" if n < start or _COMMENT.match(line) else line for n, line in enumerate(lines)]
    rows = [row for row in _split(file, kept, delimiter) if any(row[1])]
    top = rows[: 2 if len(rows) > 1 and _is_row_of_units(rows[1][1]) else 1]
    # A logger that is restarted writes its headings again.
    repeated = [cells for _, cells in top]
    if not (body := [row for row in rows if row[1] not in repeated]):
        raise file.error("a trace needs a row of headings and at least one of values", 1)
    units = top[1][1] if len(top) > 1 else []
    headings = [_with_unit(*pair) for pair in zip_longest(top[0][1], units, fillvalue="")]
    # pandas and R print row numbers under no heading.
    if delimiter == " " and all(
        len(cells) == len(headings) + 1 and cells[0].isdecimal() for _, cells in body
    ):
        headings.insert(0, "")
    last, last_cells = body[-1]
    cut_short = last if last == len(lines) and len(last_cells) < len(headings) else None
    skipped = [n for n, line in enumerate(lines[:start], 1) if _NUMBERS.match(line)]
    return Rows(headings, top[0][0], body, delimiter, skipped, cut_short)
