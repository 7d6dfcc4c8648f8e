"""What a protocol costs on the links of those who send."""

from motebed.results.counts import Counts, Measure, Metric, per


def conclude(own: Counts) -> None:
    """For each node once, when the ledger has been read."""
    if own.sent:
        own.add_measure("sender_packets", Measure.of(own.packets + own.packets_in - own.idle_packets))
        own.add_measure("sender_bytes", Measure.of(own.bytes + own.bytes_in - own.idle_bytes))


METRICS = {
    "packets_per_message": Metric(
        "number",
        "IP packets that senders sent and received, up to the last sign of their messages / sent",
        lambda c: per(c.total_of("sender_packets"), c.sent),
    ),
    "bytes_per_message": Metric(
        "bytes", "their size / sent", lambda c: per(c.total_of("sender_bytes"), c.sent)
    ),
}
