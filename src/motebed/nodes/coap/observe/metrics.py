"""Defines the metrics of observing through a proxy."""

from collections.abc import Callable

from motebed.results.counts import Basis, Counts, Metric, Value, total

_NOTIFIED = Basis(total("energy_down"), "no observer got a notification")


def _both_ways(counts: Counts) -> Value:
    up, down = counts.total_of("notifications_up"), counts.total_of("notifications_down")
    return None if up is None or down is None else up + down


def _rounded(name: str, digits: int) -> Callable[[Counts], Value]:
    return lambda counts: None if (found := counts.total_of(name)) is None else round(found, digits)


METRICS = {
    "notifications_up": Metric(
        "count", "readings that reached a proxy from sensors", total("notifications_up")
    ),
    "notifications_down": Metric(
        "count", "notifications that proxies sent; a merged one counts once", total("notifications_down")
    ),
    "notifications": Metric("count", "`notifications_up` and `notifications_down` together", _both_ways),
    "notifications_bound": Metric(
        "count",
        "the fewest notifications that a proxy with fresh readings could do with",
        _rounded("least_notifications", 0),
    ),
    "demand_violations": Metric(
        "count", "gaps outside [pmin, pmax] at observers", total("demand_violations"), _NOTIFIED
    ),
    "reading_age_mean": Metric(
        "seconds",
        "the mean age of a notification's oldest reading, on arrival",
        lambda c: c.mean_of("reading_age"),
    ),
    "reading_age_max": Metric(
        "seconds",
        "the greatest age of a notification's oldest reading, on arrival",
        lambda c: c.most_of("reading_age"),
    ),
    "energy_up": Metric("number", "joules that sensors spent on sending", _rounded("energy_up", 9)),
    "energy_down": Metric("number", "joules that observers spent on receiving", _rounded("energy_down", 9)),
}
