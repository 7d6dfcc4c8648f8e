"""Reads the heading of a trace's column, or the name of a map's attribute: which value, in which unit."""

import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import IntEnum
from functools import cache

from motebed.errors import did_you_mean
from motebed.topologies.units import DIMENSIONS, scale_of

Columns = tuple[tuple[str, str], ...]
"""What a scenario's `columns` says: each heading, with what to read it as."""
IGNORE = "ignore"
_ROUND_TRIPS = {"rtt": "delay", "round-trip loss": "loss"}
_SYNONYMS = {
    "round-trip loss": "round trip loss, rtt loss, ping loss",
    "rtt": "round trip time, round trip delay, round trip latency, round trip, ping time, ping latency, "
    "ping rtt, ping, srtt",
    "time": "time stamp, date time, elapsed time, elapsed, unix time stamp, unix time, epoch time, epoch, "
    "uptime, date, ts, t",
    "delay": "one way delay, one way latency, link delay, link latency, propagation delay, latency, owd",
    "jitter": "packet jitter",
    "loss": "packet loss rate, packet loss, pkt loss, loss rate, link loss, lost, plr",
    "rate": "link bandwidth, link capacity, link speed, link rate, bandwidth, capacity, bit rate, "
    "data rate, bw",
}
_OWN_NAME = re.compile(
    rf"({'|'.join(DIMENSIONS)})(?:(?:[ _/]+|(?=[(\[%]))(?:in )?[(\[]?(.*?)[)\]]?)?", re.IGNORECASE
)
_UNIT_AFTER = re.compile(r"([ _/.,-]*)(?:in[ _])?([(\[]?)(?:in )?(.*?)[)\]]?", re.IGNORECASE)
_PERCENT_FIRST = re.compile(r"(%|pct|percent(?:age)?)[ _]*(.+)", re.IGNORECASE)
_WORD = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{})(?![a-z])"
_AVERAGE = re.compile(_WORD.format("avg|average|mean|median|p50"))
_PART = re.compile(
    _WORD.format(
        r"(?<![(\[])min|minimum|max|maximum|p[0-9]{2,3}|std|stddev|stdev|mdev|sd|var|"
        "up|down|uplink|downlink|upstream|downstream|upload|download|ul|dl|tx|rx"
    )
)
_NEAR = {
    r"throughput|goodput|download|upload|bandwidth|speed|bps|bits?(/|.per.)s": "rate",
    r"(?<!path.)(?<!path)loss|lost|dropped": "loss",
    r"jitter": "jitter",
    r"rtt|round.?trip|(?<![a-z])ping": "rtt",
    r"latency|delay": "delay",
}
_EXAMPLES = {"time": ("s", "ms", "d"), "loss": ("%", "fraction"), "rate": ("bit/s", "kbit/s", "Mbit/s")}
_LONGEST_HEADING = 200


class Fit(IntEnum):
    """Grades how well a heading names its value. The lower is the better."""

    CHOSEN = 0
    """The scenario's `columns` says what it holds."""
    EXACT = 1
    SYNONYM = 2
    AVERAGE = 3
    LOOSE = 4
    """The value's name is followed by something that is no unit, as in `delay (smoothed)`."""
    PART = 5
    """It is one direction or one statistic of the value, as in `delay_max`."""


