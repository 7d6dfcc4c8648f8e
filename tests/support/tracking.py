"""Drives a tracker with packets that a test makes up."""

import json

import msgspec

from motebed.nodes.node import Peer, RunInfo
from motebed.nodes.tracking.packets import Flags, Packet
from motebed.nodes.tracking.settings import Track
from motebed.nodes.tracking.tracker import Tracker
from motebed.results.ledger_reader import Record
from motebed.results.tally import Tally
from motebed.seeds import Seeds

BROKER = "10.0.0.1"


class Bench:
    """Holds a broker and tracked nodes, each with the keys of its `track`."""

    def __init__(self, duration=100.0, **tracks):
        tracked = {name: Track.model_validate(keys) for name, keys in tracks.items()}
        names = ["broker", *tracked]
        peers = {name: Peer(n, f"10.0.0.{n + 1}", 0.0, "command", name, None) for n, name in enumerate(names)}
        fields = tuple(track.field for track in tracked.values() if track.field)
        self.now, self.lines, self._ports = 1.0, [], iter(range(40000, 60000))
        self.tracker = Tracker(
            RunInfo(peers, duration, Seeds(1, 0), None, (), fields), tracked, self.lines.append
        )

    def packet(self, node, *facts):
        self.now += 0.001
        self.tracker.packet(self.now, node, Packet(*facts))
        self.tracker.advance(self.now)

    def printed(self, node, what, text, topic=None):
        self.now += 0.001
        facts = {"t": self.now, "event": "printed", "node": node, "what": what, "text": text, "topic": topic}
        self.tracker.record(facts)
        self.tracker.advance(self.now)

    def connect(self, node, first_seq=1000):
        return Connection(self, node, next(self._ports), first_seq)

    def finish(self):
        self.notices, self.doubts = self.tracker.finish(self.now)
        return self

    def records(self, event):
        return [record for record in map(json.loads, self.lines) if record["event"] == event]

    def tally(self):
        tally = Tally()
        tally.add(msgspec.json.decode(line, type=Record) for line in self.lines)
        return tally

    def arrivals(self):
        """Returns the name of the message of each arrival."""
        names = {record["id"]: record["name"] for record in self.records("sent")}
        return [names[record["id"]] for record in self.records("received")]


class Connection:
    def __init__(self, bench, node, port, first_seq):
        self._bench, self._node, self._port = bench, node, port
        self.seqs = {True: first_seq + 1, False: first_seq + 1}
        self.segment(True, b"", first_seq, Flags.SYN)
        self.segment(False, b"", first_seq, Flags.SYN | Flags.ACK)

    def segment(self, is_outgoing, data, seq, flags=Flags.ACK):
        self._bench.packet(
            self._node, "tcp", is_outgoing, BROKER, 1883, self._port, data, seq % 2**32, int(flags)
        )

    def send(self, *parts):
        return self._carry(True, b"".join(parts))

    def get(self, *parts):
        return self._carry(False, b"".join(parts))

    def reset(self):
        self.segment(False, b"", 0, Flags.RST)

    def _carry(self, is_outgoing, data):
        self.segment(is_outgoing, data, self.seqs[is_outgoing])
        self.seqs[is_outgoing] += len(data)
        return self
