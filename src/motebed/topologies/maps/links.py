"""Merges the edges between two nodes into one link, written as a scenario would write it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal

from motebed.topologies.maps.edge_values import Values

Strand = tuple[str | None, Values]
"""One edge of a link: the switch that it leaves, or None if it has no direction, and its values."""
_UNITS = {"delay": ("us", 6), "jitter": ("us", 6), "loss": ("%", 2)}
_NOTICES = {
    "parallel": "{} pairs of nodes have parallel edges; each is one link with their summed rate",
    "partly": "links of which only some parallel edges give a speed ({}) get no rate",
    "unequal": "links whose parallel edges differ in delay, jitter or loss ({}) take the highest",
    "one way": "directed edges with none coming back ({}) carry packets both ways, with the same values",
    "one sided": "links of which only one direction gives a value ({}) have it in that direction alone",
}


def _written(name: str, value: float) -> str:
    if name == "rate":
        return f"{value:.0f}bit"
    unit, places = _UNITS[name]
    return f"{Decimal(repr(value)).scaleb(places):f}{unit}"


def _merged(edges: Sequence[Values], met: set[str]) -> dict[str, str]:
    """Returns the values of one direction, and adds to `met` what had to be assumed."""
    merged = {}
    if len(edges) > 1:
        met.add("parallel")
    for name in _UNITS:
        if given := {edge[name] for edge in edges if name in edge}:
            merged[name] = max(given)
            if len(given) > 1 or any(name not in edge for edge in edges):
                met.add("unequal")
    rates = [edge["rate"] for edge in edges if "rate" in edge]
    if len(rates) == len(edges):
        merged["rate"] = sum(rates)
    elif rates:
        met.add("partly")
    return {name: _written(name, value) for name, value in merged.items()}


class LinkWriter:
    """Writes links, and counts what it had to assume."""

    def __init__(self) -> None:
        self._met: Counter[str] = Counter()

    def link(self, between: list[str], strands: Sequence[Strand]) -> dict[str, object]:
        """Returns a link. Edges that run against each other are its `up` and its `down`."""
        met: set[str] = set()
        there, back = ([values for start, values in strands if start in (None, end)] for end in between)
        if not there or not back:
            met.add("one way")
        up, down = _merged(there or back, met), _merged(back or there, met)
        if up.keys() != down.keys():
            met.add("one sided")
        self._met.update(met)
        shared = {name: value for name, value in up.items() if down.get(name) == value}
        link: dict[str, object] = {"between": between, **shared}
        for side, values in (("up", up), ("down", down)):
            if own := {name: value for name, value in values.items() if name not in shared}:
                link[side] = own
        return link

    def notices(self) -> Iterator[str]:
        return (text.format(self._met[kind]) for kind, text in _NOTICES.items() if self._met[kind])


def has_delay(link: dict[str, object]) -> bool:
    """Tells whether a written link has a delay in both directions."""
    sides = (link.get(side) for side in ("up", "down"))
    return "delay" in link or all(isinstance(side, dict) and "delay" in side for side in sides)
