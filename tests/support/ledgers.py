"""Ledgers written out record by record, for tests of what is counted from them."""

import msgspec

from motebed.results.ledger_reader import Record
from motebed.results.metrics import metrics_of, never_in
from motebed.results.tally import Tally


class Ledger:
    """Each method adds records to `tally` at once. Messages are named as in a ledger: `sender/1`."""

    def __init__(self, warmup=0, duration=100, **options):
        self.tally = Tally(**options)
        self._faults = 0
        self.add(0, "run", warmup=warmup, duration=duration)

    def add(self, t, event, **facts):
        self.tally.add([msgspec.convert({"t": t, "event": event, **facts}, Record)])

    def wants(self, t, node, topic="t", broker="broker", **facts):
        self.add(t, "wants", node=node, broker=broker, topic=topic, **facts)

    def sent(self, t, message, ack=False, **where):
        where = where if "to" in where else {"broker": "broker", "topic": "t", **where}
        self.about(t, "sent", message, ack=ack, **where)

    def about(self, t, event, message, **facts):
        self.add(t, event, id=message, **{"node": message.partition("/")[0], **facts})

    def received(self, t, message, node):
        self.add(t, "received", id=message, node=node)

    def delivered(self, sent_at, t, message, node, **where):
        self.sent(sent_at, message, **where)
        self.received(t, message, node)

    def fault(self, t, what, *nodes, held=None, network=False):
        """Returns its number."""
        self._faults += 1
        facts = {"what": what, "of": " ".join(nodes), "nodes": nodes, "network": network}
        self.add(t, "fault", fault=self._faults, held=held or t, **facts)
        return self._faults

    def fault_over(self, t, number, what="crash", of="broker"):
        self.add(t, "fault_over", fault=number, what=what, of=of, held=t)

    def decision(self, t, what, broker="broker", why="why", **facts):
        self.add(t, "decision", node="controller", what=what, broker=broker, why=why, **facts)

    def finish(self):
        self.tally.finish()
        return self

    def counts(self, *nodes):
        return self.tally.of_nodes(nodes) if nodes else self.tally.total()

    def metric(self, name, *nodes):
        """Returns its value for these nodes, or for the whole run. It may be "never"."""
        counts = self.counts(*nodes)
        return "never" if name in never_in(counts) else metrics_of(counts)[name]
