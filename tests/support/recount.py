"""Counts a ledger again, as plainly as can be and with none of motebed's code."""

import math

from paho.mqtt.client import topic_matches_sub


class Recount:
    def __init__(self, ledger):
        self.ledger, self.run = ledger, ledger[0]
        self.sent = {r["id"]: r for r in self.of("sent") if r["t"] >= self.run["warmup"]}
        self.expected = {(key, node) for key, record in self.sent.items() for node in self.meant_for(record)}
        self.arrivals = {}
        for record in self.of("received"):
            if record["id"] in self.sent:
                self.arrivals.setdefault((record["id"], record["node"]), []).append(record["t"])
        self.lost = self.expected - self.arrivals.keys()
        refused = {r["id"] for r in self.of("dropped") if r.get("cause") == "refused" and self.is_own(r)}
        self.acked = {r["id"] for r in self.of("acknowledged") if r["id"] in self.sent} - refused

    def of(self, event):
        return [record for record in self.ledger if record["event"] == event]

    def is_own(self, record):
        return record["id"].startswith(record["node"] + "/")

    def meant_for(self, sent, by=None):
        if "to" in sent:
            return {sent["to"]}
        joined = next(
            (r["nodes"] for r in self.of("overlay") if sent["broker"] in r["nodes"]), [sent["broker"]]
        )
        wishes = (r for r in self.of("wants") if r["t"] <= (by or sent["t"]) and r["broker"] in joined)
        return {wish["node"] for wish in wishes if topic_matches_sub(wish["topic"], sent["topic"])}

    def metrics(self):
        delivered = self.expected & self.arrivals.keys()
        latencies = sorted(self.arrivals[pair][0] - self.sent[pair[0]]["t"] for pair in delivered)
        astray = [
            (key, node)
            for key, node in self.arrivals
            if node not in self.meant_for(self.sent[key], by=math.inf)
        ]
        return {
            "sent": len(self.sent),
            "acked": len(self.acked),
            "expected": len(self.expected),
            "delivered": len(delivered),
            "lost": len(self.lost),
            "acked_lost": sum(key in self.acked for key, _ in self.lost),
            "duplicates": sum(len(self.arrivals[pair]) - 1 for pair in delivered),
            "misdelivered": sum(len(self.arrivals[pair]) for pair in astray),
            "latency_mean": sum(latencies) / len(latencies) if latencies else None,
            "latency_p50": latencies[math.ceil(0.50 * len(latencies)) - 1] if latencies else None,
            "latency_p99": latencies[math.ceil(0.99 * len(latencies)) - 1] if latencies else None,
        }

    def has_a_pair_that_ends_in_loss(self):
        last = {
            (sent["node"], node): (key, node)
            for key, sent in self.sent.items()
            for node in self.meant_for(sent)
        }
        return not self.lost.isdisjoint(last.values())

    def recovery_time(self):
        """Returns infinity for never, and None where there is no fault or no pair."""
        pairs = {(r["node"], node) for r in self.of("will_send") for node in self.meant_for(r, by=math.inf)}
        pairs |= {(r["of"], r["node"]) for r in self.of("awaits_readings")}
        pairs |= {
            (r["node"], node) for r in self.sent.values() if "readings" not in r for node in self.meant_for(r)
        }
        news = {pair: [] for pair in pairs}
        for key, receiver in self.expected & self.arrivals.keys():
            sent = self.sent[key]
            for source, made_at in sent.get("readings", {sent["node"]: sent["t"]}).items():
                news[source, receiver].append((made_at, self.arrivals[key, receiver][0]))
        faults = [r for r in self.of("fault") if self.run["warmup"] <= r["t"] < self.run["duration"]]
        waits = [
            min((came for made, came in each if made > fault["held"]), default=math.inf) - fault["t"]
            for fault in faults
            for each in news.values()
        ]
        return max(waits, default=None)
