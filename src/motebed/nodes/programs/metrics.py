"""Defines the metrics of outside programs. An end that a fault brings about is not counted."""

from motebed.results.counts import Metric, total

METRICS = {
    "exits": Metric("count", "times that an outside program ended by itself", total("exits")),
    "exit_status": Metric(
        "count",
        "the highest status among the `exits`; 128 plus its number where a signal ended the program",
        lambda c: c.most_of("exit_status"),
    ),
}
