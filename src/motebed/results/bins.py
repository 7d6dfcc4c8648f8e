"""Chooses the width of the stretches of time in which a chart counts messages."""

import math

_MOST_BINS = 120


def round_width(duration: float, messages: int) -> float:
    """Returns a width with enough messages in it that a steady flow looks steady.

    It is a round number. Senders have round periods, and other widths would draw false ripples.
    """
    width = duration / max(5, min(_MOST_BINS, messages // 5))
    decade = 10.0 ** math.floor(math.log10(width))
    return next(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= width)
