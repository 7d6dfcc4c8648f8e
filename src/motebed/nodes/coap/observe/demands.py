"""Defines what an observer asks for, and its form in a query (CoRE conditional attributes, and LwM2M)."""

import re
from collections.abc import Iterable
from typing import NamedTuple

SHORTEST, LONGEST = 0.1, 1e7
_SECONDS = re.compile(r"[0-9]+(\.[0-9]*)?")
_ATTRIBUTES = {"pmin": "pmin", "c.pmin": "pmin", "pmax": "pmax", "c.pmax": "pmax", "max-age": "max_age"}
MERGINGS = ("pack", "aggregate")


class Demand(NamedTuple):
    """Is the window that an observer sets for the gaps between its notifications.

    A `Policy` finds one in each request. It is a named tuple, so `pmin, pmax = demand` works.
    """

    pmin: float
    """The shortest gap between two notifications, in seconds."""
    pmax: float
    """The longest gap between two notifications, in seconds. It is never less than `pmin`."""


class QueryAttributes(NamedTuple):
    """Holds the attributes that a query gives. Each may be missing."""

    pmin: float | None = None
    pmax: float | None = None
    max_age: float | None = None
    merge: str | None = None

    def query(self) -> tuple[str, ...]:
        """Returns the attributes as the parts of a query."""
        times = {"c.pmin": self.pmin, "c.pmax": self.pmax, "max-age": self.max_age}
        parts = [f"{name}={time:.3f}".rstrip("0").rstrip(".") for name, time in times.items() if time]
        return (*parts, f"merge={self.merge}") if self.merge else tuple(parts)

    def demand(self, interval: float) -> Demand:
        """Returns the demand, with defaults for what is missing.

        Without a pmax, an observer is served as often as the resource changes, which is every `interval`.
        """
        pmax = self.pmax or max(self.pmin or SHORTEST, interval)
        return Demand(self.pmin or min(1.0, pmax), pmax)


def read_query(query: Iterable[str]) -> tuple[QueryAttributes, tuple[str, ...]]:
    """Returns a query's attributes, and its other parts, which belong to the resource. Raises ValueError."""
    times: dict[str, float] = {}
    merge, rest = None, []
    for part in query:
        name, _, value = part.partition("=")
        if name in _ATTRIBUTES:
            if not _SECONDS.fullmatch(value) or not SHORTEST <= float(value) <= LONGEST:
                raise ValueError(f"{name} is a number of seconds, from {SHORTEST:g} to {LONGEST:.0f}")
            if _ATTRIBUTES[name] in times:
                raise ValueError(f"{name} is given twice")
            times[_ATTRIBUTES[name]] = float(value)
        elif name == "merge":
            merge = value
            if merge not in MERGINGS:
                raise ValueError(f"merge is one of: {', '.join(MERGINGS)}")
        else:
            rest.append(part)
    if times.get("pmin", 0) > times.get("pmax", LONGEST):
        raise ValueError("pmin is greater than pmax")
    return QueryAttributes(times.get("pmin"), times.get("pmax"), times.get("max_age"), merge), tuple(rest)
