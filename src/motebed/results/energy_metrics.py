"""Defines the metrics of constrained devices: what they discard, and what they draw from their batteries."""

from motebed.results.counts import MADE, Counts, Metric, Value, per, total


def _discarded(counts: Counts) -> Value:
    return max(counts.generated - counts.sent, 0) if "charge" in counts.measures else None


def _delivery_of_generated(counts: Counts) -> Value:
    if "charge" not in counts.measures:
        return None
    return per(counts.delivered * counts.sent, counts.expected * counts.generated)


def _charge_per_message(counts: Counts) -> Value:
    # A device states its battery with each message that it transmits.
    return per(counts.total_of("charge"), counts.measure("battery").count)


def _battery_life(counts: Counts, *charges: str) -> Value:
    current = per(sum(counts.measure(name).total for name in charges), counts.total_of("powered"))
    # A relay has a battery, though it has no message to state that with.
    return per(counts.mean_of("battery" if counts.measure("battery").count else "radio_battery"), current)


METRICS = {
    "malformed": Metric(
        "count",
        "CoAP and MQTT-SN datagrams dropped as malformed or oversized",
        total("malformed"),
    ),
    "discarded": Metric("count", "messages that a device's send policy never sent", _discarded, MADE),
    "delivery_of_generated": Metric(
        "ratio", "delivery_ratio, with discarded messages counted as lost", _delivery_of_generated
    ),
    "charge_per_message": Metric(
        "number", "charge in µC (ms mA) to transmit a message and its retransmissions", _charge_per_message
    ),
    "messages_per_battery": Metric(
        "count",
        "messages that one battery can transmit: its capacity / charge_per_message",
        lambda c: per(c.mean_of("battery"), _charge_per_message(c)),
    ),
    "battery_life": Metric(
        "seconds",
        "how long the average device's battery would last if only transmitting drew charge",
        lambda c: _battery_life(c, "charge"),
    ),
    "listening_time": Metric(
        "seconds",
        "total time that devices' receivers were on, to await an answer or to overhear",
        total("listening"),
    ),
    "listening_ratio": Metric(
        "ratio",
        "listening_time / the time that devices ran",
        lambda c: per(c.total_of("listening"), c.total_of("powered")),
    ),
    "battery_life_listening": Metric(
        "seconds",
        "how long the average device's battery would last if transmitting and listening drew charge",
        lambda c: _battery_life(c, "charge", "listening_charge"),
    ),
}
