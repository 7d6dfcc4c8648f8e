"""Defines the metrics that any protocol has, and how each follows from a set of counts."""

import math
from collections.abc import Callable

from motebed.results import energy_metrics
from motebed.results.counts import FOLLOWED, SENT, Basis, Counts, Measure, Metric, per, total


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
    """Returns a metric that counts pairs of a message and a receiver. Its 0 needs a followed message."""
    return Metric("count", meaning, count, FOLLOWED)


def _add_sender_traffic(own: Counts) -> None:
    """Measures a sender's traffic in both directions, less what came after its messages were settled."""
    if own.sent:
        own.add_measure("sender_packets", Measure.of(own.packets + own.packets_in - own.idle_packets))
        own.add_measure("sender_bytes", Measure.of(own.bytes + own.bytes_in - own.idle_bytes))


GENERIC_METRICS = {
    "generated": Metric("count", "messages that the application made", lambda c: c.generated),
    "sent": Metric("count", "messages handed to the protocol", lambda c: c.sent),
    "acked": Metric("count", "messages acknowledged to their sender", lambda c: c.acked, SENT),
    "expected": Metric("count", "pairs of a sent message and an intended receiver", lambda c: c.expected),
    "delivered": _of_pairs(
        "pairs of a message and an intended receiver where it arrived at least once", lambda c: c.delivered
    ),
    "lost": _of_pairs(
        "pairs of a message and an intended receiver where it never arrived",
        lambda c: c.expected - c.delivered,
    ),
    "acked_lost": _of_pairs(
        "the part of `lost` for which the sender had an acknowledgement", lambda c: c.acked_lost
    ),
    "under_way": _of_pairs(
        "the part of `lost` that was still moving when the drain ended", lambda c: c.under_way
    ),
    "duplicates": _of_pairs(
        "arrivals of a message at a receiver that had it already", lambda c: c.duplicates
    ),
    "misdelivered": _of_pairs(
        "arrivals at a node that a message was not meant for", lambda c: c.misdelivered
    ),
    "untracked": Metric(
        "count",
        "arrivals that carry no message id, such as wills and outside programs' messages",
        lambda c: c.untracked,
    ),
    "delivery_ratio": Metric(
        "ratio", "delivered / expected", lambda c: per(c.delivered, c.expected), FOLLOWED
    ),
    "latency_mean": Metric(
        "seconds",
        "mean time from a message's first send to its first arrival at a receiver",
        lambda c: _mean_time(c.latency_sum, c.delivered),
    ),
    "latency_p50": Metric(
        "seconds",
        "median time from a message's first send to its first arrival",
        lambda c: c.latency_percentile(50),
    ),
    "latency_p99": Metric(
        "seconds",
        "99th percentile of the time from a message's first send to its first arrival",
        lambda c: c.latency_percentile(99),
    ),
    "completion_time": Metric(
        "seconds", "scenario time at which the last message arrived", lambda c: _if_finite(c.last_arrival)
    ),
    "rtt_mean": Metric(
        "seconds",
        "mean time from a message's first send to its acknowledgement",
        lambda c: _mean_time(c.rtt_sum, c.acked),
    ),
    "retransmissions": Metric(
        "count",
        "copies sent again by the application protocol; TCP's own are not counted",
        lambda c: c.retransmissions,
        SENT,
    ),
    "retransmissions_per_message": Metric(
        "number", "retransmissions / sent", lambda c: per(c.retransmissions, c.sent)
    ),
    "packets": Metric("count", "IP packets that nodes put on their access links", lambda c: c.packets),
    "bytes": Metric(
        "bytes", "total size of the IP packets that nodes put on their access links", lambda c: c.bytes
    ),
    "airtime": Metric(
        "seconds", "total time for which radios on shared channels were sending", total("airtime")
    ),
    "collisions": Metric(
        "count", "frames on shared channels that were lost to an overlap", total("collisions")
    ),
    "failovers": Metric("count", "times that the controller replaced a dead broker", lambda c: c.failovers),
    "false_alarms": Metric(
        "count",
        "times that the controller declared a broker dead with no fault to blame",
        lambda c: c.false_alarms,
    ),
    "recovery_time": _until(
        "time from a fault until a message made after it arrives, for the worst-off sender and receiver",
        lambda c: c.after_faults(c.recovery_time),
        FOLLOWED,
    ),
    "failover_detect": _until(
        "longest time from a fault until the controller declared the broker dead", lambda c: c.failover_detect
    ),
    "failover_time": _until(
        "time from a fault until a message made after it by any sender arrives, for the worst-off receiver",
        # Its values are kept by receiver, and a sender has none.
        lambda c: c.after_faults(c.failover_time) if c.failover_time > -math.inf else c.failover_time,
    ),
    "packets_per_message": Metric(
        "number",
        "IP packets that senders sent and received up to the last sign of their messages, per message sent",
        lambda c: per(c.total_of("sender_packets"), c.sent),
        per_node=_add_sender_traffic,
    ),
    "bytes_per_message": Metric(
        "bytes",
        "IP bytes that senders sent and received up to the last sign of their messages, per message sent",
        lambda c: per(c.total_of("sender_bytes"), c.sent),
        per_node=_add_sender_traffic,
    ),
    **energy_metrics.METRICS,
}

OTHER_COLUMNS = (
    *("folder", "repetition", "seed", "verdict", "partial", "fingerprint", "run", "node", "role", "address"),
    *("metric", "n", "mean", "ci95", "never", "ci95_low", "ci95_high"),
)
"""The columns of result tables that are not metrics."""
