"""Reads a column of times: amounts, Unix times, times of day and dates."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise

from motebed.quantities import NUMBER
from motebed.topologies.units import amount, is_missing

_DAY = 86400
_CLOCK = re.compile(
    r"(?:([0-9]{1,5}) days?,? )?([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9]))?([.,][0-9]*)? ?(?:([ap])\.?m\.?)?",
    re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"([0-9]{1,4})([-/. ])([0-9]{1,2}|[a-z]{3})\2([0-9]{1,4})(?:(?:T|,? +|_)(.+?))??"
    r" ?(Z|UTC|GMT|(?:UTC|GMT)?[-+][0-9]{2}(?::?[0-9]{2})?(?: UTC)?)?",
    re.IGNORECASE,
)
_COMPACT_DATE = re.compile(r"[0-9]{8}T[0-9]{6}.*")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +", re.IGNORECASE)
# As `date` prints it, and as in `May 1, 2024 12:00:00`.
_YEAR_LAST = re.compile(r"([A-Za-z]{3}) +([0-9]{1,2}) +([0-9]{1,2}:.+) ([0-9]{4})")
_MONTH_FIRST = re.compile(r"([A-Za-z]{3}) +([0-9]{1,2}),? ([0-9]{4})(.*)")
_CLOCK_WITHOUT_COLONS = re.compile(r"(?<=[0-9][T _])([0-9]{2})([-.])([0-9]{2})\2([0-9]{2})$")
_ZONE_NAME = re.compile(r" (?!GMT)[A-Z]{2,4}T$")
_ONLY_DIGITS = re.compile(r"20[0-9]{2}[01][0-9][0-3][0-9][0-2][0-9](?:[0-5][0-9]){2}")
_EPOCH_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# From 2001 to 2100, which is too narrow for two units to fit.
_EPOCHS = (1e9, 4.1e9)


class BadCell(ValueError):
    """Says which cell of a column cannot be read."""

    def __init__(self, index: int, cause: str | ValueError) -> None:
        super().__init__(str(cause))
        self.index, self.cause = index, cause


def _plain_date(cell: str) -> str:
    """Rewrites a date so that it has no weekday, stands before its time, and that time has colons."""
    cell = _WEEKDAY.sub("", cell)
    if found := _YEAR_LAST.fullmatch(cell):
        return found.expand(r"\2 \1 \4 \3")
    if found := _MONTH_FIRST.fullmatch(cell):
        return found.expand(r"\2 \1 \3\4")
    return _CLOCK_WITHOUT_COLONS.sub(r"\1:\3:\4", cell)


def as_seconds(cell: str) -> str:
    """Rewrites a span such as pandas's `0 days 00:00:00.020000` in seconds. Other cells stay as they are."""
    found = _CLOCK.fullmatch(cell)
    return f"{_clock(cell, '')}s" if found and found[4] and not found[6] else cell


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(_plain_date(cell)) or _COMPACT_DATE.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def read_times(cells: Sequence[str], unit: str, scale: Decimal | None) -> tuple[list[float], str]:
    """Returns the times in seconds, and says how they were read. Raises BadCell."""
    for index, cell in enumerate(cells):
        if is_missing(cell):
            raise BadCell(index, f"{cell!r} is no time" if cell else "the cell is empty")
    if is_date(cells[0]):
        return _dates(cells)
    if scale is None and all(map(_ONLY_DIGITS.fullmatch, cells)):
        return _dates([f"{cell[:8]}T{cell[8:]}" for cell in cells])
    if any(map(is_clock, cells)):
        return _clocks(cells, unit, scale)
    if scale is None and re.fullmatch(NUMBER, cells[0]):
        for name, parts in _EPOCH_UNITS.items():
            if _EPOCHS[0] <= float(cells[0]) / parts < _EPOCHS[1]:
                times = _each(cells, lambda cell, parts=parts: amount("time", cell, 1 / Decimal(parts)))
                return times, f"Unix time in {name}, from {_day(times[0])} UTC"
    return _each(
        cells, lambda cell: amount("time", cell, scale)
    ), f"the time in {unit}" if scale else "the time"


def _each(cells: Sequence[str], read: Callable[..., float]) -> list[float]:
    times: list[float] = []
    try:
        for cell in cells:
            times.append(read(cell))
    except ValueError as error:
        raise BadCell(len(times), error) from None
    return times


