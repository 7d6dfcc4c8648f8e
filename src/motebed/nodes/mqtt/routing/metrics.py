"""Defines the metrics of an overlay of brokers."""

from motebed.results.counts import Counts, Measure, Metric, total


def _add_completion(own: Counts) -> None:
    if (last := own.most_of("handled_at")) is not None:
        own.add_measure("completed_at", Measure.of(last))


METRICS = {
    "broker_hops_mean": Metric(
        "number",
        "broker-to-broker hops of a message, to each broker that wants it",
        lambda c: c.mean_of("broker_hops"),
    ),
    "link_copies": Metric("count", "copies of messages sent from broker to broker", total("link_copies")),
    "link_bytes": Metric("bytes", "their size, with what routing adds", total("link_bytes")),
    "broker_completion_mean": Metric(
        "seconds",
        "when a broker handled its last message, over those that handled any",
        lambda c: c.mean_of("completed_at"),
        per_node=_add_completion,
    ),
}
