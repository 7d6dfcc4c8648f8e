"""Follows messages through the ledger alone, for the page of a run whose packets were not recorded."""

from collections.abc import Sequence
from operator import attrgetter

from motebed.experiments.viewer.reading import Reading
from motebed.experiments.viewer.rows import Passage
from motebed.experiments.viewer.ways import Death
from motebed.experiments.viewer.windows import Windows
from motebed.results.ledger_reader import Record
from motebed.results.losses import Loss

_MOST_REMEMBERED = 200_000
_LONGEST_TEXT = 24


class Passages:
    def __init__(self, reading: Reading, most: int, total: int, times: Sequence[float]) -> None:
        """Keeps up to `most` of the `total` arrivals, around these times."""
        self.window = Windows[tuple[Record | None, Record]](most, total, times)
        self._reading = reading
        self._sent: dict[str, Record] = {}
        self._older: dict[str, Record] = {}

    def add(self, record: Record) -> None:
        if record.event == "sent":
            self._sent.setdefault(record.id, record)
            if len(self._sent) > _MOST_REMEMBERED:
                self._older, self._sent = self._sent, {}
        elif record.event == "received" and (sent := self._sent.get(record.id) or self._older.get(record.id)):
            self.window.add(record.t, (sent, record))
        elif record.event == "untracked" and record.node in self._reading.tally.layout.wanted:
            self.window.add(record.t, (None, record))

    def with_losses(self, dead: Sequence[tuple[Loss, Death]]) -> list[Passage]:
        """Returns the arrivals that were kept and these losses, in order of sending."""
        passages = [self._arrival(sent, arrival) for sent, arrival in self.window.kept()]
        return sorted([*passages, *(self._loss(*each) for each in dead)], key=attrgetter("began"))

    def _arrival(self, sent: Record | None, arrival: Record) -> Passage:
        ways, layout, node = self._reading.ways, self._reading.tally.layout, arrival.node
        if sent:
            path = ways.through_switches(ways.stops(sent, node, arrival.t))
            return Passage(sent.id, _label(sent), path, sent.t, arrival.t, node)
        # It has no id, as a will has none, so its way begins at the broker.
        path = ways.through_switches(layout.downstream(node, next(iter(layout.wanted[node])), arrival.t))
        label = " ".join(filter(None, [arrival.topic, (arrival.text or "")[:_LONGEST_TEXT]]))
        return Passage(None, label, path, arrival.t, arrival.t, node)

    def _loss(self, loss: Loss, death: Death) -> Passage:
        traces = self._reading.traces[loss.message]
        planned = self._reading.ways.planned(traces, loss.receiver)
        hops = list(zip(planned, [*planned[1:], None], strict=False))
        is_place = (place == death.place and death.towards in (None, after) for place, after in hops)
        reached = next((position for position, is_it in enumerate(is_place) if is_it), 0)
        path, towards = planned[: reached + 1] or [loss.sender], hops[reached][1] if hops else None
        label = _label(traces.sent) if traces.sent else loss.message
        return Passage(
            loss.message, label, path, loss.sent_at, death.time, loss.receiver, loss.cause, towards, loss.why
        )


def _label(sent: Record) -> str:
    return " ".join(filter(None, [sent.id, sent.topic]))
