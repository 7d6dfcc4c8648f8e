"""Computes observation periods, by Algorithms 1 to 3 of Lai, Wang and Lin.

The paper counts in whole seconds. Finer demands are counted in the largest step that divides them all.
"""

import math
from collections.abc import Collection, Iterable
from functools import lru_cache

from motebed.nodes.coap.observe.demands import Demand


def _ms(seconds: float) -> int:
    return round(seconds * 1000)


def gap_under(demand: Demand, period: float) -> float:
    """Returns the first multiple of the period that is not below the demand's pmin."""
    return math.ceil(_ms(demand.pmin) / _ms(period)) * _ms(period) / 1000


def longest_period(demands: Collection[Demand]) -> float:
    """Returns the longest period of which a multiple falls in every window, as OPS does."""
    windows = [(_ms(pmin), _ms(pmax)) for pmin, pmax in demands]
    step = math.gcd(1000, *(end for window in windows for end in window))
    period = min(pmax for _, pmax in windows)
    while any(math.ceil(pmin / period) * period > pmax for pmin, pmax in windows):
        period = min(pmax // math.ceil(pmin / period) for pmin, pmax in windows) // step * step
    return period / 1000


def falls_once_in_window(demand: Demand, period: float) -> bool:
    """Tells whether at most one multiple of the period falls in the window.

    This is the paper's redundancy checking function.
    """
    width, remainder = _ms(demand.pmax) - _ms(demand.pmin), _ms(demand.pmin) % _ms(period)
    return 2 * _ms(period) > width + remainder if remainder else _ms(period) > width


def group_periods(demands: Iterable[Demand]) -> dict[Demand, float]:
    """Puts demands in groups, and returns the period of each. This is the paper's scheduling module."""
    return _grouped(tuple(sorted(set(demands), key=lambda demand: (demand.pmax, demand.pmin))))


@lru_cache(maxsize=1024)
def _grouped(by_pmax: tuple[Demand, ...]) -> dict[Demand, float]:
    periods: dict[Demand, float] = {}
    for first in by_pmax:
        if first in periods:
            continue
        group = [first]
        for candidate in (each for each in by_pmax if each != first and each not in periods):
            larger = [*group, candidate]
            period = longest_period(larger)
            if all(falls_once_in_window(member, period) for member in larger):
                group = larger
        periods |= dict.fromkeys(group, longest_period(group))
    return periods
