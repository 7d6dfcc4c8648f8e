"""The metrics: their names, and how each follows from a set of counts."""

import math
from collections.abc import Callable, Container, Iterable
from itertools import chain

from motebed.errors import did_you_mean
from motebed.results.counts import FOLLOWED, SENT, Basis, Counts, Metric, Value, per
from motebed.results.families import energy, programs, protocols, proxy, routing, smartspace
from motebed.results.own_metrics import own_metric, own_names


def _if_finite(seconds: float) -> float | None:
    return round(seconds, 6) if math.isfinite(seconds) else None


def _mean_time(total: float, count: int) -> float | None:
    # The ledger holds microseconds; further digits would be rounding noise that fails `<= 20ms`.
    return round(total / count, 9) if count else None


def _until(meaning: str, seconds: Callable[[Counts], float], basis: Basis | None = None) -> Metric:
    """Returns the metric of a wait that may never end."""
    return Metric(
        "seconds", meaning, lambda c: _if_finite(seconds(c)), basis, lambda c: seconds(c) == math.inf
    )


def _of_pairs(meaning: str, count: Callable[[Counts], int]) -> Metric:
    return Metric("count", meaning, count, FOLLOWED)


METRICS = {
    "generated": Metric("count", "application messages made", lambda c: c.generated),
    "sent": Metric("count", "messages handed to the protocol", lambda c: c.sent),
    "acked": Metric("count", "messages acknowledged to their sender", lambda c: c.acked, SENT),
    "expected": Metric("count", "pairs of a sent message and an intended receiver", lambda c: c.expected),
    "delivered": _of_pairs("expected pairs that arrived at least once", lambda c: c.delivered),
    "lost": _of_pairs("expected pairs that never arrived", lambda c: c.expected - c.delivered),
    "acked_lost": _of_pairs("lost although acknowledged", lambda c: c.acked_lost),
    "under_way": _of_pairs("lost pairs that were still moving when the drain ended", lambda c: c.under_way),
    "duplicates": _of_pairs("arrivals after the first", lambda c: c.duplicates),
    "misdelivered": _of_pairs(
        "arrivals at a node that a message was not meant for", lambda c: c.misdelivered
    ),
    "untracked": Metric("count", "arrivals with no id: wills, outside messages", lambda c: c.untracked),
    "delivery_ratio": Metric(
        "ratio", "delivered / expected", lambda c: per(c.delivered, c.expected), FOLLOWED
    ),
    "latency_mean": Metric(
        "seconds", "first send to first arrival", lambda c: _mean_time(c.latency_sum, c.delivered)
    ),
    "latency_p50": Metric("seconds", "its median", lambda c: c.latency_percentile(50)),
    "latency_p99": Metric("seconds", "its 99th percentile", lambda c: c.latency_percentile(99)),
    "completion_time": Metric(
        "seconds", "when the last message arrived", lambda c: _if_finite(c.last_arrival)
    ),
    "rtt_mean": Metric("seconds", "first send to acknowledgement", lambda c: _mean_time(c.rtt_sum, c.acked)),
    "retransmissions": Metric(
        "count", "by the application protocol, not TCP", lambda c: c.retransmissions, SENT
    ),
    "retransmissions_per_message": Metric(
        "number", "retransmissions / sent", lambda c: per(c.retransmissions, c.sent)
    ),
    "packets": Metric("count", "IP packets that nodes put on their access links", lambda c: c.packets),
    "bytes": Metric("bytes", "the size of those packets", lambda c: c.bytes),
    "failovers": Metric("count", "dead brokers replaced", lambda c: c.failovers),
    "false_alarms": Metric("count", "brokers declared dead with no fault to blame", lambda c: c.false_alarms),
    "recovery_time": _until(
        "fault to the first arrival of a message made after it, for the worst-off sender and receiver",
        lambda c: c.after_faults(c.recovery_time),
        FOLLOWED,
    ),
    "failover_detect": _until("fault to declared dead, at worst", lambda c: c.failover_detect),
    "failover_time": _until(
        "the same as recovery_time, for the worst-off receiver: a message from any sender will do",
        # Its values are kept by receiver, and a sender has none.
        lambda c: c.after_faults(c.failover_time) if c.failover_time > -math.inf else c.failover_time,
    ),
    **protocols.METRICS,
    **energy.METRICS,
    **routing.METRICS,
    **proxy.METRICS,
    **smartspace.METRICS,
    **programs.METRICS,
}


def find_metric(name: str) -> Metric:
    """Raises ValueError."""
    if metric := METRICS.get(name) or own_metric(name):
        return metric
    raise ValueError(f"unknown metric {name!r}. {did_you_mean(name, METRICS)}")


def range_of(name: str) -> tuple[float, float]:
    """Returns the least and the most that a metric can be. A user's own measure can be anything."""
    unit = find_metric(name).unit
    return -math.inf if unit == "number" and own_metric(name) else 0, 1 if unit == "ratio" else math.inf


def spelled(name: str) -> str:
    """Letter case counts only in the brackets of a scenario's own metric. Raises ValueError."""
    kind, bracket, rest = name.strip().partition("(")
    find_metric(name := kind.lower() + bracket + rest)
    return name


def metric_names(found: Iterable[Iterable[str]]) -> list[str]:
    """The built-in ones, then any others among these."""
    return list(dict.fromkeys(chain(METRICS, *found)))


def metrics_of(counts: Counts, names: Iterable[str] | None = None) -> dict[str, Value]:
    return {name: find_metric(name).of(counts) for name in names or (*METRICS, *own_names(counts))}


def never_in(counts: Counts) -> list[str]:
    """Returns the metrics that have no value because what they wait for never happened."""
    return [name for name, metric in METRICS.items() if metric.is_never(counts)]


def format_value(name: str, value: Value, never: Container[str] = ()) -> str:
    if value is None:
        return "never" if name in never else "undefined"
    match find_metric(name).unit:
        case "seconds":
            return f"{value * 1000:.4g} ms" if abs(value) < 1 else f"{value:.4g} s"
        case "ratio":
            return f"{value * 100:.6g}%"
        case "number":
            return f"{value:.4g}"
        case _:
            return f"{value:,.1f}".removesuffix(".0")
