"""Reads the heading of a trace's column: which value it holds, and in which unit."""

import re
from dataclasses import dataclass
from enum import IntEnum

from motebed.quantities import RATE, SHARE, TIME

DIMENSIONS = {"time": TIME, "delay": TIME, "jitter": TIME, "loss": SHARE, "rate": RATE}
_SYNONYMS = {
    "time": "time stamp, elapsed time, elapsed, t",
    "delay": "one way delay, one way latency, link delay, link latency, latency, owd",
    "jitter": "packet jitter",
    "loss": "packet loss rate, packet loss, pkt loss, loss rate, plr",
    "rate": "link bandwidth, link capacity, link speed, link rate, bandwidth, bit rate, data rate, bw",
}
_UNIT_WORDS = {
    "s": "secs?|seconds?",
    "ms": "msecs?|millis|milliseconds?",
    "us": "usecs?|micros|microseconds?",
    "min": "mins|minutes?",
    "%": "pct|percent|percentage",
    # A capital B would be bytes.
    "kbit": "k(?-i:b)/s|kbits/s(ec)?",
    "Mbit": "m(?-i:b)/s|mbits/s(ec)?",
}
_DOUBTS = {
    r"rtt|round.?trip|(?<![a-z])ping": "a `delay` is one-way, so halve it and head it so",
    r"throughput|goodput": "if it is all that the link could carry, head it `rate`",
}
_OWN_NAME = re.compile(
    rf"({'|'.join(DIMENSIONS)})(?:(?:[ _/]+|(?=[(\[%]))(?:in )?[(\[]?(.*?)[)\]]?)?", re.IGNORECASE
)
_ANY_NAME = {
    name: re.compile(
        rf"(?:{synonyms.replace(', ', '|').replace(' ', '[ _.-]?')}|{name})"
        r"[ _/.-]*(?:in[ _])?([(\[]?)(?:in )?(.*?)[)\]]?",
        re.IGNORECASE,
    )
    for name, synonyms in _SYNONYMS.items()
}


class Fit(IntEnum):
    """Grades how well a heading names its value. The lower is the better."""

    EXACT = 0
    SYNONYM = 1
    LOOSE = 2
    """The heading is the value's name followed by something that is no unit, as in `delay_max`."""


@dataclass(frozen=True)
class Column:
    position: int
    heading: str
    name: str
    unit: str
    fit: Fit

    @property
    def has_own_name(self) -> bool:
        """Tells whether the heading starts with the value's own name, so that it was surely meant for us."""
        return bool(_OWN_NAME.fullmatch(self.heading))


def _known_unit(name: str, written: str) -> str | None:
    """Returns the unit as a scenario spells it, or None if it is none of that value's."""
    unit = next((u for u, words in _UNIT_WORDS.items() if re.fullmatch(words, written, re.I)), written)
    return unit if not unit or unit.casefold() in map(str.casefold, DIMENSIONS[name].units) else None


def read_heading(position: int, heading: str) -> Column | None:
    """Returns the column that a heading describes, or None if it holds none of a link's values."""
    if own := _OWN_NAME.fullmatch(heading):
        name = own[1].lower()
        if (unit := _known_unit(name, (own[2] or "").strip())) is not None:
            return Column(position, heading, name, unit, Fit.EXACT)
    bracketed = None
    for name, pattern in _ANY_NAME.items():
        if found := pattern.fullmatch(heading):
            if (unit := _known_unit(name, found[2].strip())) is not None:
                return Column(position, heading, name, unit, Fit.SYNONYM)
            if found[1]:
                bracketed = Column(position, heading, name, found[2].strip(), Fit.LOOSE)
    return Column(position, heading, own[1].lower(), own[2].strip(), Fit.LOOSE) if own else bracketed


def doubt_about(heading: str) -> str | None:
    """Returns the cure for a column that is close to a link's value, but not surely the same."""
    return next((cure for words, cure in _DOUBTS.items() if re.search(words, heading, re.I)), None)
