"""Decides which studies are small enough to have their packets recorded unasked."""

from collections.abc import Sequence

from motebed.experiments.estimate import estimate
from motebed.scenario.plan import Plan

_MOST_NODES = 40
_MOST_RUNS = 24
_MOST_BYTES = 4_000_000
_MOST_SECONDS = 3600
_MOST_SECONDS_OF_UNKNOWN_TRAFFIC = 120


def should_record(asked: bool | None, plans: Sequence[Plan], *, is_shown: bool, in_real_time: bool) -> bool:
    """Does as the user has `asked`. Otherwise it records a small study that has a report or a capture."""
    return is_shown and _is_small(plans, in_real_time=in_real_time) if asked is None else asked


def _is_small(plans: Sequence[Plan], *, in_real_time: bool) -> bool:
    """Says whether recording these runs costs next to nothing.

    A user's own program may send any amount. In real time, recording that could make the run late.
    """
    if len(plans) > _MOST_RUNS or any(len(plan.nodes) > _MOST_NODES for plan in plans):
        return False
    whole, seconds = estimate(plans), sum(plan.duration for plan in plans)
    if whole.unknown and (in_real_time or seconds > _MOST_SECONDS_OF_UNKNOWN_TRAFFIC):
        return False
    return whole.packets <= _MOST_BYTES and seconds <= _MOST_SECONDS