@dataclass(frozen=True)
class Column:
    position: int
    heading: str
    name: str
    """The link's key that it gives, or `time`."""
    unit: str
    fit: Fit
    is_round_trip: bool = False

    @property
    def scale(self) -> Decimal | None:
        return scale_of(self.name, self.unit)

    @property
    def rank(self) -> tuple[bool, int, bool]:
        """Orders the columns that give one value. A one-way value is better than half a round trip."""
        return self.fit >= Fit.LOOSE, self.fit, self.is_round_trip

    @property
    def meaning(self) -> str:
        """Returns what it holds, as `columns` would say it."""
        return (
            {key: name for name, key in _ROUND_TRIPS.items()}[self.name] if self.is_round_trip else self.name
        )

    def one_way(self, value: float) -> float:
        """Returns each direction's part of a value that was measured as this column was."""
        if not self.is_round_trip:
            return value
        return value / 2 if self.name == "delay" else 1 - math.sqrt(1 - value)

    def how(self) -> str:
        """Says how it is read."""
        unit = f" in {self.unit}" if self.scale else ""
        if not self.is_round_trip:
            return f"the one-way delay{unit}" if self.name == "delay" else f"the {self.name}{unit}"
        if self.name == "delay":
            return f"a round trip{unit}, halved for the delay"
        return f"the loss of round trips{unit}, shared between the two directions"

    def with_likely_units(self) -> str:
        """Returns an entry of `columns` that offers units to choose from."""
        units = " or ".join(_EXAMPLES.get(self.name, ("ms", "us", "s")))
        return f"{_as_key(self.heading)}: {self.meaning} ({units})"


def _as_key(heading: str) -> str:
    return heading if re.fullmatch(r"\w[\w ()%/.-]*", heading) else json.dumps(heading, ensure_ascii=False)


def columns_of(written: Mapping[str, str] | None) -> Columns:
    return tuple((str(heading), str(meaning)) for heading, meaning in (written or {}).items())


def suggestion(heading: str, meaning: str) -> str:
    """Returns a `columns` key that can be pasted into a scenario."""
    return f"`columns: {{{_as_key(heading)}: {meaning}}}`"


@cache
def _names() -> list[tuple[str, re.Pattern[str]]]:
    """Returns each meaning with each way to write it. It is made on demand, as few runs need it."""
    return [
        (meaning, re.compile(words.replace(" ", "[ _./-]?"), re.IGNORECASE))
        for meaning, synonyms in _SYNONYMS.items()
        for words in (*synonyms.split(", "), meaning)
    ]


def _named(position: int, heading: str, words: str) -> Column | None:
    """Returns the column if `words` are a value's name, and perhaps a unit."""
    if (own := _OWN_NAME.fullmatch(words)) and (not own[2] or scale_of(own[1].lower(), own[2])):
        return Column(position, heading, own[1].lower(), (own[2] or "").strip(), Fit.EXACT)
    loose = None
    for meaning, pattern in _names():
        if not (start := pattern.match(words)) or not (rest := _UNIT_AFTER.fullmatch(words, start.end())):
            continue
        name = _ROUND_TRIPS.get(meaning, meaning)
        column = Column(position, heading, name, rest[3].strip(), Fit.SYNONYM, name != meaning)
        # The last letter of `delays` or `timed` is no unit.
        if rest[0].isalpha() and len(rest[0]) == 1:
            if rest[0].lower() == "s":
                return replace(column, unit="")
        elif not column.unit or column.scale:
            return column
        elif rest[2] or (name == "time" and column.unit.lower() in ("utc", "iso", "local", "unix")):
            loose = loose or replace(column, fit=Fit.LOOSE)
    return Column(position, heading, own[1].lower(), own[2].strip(), Fit.LOOSE) if own else loose


def read_heading(position: int, heading: str) -> Column | None:
    """Returns the column that a heading describes, or None if it holds none of a link's values."""
    if len(heading) > _LONGEST_HEADING or heading[:1].isdigit():
        return None
    words = heading.strip("_@")
    if percent := _PERCENT_FIRST.fullmatch(words):
        words = f"{percent[2]} (%)"
    for qualifier, fit in ((_PART, Fit.PART), (_AVERAGE, Fit.AVERAGE)):
        if qualifier.search(words):
            rest = re.sub(r"[(\[] *[)\]]", "", qualifier.sub("", _AVERAGE.sub("", words))).strip(" _.-")
            column = _named(position, heading, re.sub("[ _]+", " ", rest))
            if column and column.name != "time":
                return replace(column, fit=max(fit, column.fit))
    if column := _named(position, heading, words):
        return column
    if re.fullmatch("millis|micros|seconds|secs|minutes|hours", words, re.IGNORECASE):
        return Column(position, heading, "time", words, Fit.LOOSE)
    return None


