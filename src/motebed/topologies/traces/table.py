"""Reads a trace that is a table, as loggers, pandas and spreadsheets write it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from motebed.errors import BadInput
from motebed.topologies.headings import (
    Column,
    Columns,
    Fit,
    check_unambiguous,
    doubt_about,
    meanings_of,
    read_headings,
    suggestion,
)
from motebed.topologies.traces.probes import NO_ANSWER, failures, takes_turns
from motebed.topologies.traces.rows import read_rows
from motebed.topologies.traces.times import BadCell, as_seconds, is_clock, is_date, read_times
from motebed.topologies.traces.trace_file import Series, TraceFile, filled, stepped
from motebed.topologies.units import DIMENSIONS, NoUnit, amount, is_missing
from motebed.user_files import UserFile, listed

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9])")
_DECIMAL_COMMA = re.compile(r"[0-9],(?![0-9]{3}(?![0-9]))[0-9]|(?<![0-9])0,[0-9]")
_OWN_KEY = re.compile(r"(time|delay|jitter|loss|rate)([ _/(\[%]|$)", re.IGNORECASE)
_SPREAD = re.compile("std|dev", re.IGNORECASE)
_INDEX = re.compile(r"|#|index|unnamed: 0", re.IGNORECASE)


class Table:
    """Reads a CSV trace. The best column for each value must be readable; any other gets a notice."""

    def __init__(self, file: UserFile, columns: Columns, *, only_own_keys: bool = False) -> None:
        self._file = file
        self._table = read_rows(file, columns)
        self._headings, self._rows = self._table.headings, self._table.rows
        try:
            self._meanings = meanings_of(self._headings, columns)
            self._columns = read_headings(self._headings, self._meanings)
        except ValueError as error:
            raise self._heading_error(str(error)) from None
        if only_own_keys:
            self._columns = [column for column in self._columns if _OWN_KEY.match(column.heading)]
        # A first column of dates is the time, whatever its heading. pandas gives it none.
        first = self._rows[0][1][0]
        is_taken = 0 in self._meanings or any(column.position == 0 for column in self._columns)
        if not is_taken and (is_date(first) or is_clock(first)):
            self._columns.append(Column(0, self._headings[0], "time", "", Fit.LOOSE))
        self._chosen: dict[str, Column] = {}
        self._accounted_for = {n for n in self._meanings if all(c.position != n for c in self._columns)}
        self._remarks: list[str] = []
        self._failed: set[int] = set()

    def read(self) -> TraceFile:
        self._check_shape()
        self._choose()
        time = self._time()
        self._read_statuses()
        values = {name: self._amounts(column) for name, column in self._chosen.items() if name != "time"}
        unanswered = self._unanswered(values)
        series = {name: self._series(self._chosen[name], each, unanswered) for name, each in values.items()}
        if unanswered:
            heading = self._chosen["delay"].heading
            loss = series.get("loss", Series(heading, "also the loss", [0.0] * len(self._rows)))
            losses = [1.0 if n in unanswered else value for n, value in enumerate(loss.values)]
            series["loss"] = replace(loss, values=losses)
            self._remarks.append(
                f"{heading!r} has no answer {self._where(unanswered)}, which is read as total loss"
            )
        return stepped(time, series, self._notices())

    def _heading_error(self, cause: str) -> BadInput:
        return self._file.error(cause, self._table.heading_line)

    def _cell_error(self, column: Column, index: int, cause: str | ValueError) -> BadInput:
        text = f"{column.heading or column.name}: {cause}"
        if isinstance(cause, NoUnit):
            known = f", and {column.unit!r} is none that is known" if column.unit else ""
            text += f"{known}. Choose one, or `ignore`, in `columns: {{{column.with_likely_units()}}}`"
            if column.name == "loss" and self._cells(column.position)[index].isdecimal():
                text += ". A count of packets is neither: divide it by the number sent"
        elif column.name == "delay" and "negative" in text:
            text += ". If it marks a lost probe, write `timeout` in its place"
        return self._file.error(text, self._rows[index][0])

    def _check_shape(self) -> None:
        names = {column.name for column in self._columns}
        if "time" not in names or len(names) < 2:
            lacking = "the time" if "time" not in names else "a delay, rtt, jitter, loss or rate"
            taken = {column.position for column in self._columns} | self._accounted_for
            free = [heading[:40] for n, heading in enumerate(self._headings) if heading and n not in taken]
            doubts = (f"As for {h!r}, {cure}" for h in free if "time" in names and (cure := doubt_about(h)))
            example = suggestion("HEADING", "time (s)" if "time" not in names else "rtt (ms)")
            raise self._heading_error(
                f"none of {listed(repr(heading[:40]) for heading in self._headings[:12])} is {lacking}. "
                "The first row must head the columns, as in: time (s), delay (ms), loss (%), rate (kbit). "
                + next(doubts, f"{example} reads another heading")
            )
        for number, cells in self._rows:
            if any(cells[len(self._headings) :]):
                raise self._file.error(
                    "this row has more cells than there are headings. Are its decimals commas?", number
                )
            if len(cells) < len(self._headings) and self._table.delimiter == " ":
                raise self._file.error("this row lacks a cell, and spaces do not show which", number)

    def _choose(self) -> None:
        """Finds the best column for each value but the time."""
        for name in dict.fromkeys(column.name for column in self._columns if column.name != "time"):
            rivals = [c for c in self._columns if c.name == name and not self._is_blank(c)]
            if not rivals:
                continue
            try:
                check_unambiguous(rivals)
            except ValueError as error:
                raise self._heading_error(str(error)) from None
            best = self._chosen[name] = rivals[0]
            if best.fit == Fit.PART and best.scale:
                raise self._heading_error(
                    f"{best.heading!r} is one direction or one statistic of the {best.meaning}. "
                    f"To follow it, say {suggestion(best.heading, best.meaning)}, or else `ignore`"
                )
        if not self._chosen:
            blank = (repr(column.heading) for column in self._columns if column.name != "time")
            raise self._heading_error(f"there is no value under {listed(blank)}")

    def _cells(self, position: int) -> list[str]:
        return [cells[position] if position < len(cells) else "" for _, cells in self._rows]

    def _is_blank(self, column: Column) -> bool:
        return all(map(is_missing, self._cells(column.position)))

    def _numbers(self, column: Column) -> list[str]:
        """Returns a column's cells with decimal points."""
        # A column that is left out has no say in how the others are read.
        deciding = {column, *self._chosen.values()}
        cells = (cell for each in deciding for cell in self._cells(each.position))
        used = " ".join(cell for cell in cells if ":" not in cell and not is_date(cell))
        has_decimal_commas = bool(_DECIMAL_COMMA.search(used)) or (
            self._table.delimiter == ";" and "," in used and "." not in used
        )
        own = self._cells(column.position)
        # A spreadsheet that writes 980 beside 1.250 and 2.500 does not keep three decimals.
        has_thousands_points = (
            self._table.delimiter in ";\t"
            and all(_THOUSANDS.match(cell) for cell in own if "." in cell)
            and any(re.fullmatch("[1-9][0-9]{2}", cell) for cell in own)
        )
        for index, cell in enumerate(own):
            found = _THOUSANDS.match(cell)
            if found and (
                not has_decimal_commas if found[1] == "," else has_decimal_commas or has_thousands_points
            ):
                cause = f"the {found[1]!r} in {cell[:40]!r} may mark thousands or decimals"
                raise self._cell_error(column, index, f"{cause}; save it with no thousands mark")
        return [cell if ":" in cell else cell.replace(",", ".") for cell in own]

    def _time(self) -> Series:
        """Reads the best column of times that can be read. Any would do, since they run side by side."""
        rivals = [column for column in self._columns if column.name == "time"]
        if rivals[0].fit <= Fit.EXACT:
            try:
                check_unambiguous(rivals)
            except ValueError as error:
                raise self._heading_error(str(error)) from None
        errors = []
        for column in rivals[:1] if rivals[0].fit <= Fit.EXACT else rivals:
            try:
                time = self._times_of(column, rivals)
            except BadInput as error:
                errors.append(error)
            else:
                self._chosen["time"] = column
                return time
        raise errors[0]

    def _times_of(self, column: Column, rivals: list[Column]) -> Series:
        cells, heading = self._numbers(column), column.heading
        for other in rivals if is_clock(cells[0]) else ():
            days = self._cells(other.position)
            if all(is_date(day) and ":" not in day for day in days):
                cells = [f"{day} {clock}" for day, clock in zip(days, cells, strict=True)]
                heading = f"{other.heading} {heading}"
                self._accounted_for.add(other.position)
                break
        try:
            times, how = read_times(cells, column.unit, column.scale)
        except BadCell as error:
            raise self._cell_error(column, error.index, error.cause) from None
        if len(times) > 2 and all(later < earlier for earlier, later in pairwise(times)):
            self._rows, times = self._rows[::-1], times[::-1]
            self._remarks.append("its newest row comes first, so it is read from the bottom up")
        for index, (earlier, later) in enumerate(pairwise(times), 1):
            if later <= earlier:
                order = f"{cells[index][:40]!r} follows {cells[index - 1][:40]!r}"
                cause = f"time: each row must come later than the one before, and {order}"
                if not (cure := next(self._mixtures(), "")):
                    cure = (
                        "Keep one row for each time"
                        if later == earlier
                        else "Sort the rows; or, if the clock was set back or began again, cut the file there"
                    )
                raise self._file.error(f"{cause}. {cure}", self._rows[index][0])
        return Series(heading, how, times)

    def _unread(self) -> Iterator[tuple[int, str, list[str]]]:
        """Yields the position, heading and cells of each column that gives no value and is not ignored."""
        taken = {column.position for column in self._columns} | self._accounted_for
        return ((n, heading, self._cells(n)) for n, heading in enumerate(self._headings) if n not in taken)

    def _mixtures(self) -> Iterator[str]:
        for _, heading, cells in self._unread():
            if takes_turns(heading, cells):
                names = listed(repr(cell[:40]) for cell in dict.fromkeys(cells))
                yield f"Under {heading!r}, {names} take turns. Give each link a file of its own"

    def _read_statuses(self) -> None:
        """Finds the probes that failed. In their rows, loggers write a delay of 0, or their timeout."""
        for position, heading, cells in self._unread() if "delay" in self._chosen else ():
            if failed := failures(heading, cells):
                self._failed |= failed
                self._accounted_for.add(position)
                self._remarks.append(f"{heading!r} says that the probe failed {self._where(failed)}")

    def _amounts(self, column: Column) -> list[float | None]:
        amounts: list[float | None] = []
        scale = column.scale
        for index, cell in enumerate(self._numbers(column)):
            try:
                is_lost = column.name == "delay" and (index in self._failed or NO_ANSWER.fullmatch(cell))
                is_gap = is_lost or is_missing(cell)
                amounts.append(
                    None if is_gap else column.one_way(amount(column.name, as_seconds(cell), scale))
                )
            except ValueError as error:
                raise self._cell_error(column, index, error) from None
        if all(each is None for each in amounts):
            raise self._heading_error(f"there is no value under {column.heading!r}")
        return amounts

    def _unanswered(self, values: dict[str, list[float | None]]) -> set[int]:
        """Returns the rows of probes that were lost: they say so, or have no round trip and nothing else."""
        if not (column := self._chosen.get("delay")):
            return set()
        return self._failed | {
            n
            for n, cell in enumerate(self._cells(column.position))
            if NO_ANSWER.fullmatch(cell)
            or (column.is_round_trip and all(each[n] is None for each in values.values()))
        }

    def _series(self, column: Column, values: list[float | None], unanswered: set[int]) -> Series:
        if gaps := {n for n, value in enumerate(values) if value is None} - unanswered:
            self._remarks.append(
                f"{column.heading!r} has no value {self._where(gaps)}. That is not read as loss: "
                "the value before it holds, or at the start the first one"
            )
        is_rtt = column.name == "delay" and column.is_round_trip
        if is_rtt and (zeros := {n for n, value in enumerate(values) if value == 0}):
            self._remarks.append(
                f"{column.heading!r} is 0 {self._where(zeros)}, which is read as no delay. "
                "If it marks a lost probe, write `timeout` in its place"
            )
        return Series(column.heading, column.how(), filled(values))

    def _where(self, indexes: set[int]) -> str:
        line = min(self._rows[n][0] for n in indexes)
        return f"on line {line}" if len(indexes) == 1 else f"in {len(indexes):,} rows, first on line {line}"

    def _is_index(self, position: int) -> bool:
        """Tells whether a column only counts the rows, as pandas's and R's first does."""
        if not _INDEX.fullmatch(self._headings[position]) or position > 1:
            return False
        return all(cell.isdecimal() for cell in self._cells(position))

    def _notices(self) -> Iterator[str]:
        if skipped := self._table.skipped:
            yield f"numbers above the headings are not read, on line {listed(map(str, skipped))}"
        yield from self._remarks
        yield from (f"its rows are read as one series. {mixture}" for mixture in self._mixtures())
        if cut := self._table.cut_short:
            yield f"line {cut} lacks cells and a line end, so its last value may be cut short"
        delay, loss = self._chosen.get("delay"), self._chosen.get("loss")
        if delay and delay.is_round_trip and loss and not loss.is_round_trip and loss.fit != Fit.CHOSEN:
            yield (
                f"{loss.heading!r} is read as the loss in each direction, so a round trip meets it twice. "
                f"If it counts lost round trips, say {suggestion(loss.heading, 'round-trip loss')}"
            )
        jitter = self._chosen.get("jitter")
        if delay and delay.is_round_trip and jitter and jitter.fit != Fit.CHOSEN:
            yield f"{jitter.heading!r} is the jitter in each direction, and is not halved as the rtt is"
        columns, unknown = {column.position: column for column in self._columns}, []
        for position, heading in enumerate(self._headings):
            title = repr(heading[:60]) if heading else f"number {position + 1} (no heading)"
            if position in self._accounted_for:
                continue
            if (column := columns.get(position)) and column is self._chosen.get(column.name):
                if column.fit >= Fit.LOOSE and column.name != "time":
                    yield f"the column {title} is read as plain `{column.meaning}`"
            elif column and self._is_blank(column):
                yield f"the column {title} has no values"
            elif column:
                rival = self._chosen[column.name].heading
                text = f"the column {title} is not read, since {rival!r} gives the {column.name}"
                if column.name == "delay" and "jitter" not in self._chosen and _SPREAD.search(heading):
                    text += f". {suggestion(heading, 'jitter (ms)')} takes it as the jitter"
                yield text
            elif cure := doubt_about(heading):
                yield f"the column {title} is not read: {cure}"
            elif not self._is_index(position) and (heading or any(self._cells(position))):
                unknown.append(title)
        if unknown:
            subject = "the column {} is" if len(unknown) == 1 else "the columns {} are"
            yield (
                f"{subject.format(listed(unknown))} not read. A trace gives {listed(DIMENSIONS)}; "
                "`columns` maps other headings to them, or to `ignore`"
            )
