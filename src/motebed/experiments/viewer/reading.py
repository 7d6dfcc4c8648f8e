"""Reads a run for its page or for a story, and keeps all that it finds of some messages."""

from collections.abc import Callable, Collection, Iterator

from motebed.experiments.viewer.history import History
from motebed.experiments.viewer.replay import Replay
from motebed.experiments.viewer.story import Storyteller
from motebed.experiments.viewer.ways import Traces, Ways
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.folder import RunFolder
from motebed.results.ledger_reader import Record
from motebed.results.tally import Tally
from motebed.scenario.plan import Plan


class Reading:
    """Follows the state of the network, and the traces of the `messages` whose stories will be told."""

    def __init__(
        self,
        plan: Plan,
        folder: RunFolder,
        messages: Collection[str],
        on_record: Callable[[Record], None] = lambda record: None,
    ) -> None:
        self.tally = Tally()
        self.history = History(plan, self.tally.layout)
        self.ways = Ways(plan, self.tally.layout, self.history)
        self.storyteller = Storyteller(self.history, self.ways, has_packets=folder.packets.exists())
        self.traces = {message: Traces(message, plan.warmup) for message in messages}
        self.end = 0.0
        """The latest time that has been read of."""
        self._on_record = on_record
        self._replay = Replay(plan, folder, self._take)

    def new_packets(self) -> Iterator[Decoded]:
        """Yields the packets that have been recorded since the last call, and reads the ledger to its end."""
        traces = self.traces
        for packet in self._replay.new_packets():
            if packet.record.times[-1] > self.end:
                self.end = packet.record.times[-1]
            if traces and (packet.carries or packet.answers):
                for message in traces.keys() & {*packet.carries, *packet.answers}:
                    traces[message].packets.append(packet)
            yield packet
        self.history.advance(self.end)

    def _take(self, record: Record) -> None:
        self._on_record(record)
        self.tally.add((record,))
        self.history.add(record)
        if record.t > self.end:
            self.end = record.t
        if isinstance(record.id, str) and record.id in self.traces:
            self.traces[record.id].records.append(record)