def read_meaning(position: int, heading: str, meaning: str) -> Column | None:
    """Returns a column as `columns` says to read it, or None if it is to be ignored. Raises ValueError."""
    if meaning.strip().lower() == IGNORE:
        return None
    column = read_heading(position, meaning.strip())
    is_clock = column and column.name == "time" and column.unit.lower() in ("hh:mm", "mm:ss", "hh:mm:ss")
    if column is None or (column.fit > Fit.SYNONYM and not is_clock):
        if column and column.fit == Fit.LOOSE:
            raise ValueError(f"columns: {column.unit!r} is not a unit of {DIMENSIONS[column.name].noun}")
        known = ", ".join([*DIMENSIONS, *_ROUND_TRIPS, IGNORE])
        raise ValueError(f"columns: {meaning[:60]!r} is none of {known}. A unit may follow, as in `rtt (ms)`")
    return replace(
        column, heading=heading, unit=column.unit or _unit_in(heading, column.name), fit=Fit.CHOSEN
    )


def _unit_in(heading: str, name: str) -> str:
    """Returns the unit with which a heading ends, or nothing."""
    words = heading[-_LONGEST_HEADING:].rstrip(")] ")
    endings = (words[found.end() :] for found in re.finditer(r"^|[ _(\[]|(?=%)", words))
    # Out of brackets, `min` is more often a minimum, and `d` and `h` anything.
    units = (each for each in endings if each.lower() not in ("min", "d", "h") or words != heading)
    return next((unit for unit in units if not unit[:1].isdigit() and scale_of(name, unit)), "")


def folded(heading: str) -> str:
    """Returns a heading in the form in which `columns` is matched with it."""
    return " ".join(unicodedata.normalize("NFKC", heading).casefold().split())


def meanings_of(headings: Sequence[str], columns: Columns) -> dict[int, str]:
    """Returns what `columns` says of each heading that it names, by position. Raises ValueError."""
    known = [folded(heading) for heading in headings]
    meanings: dict[int, str] = {}
    for heading, meaning in columns:
        places = [n for n, each in enumerate(headings) if each == heading] or [
            n for n, each in enumerate(known) if each == folded(heading)
        ]
        if not places:
            if folded(meaning) in known:
                raise ValueError(
                    f"columns: the file's heading comes first, as in {suggestion(meaning, heading)}"
                )
            hint = did_you_mean(heading, [each[:60] for each in headings if each])
            raise ValueError(f"columns: the file has no {heading!r}. {hint}")
        meanings |= dict.fromkeys(places, meaning)
    return meanings


def read_headings(headings: Sequence[str], meanings: dict[int, str]) -> list[Column]:
    """Returns the columns that may hold a link's values, the best first. Raises ValueError."""
    found = (
        read_meaning(n, heading, meanings[n]) if n in meanings else read_heading(n, heading)
        for n, heading in enumerate(headings)
    )
    return sorted(filter(None, found), key=lambda column: column.rank)


def check_unambiguous(rivals: Iterable[Column]) -> None:
    """Raises ValueError if the first of the columns for one value is no better than the second."""
    best, *others = rivals
    if others and others[0].rank == best.rank:
        raise ValueError(
            f"{best.heading!r} and {others[0].heading!r} may each be the {best.name}. "
            f"Choose one, as in {suggestion(best.heading, best.meaning)}"
            if best.fit != Fit.CHOSEN and best.heading != others[0].heading
            else f"two columns are headed {best.name}: {best.heading!r} and {others[0].heading!r}"
        )


def doubt_about(heading: str) -> str | None:
    """Returns the cure for a column that is close to a link's value, but not surely the same."""
    for words, meaning in _NEAR.items():
        if len(heading) <= _LONGEST_HEADING and re.search(words, heading, re.IGNORECASE):
            what = "all that the link could carry" if meaning == "rate" else f"the {meaning}"
            return f"if it is {what}, say {suggestion(heading, meaning)}"
    return None
