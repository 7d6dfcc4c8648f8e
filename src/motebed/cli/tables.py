"""Prints tables that fit the terminal without splitting a word or a figure."""

from collections.abc import Iterator

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.segment import Segments
from rich.table import Column, Table
from rich.text import Text

_GAP = 3


def plain_table(*headings: str, left: int = 1) -> Table:
    """Returns an empty table whose first `left` columns hold words, and the rest figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if position < left else "right", overflow="fold")
    return table


def show_table(console: Console, table: Table) -> None:
    """Prints a table and an empty line. A wide one comes in parts, each with the columns of words."""
    words = [column for column in table.columns if column.justify == "left"]
    figures = [column for column in table.columns if column.justify != "left"]
    for columns in _parts(words, figures, console.width):
        part = plain_table(*(str(column.header) for column in columns), left=len(words))
        part.caption = table.caption
        for row in zip(*(column.cells for column in columns), strict=True):
            part.add_row(*row)
        for column, width in zip(part.columns, _widths(columns, console.width), strict=True):
            column.width = width
        options = console.options.update_width(max(console.width, _least_width(columns)))
        console.print(Segments(console.render(part, options)), "", crop=False)


def _parts(words: list[Column], figures: list[Column], width: int) -> Iterator[list[Column]]:
    columns = list(words)
    for column in figures:
        if len(columns) > len(words) and _least_width([*columns, column]) > width:
            yield columns
            columns = list(words)
        columns.append(column)
    yield columns


def _least_width(columns: list[Column]) -> int:
    return sum(_narrowest(column) + _GAP for column in columns) - _GAP


def _narrowest(column: Column) -> int:
    """Returns the width of a column's longest word, or of its longest figure."""
    if column.justify != "left":
        return _widest(column)
    words = (word for text in (column.header, *column.cells) for word in str(text).split())
    return max(map(cell_len, words), default=0)


def _widest(column: Column) -> int:
    return max(cell_len(str(text)) for text in (column.header, *column.cells))


def _widths(columns: list[Column], width: int) -> list[int]:
    """Gives each column its least width, and the room that is left first to those that need little of it."""
    widths, room = [_narrowest(column) for column in columns], max(0, width - _least_width(columns))
    for position in sorted(range(len(columns)), key=lambda n: _widest(columns[n]) - widths[n]):
        more = min(room, _widest(columns[position]) - widths[position])
        widths[position] += more
        room -= more
    return widths
