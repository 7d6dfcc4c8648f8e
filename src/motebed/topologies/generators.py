"""Generates regular shapes. Each function takes the switches' names in order and returns pairs to link."""

from collections.abc import Sequence
from itertools import combinations, pairwise

Pairs = list[tuple[str, str]]


def star(switches: Sequence[str]) -> Pairs:
    """Links every other switch to the first, which is the hub."""
    return [(leaf, switches[0]) for leaf in switches[1:]]


def line(switches: Sequence[str]) -> Pairs:
    return list(pairwise(switches))


def ring(switches: Sequence[str]) -> Pairs:
    closing = [(switches[-1], switches[0])] if len(switches) > 2 else []
    return line(switches) + closing


def mesh(switches: Sequence[str]) -> Pairs:
    return list(combinations(switches, 2))


def tree(switches: Sequence[str], fanout: int) -> Pairs:
    """Fills a tree level by level. A child comes first in its pair, so `up` is towards the root."""
    return [(child, switches[position // fanout]) for position, child in enumerate(switches[1:])]


def grid(switches: Sequence[str], columns: int) -> Pairs:
    """Fills a grid row by row, and links each switch to those on its right and below it."""
    across = [pair for position, pair in enumerate(pairwise(switches), 1) if position % columns]
    return across + list(zip(switches, switches[columns:], strict=False))