def _day(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S")


def _clock(cell: str, unit: str) -> float:
    """Returns the seconds of a clock's reading. `unit` may say what one with a single colon means."""
    if not (found := _CLOCK.fullmatch(cell)):
        raise ValueError(f"{cell[:40]!r} is no time of day")
    days, hours, minutes, seconds, fraction, half = found.groups()
    if seconds is None and not half:
        if fraction or unit.lower() == "mm:ss":
            hours, minutes, seconds = "0", hours, minutes
        elif unit.lower() != "hh:mm":
            raise ValueError(
                f"{cell!r} may be hours and minutes, or minutes and seconds. "
                "Head the column `time (hh:mm)` or `time (mm:ss)`"
            )
    if half and not 1 <= int(hours) <= 12:
        raise ValueError(f"{cell!r} is no time of day")
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    whole = int(days or 0) * _DAY + hour * 3600 + int(minutes) * 60
    return whole + float((seconds or "0") + (fraction or "").replace(",", "."))


def _clocks(cells: Sequence[str], unit: str, scale: Decimal | None) -> tuple[list[float], str]:
    written = _each(cells, lambda cell: _clock(cell, unit) if ":" in cell else amount("time", cell, scale))
    times, days = written[:1], 0
    for earlier, later in pairwise(written):
        # A smaller step back is a row out of order, or a clock that was set, and is refused.
        days += earlier < _DAY and earlier - later > _DAY * 0.75
        times.append(later + days * _DAY)
    return times, "a clock's time, which runs past midnight" if days else "a clock's time"


def _moment(cell: str, *, is_day_first: bool) -> datetime:
    if _COMPACT_DATE.fullmatch(cell):
        return datetime.fromisoformat(cell)
    if not (found := _DATE.fullmatch(cell)):
        raise ValueError(f"{cell[:40]!r} is no date, as the first row's is")
    first, mark, middle, last, clock, zone = found.groups()
    if len(first) == 4:
        year, month, day = first, middle, last
    elif is_day_first or mark == "." or middle.isalpha():
        day, month, year = first, middle, last
    else:
        month, day, year = first, middle, last
    try:
        number = _MONTHS.index(month.lower()) + 1 if month.isalpha() else int(month)
        offset = re.sub("[A-Za-z ]", "", zone) or "+00" if zone else ""
        full_year = int(year) + 2000 * (len(year) <= 2)
        midnight = datetime.fromisoformat(f"{full_year:04}-{number:02}-{int(day):02}T00:00{offset}")
        return midnight + timedelta(seconds=_clock(clock, "hh:mm") if clock else 0)
    except (ValueError, OverflowError):
        raise ValueError(f"{cell[:40]!r} is no date and time. Write one like 2024-05-01 12:00:00") from None


def _in_order(cells: Sequence[str], *, is_day_first: bool) -> list[float]:
    zones: set[bool] = set()

    def read(cell: str) -> float:
        moment = _moment(cell, is_day_first=is_day_first)
        zones.add(moment.tzinfo is None)
        if len(zones) > 1:
            raise ValueError("some rows have a time zone, and some have none")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    return _each(cells, read)


def _without_zone_names(cells: Sequence[str]) -> list[str]:
    """Drops a name such as CET, which does not matter while it stays the same. Raises BadCell."""
    names = ["".join(_ZONE_NAME.findall(cell)) for cell in cells]
    for index, name in enumerate(names):
        if name != names[0]:
            raise BadCell(index, "the time zone's name changes here. Write offsets such as +02:00 instead")
    return [cell.removesuffix(names[0]) for cell in cells]


def _dates(cells: Sequence[str]) -> tuple[list[float], str]:
    """Reads dates. Whether 01/02 is in January matters only where the day changes."""
    how = f"a date and time, from {cells[0]}"
    cells = _without_zone_names([_plain_date(cell) for cell in cells])
    if re.match("[0-9]{4}", cells[0]):
        return _in_order(cells, is_day_first=True), how
    readings, failures = {}, []
    for order in ("day", "month"):
        try:
            readings[order] = _in_order(cells, is_day_first=order == "day")
        except BadCell as error:
            failures.append(error)
    if not readings:
        raise max(failures, key=lambda failure: failure.index)
    steps = {order: [round(b - a, 6) for a, b in pairwise(times)] for order, times in readings.items()}
    if len(steps) == 1 or steps["day"] == steps["month"]:
        return next(iter(readings.values())), how
    # Read the wrong way round, one night lasts a month.
    unbroken = [order for order, each in steps.items() if max(map(abs, each)) < _DAY]
    if len(unbroken) == 1:
        return readings[unbroken[0]], f"{how} with the {unbroken[0]} first"
    index = next(n for n, (a, b) in enumerate(zip(*steps.values(), strict=True), 1) if a != b)
    raise BadCell(index, f"{cells[index]!r} may have the day or the month first. Write dates like 2024-05-01")
