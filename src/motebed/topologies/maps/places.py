"""Reads where a map's nodes lie, and gives the delay between two of them."""

import math
from collections.abc import Iterator, Sequence

from motebed.topologies.maps.drawing import Facts
from motebed.user_files import listed

_NAMES = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon", "lng", "long")}
COORDINATES = tuple(name for names in _NAMES.values() for name in names)
_LIMITS = {"latitude": 90, "longitude": 360}
_MICROSECONDS_A_KM = 5
_EARTH_RADIUS = 6371.0


def _text(facts: Facts, name: str) -> str:
    return next((facts[each] for each in _NAMES[name] if each in facts), "")


def _degrees(facts: Facts, name: str) -> float | None:
    try:
        number = float(_text(facts, name).replace(",", "."))
    except ValueError:
        return None
    return number if abs(number) <= _LIMITS[name] else None


def unusable(nodes: Sequence[Facts]) -> Iterator[str]:
    """Yields a notice for each coordinate that has values that cannot be used."""
    for name in _LIMITS:
        if bad := [
            _text(facts, name) for facts in nodes if _text(facts, name) and _degrees(facts, name) is None
        ]:
            values = listed(repr(value[:40]) for value in dict.fromkeys(bad))
            yield f"a {name} that is no plain number in its range is not read: {values}"


def delay_between(first: Facts, second: Facts) -> str | None:
    """Returns the delay of a fibre along the great circle, or None if a node lacks coordinates."""
    found = [_degrees(end, name) for end in (first, second) for name in _LIMITS]
    if None in found:
        return None
    lat1, lon1, lat2, lon2 = (math.radians(angle or 0.0) for angle in found)
    half = (
        math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    )
    kilometres = 2 * _EARTH_RADIUS * math.asin(min(1.0, math.sqrt(half)))
    return f"{kilometres * _MICROSECONDS_A_KM:.0f}us"
