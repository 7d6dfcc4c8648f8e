"""Computes quantiles of Student's t distribution."""

import math
from functools import cache


def _central_probability(angle: float, degrees: int) -> float:
    """Returns P(|T| < t) for t = sqrt(degrees) tan(angle), by Abramowitz and Stegun 26.7.3 and 26.7.4."""
    cosine, is_odd = math.cos(angle), degrees % 2 == 1
    first_power = 1 if is_odd else 0
    term, total = cosine**first_power, 0.0
    for power in range(first_power, degrees - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * total) * 2 / math.pi if is_odd else math.sin(angle) * total


@cache
def two_sided_quantile(confidence: float, degrees: int) -> float:
    """Returns the t for which P(|T| < t) is `confidence`, with `degrees` degrees of freedom."""
    low, high = 0.0, math.pi / 2
    # Bisects the angle until no float lies between the bounds.
    while low < (middle := (low + high) / 2) < high:
        if _central_probability(middle, degrees) < confidence:
            low = middle
        else:
            high = middle
    return math.sqrt(degrees) * math.tan(high)
