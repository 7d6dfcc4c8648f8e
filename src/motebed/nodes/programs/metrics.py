"""Metrics of outside programs. An end that a fault brings about is not counted."""

from motebed.results.counts import Metric, total

METRICS = {
    "exits": Metric("count", "times that an outside program ended by itself", total("exits")),
    "exit_status": Metric(
        "count",
        "the highest status of those ends; 128 and the signal's number if one ended it",
        lambda c: c.most_of("exit_status"),
    ),
}
