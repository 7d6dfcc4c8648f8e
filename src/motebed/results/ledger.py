"""Writes the ledger: one JSON object a line, appended as things happen.

docs/results.md lists the records.
"""

import json
import math
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, get_args

import msgspec

from motebed.results.sightings import sight

FORMAT = 1

MessageId = int
"""A message's id: the sender's index, then how often it has restarted, then a serial number."""
Sending = Literal["once", "repeats", "waits", "latest"]
"""How a sender treats a message. `NodeLedger.will_send` describes each value."""

_NEEDED_FACTS = {
    **dict.fromkeys(("generated", "sent", "retransmitted", "acknowledged", "received", "dropped"), "id"),
    **dict.fromkeys(("measured", "counts", "table", "unmeasured", "bridge"), "values"),
    **dict.fromkeys(("fault", "fault_over"), "fault"),
    **dict.fromkeys(("link", "traffic"), "packets"),
    "decision": "what",
    "overlay": "nodes",
    "run": "warmup",
    "steered": "thing",
    "wants": "topic",
    "will_send": "how",
}
"""For each event that metrics are computed from, a fact that tells it from a namesake of the user's."""
_SERIAL_BITS = 28
_SENDER_SHIFT = 40
_NUMBER_MASK = (1 << _SENDER_SHIFT) - 1
_STAMP = struct.Struct("!Q")
# No UTF-8 text starts with 0xFE, so another program's message is rarely taken for one of ours.
_MARK = 0xFE << 56
STAMP_SIZE = _STAMP.size
_compact = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode(time: float, event: str, **facts: object) -> str:
    """Returns one line of the ledger."""
    return _compact({"t": round(time, 6), "event": event, **facts}) + "\n"


def session_facts(resumed: bool, lasting: bool, expiry: float | None = None) -> dict[str, object]:
    """Returns what a `connected` record says of its session. That outlasts a connection by `expiry`."""
    facts: dict[str, object] = {"resumed": resumed, "lasting": lasting and expiry != 0}
    return facts | {"expiry": expiry} if lasting and expiry is not None and expiry < 2**32 - 1 else facts


def split_id(message: str) -> tuple[str, int]:
    """Splits an id as the ledger writes it, such as `sensor-1/17`, into its sender and its number."""
    sender, _, number = message.rpartition("/")
    return sender, int(number)


def _message_in(payload: bytes | bytearray, senders: int) -> MessageId | None:
    if len(payload) < STAMP_SIZE:
        return None
    message: MessageId = _STAMP.unpack_from(payload)[0] ^ _MARK
    return message if message >> _SENDER_SHIFT < senders else None


def id_in(payload: bytes, senders: Sequence[str]) -> str | None:
    """Returns the id that a payload carries, as the ledger writes it. `senders` are in order of index."""
    message = _message_in(payload, len(senders))
    return None if message is None else f"{senders[message >> _SENDER_SHIFT]}/{message & _NUMBER_MASK}"


def _more(facts: Mapping[str, object]) -> str:
    """Formats the facts that are not None as further members of a JSON object."""
    return "".join(f',"{name}":{_compact(value)}' for name, value in facts.items() if value is not None)


def _rto(seconds: float | None) -> str:
    # A user's own method may wait for ever, which JSON cannot say.
    return f',"rto":{seconds:.3f}' if seconds is not None and math.isfinite(seconds) else ""


class Roster:
    """Holds the names of a run's nodes, escaped once for the hot paths of `NodeLedger`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.escaped = {name: json.dumps(name)[1:-1] for name in names}
        self.names = list(names)
        self.by_index = list(self.escaped.values())


class NodeLedger:
    """Appends one node's facts to the run's ledger, from which every metric is computed.

    A role finds it as `node.ledger`. Each record gets the node's name and the scenario time.

    A sender takes an id from `generated`, puts it into a `payload`, and records `sent` or `published`. It may
    later record `retransmitted`, `acknowledged` or `dropped`. A receiver hands each payload to `arrived`.
    Record a message as sent before sending it, so that causes precede effects.
    """

    def __init__(
        self,
        name: str,
        index: int,
        roster: Roster,
        write: Callable[[str], object],
        now: Callable[[], float],
        restarts: int = 0,
        tracked_fields: Sequence[str] | None = None,
    ) -> None:
        """Takes `tracked_fields`, the JSON fields that name messages, in a run with a tracked sender."""
        self._tracked_fields = tracked_fields
        self._name = name
        self._write = write
        self._now = now
        self._escaped = roster.escaped
        self._senders = roster.by_index
        self._names = roster.names
        self._last_id = index << _SENDER_SHIFT | (restarts << _SERIAL_BITS & _NUMBER_MASK)
        # The frequent records are formatted by hand: json.dumps would halve the simulator's speed.
        self._who = f'"node":"{roster.by_index[index]}"'
        self._subject, self._time, self._opening = -1, -1.0, ""

    def payload(self, message: MessageId, size: int) -> bytes:
        """Returns `size` bytes that carry the message's id. They are never fewer than the id's own 8."""
        return _STAMP.pack(_MARK | message).ljust(size, b".")

    def identify(self, payload: bytes | bytearray) -> MessageId | None:
        """Returns the id at the start of a payload, or None if no node of this run made it."""
        return _message_in(payload, len(self._senders))

    def will_send(self, how: Sending, *, to: str | None = None, **where: str | None) -> None:
        """Declares where this node means to send, so that its receivers miss it if a fault silences it.

        Give the node `to`, or a `broker` and a `topic`. `via` names a gateway on the way. Call it for each
        `to`; all else is taken from a node's first declaration. `how` helps to find the cause of a loss:

        once     it tries once
        repeats  it sends a message again until it has an answer
        waits    it holds a message until it is connected, and then tries once
        latest   it offers only its latest value
        """
        if how not in get_args(Sending):
            raise ValueError(f"`how` must be one of {', '.join(get_args(Sending))}, not {how!r}")
        self.note("will_send", how=how, **{k: v for k, v in {"to": to, **where}.items() if v is not None})

    def done_sending(self) -> None:
        """Records that the node has sent all it meant to, so no receiver awaits more after a later fault."""
        self.note("done_sending")

    def generated(self) -> MessageId:
        """Records that the application has made a message, and returns the new message's id."""
        self._last_id += 1
        self._about(self._last_id, "generated")
        return self._last_id

    def sent(self, message: MessageId, to: str, *, wants_ack: bool) -> None:
        """Records that a message is handed to the protocol, for the one node named `to`.

        It counts as lost unless that node records its arrival. `wants_ack` says that the sender awaits an
        acknowledgement. To send one message to several nodes, call this for each.
        """
        self._about(message, "sent", f',"to":"{self._escaped[to]}","ack":{"true" if wants_ack else "false"}')

    def notified(self, message: MessageId, to: str, readings: Mapping[str, float]) -> None:
        """Records as sent to `to`, with no acknowledgement, a message that passes on sensors' readings.

        `readings` gives, by sensor, the scenario time at which its reading was taken. A reading from before a
        fault does not count as a recovery from it.
        """
        self._about(message, "sent", _more({"to": to, "ack": False, "readings": readings}))

    def published(
        self, message: MessageId, broker: str, topic: str, *, wants_ack: bool, expiry: float | None = None
    ) -> None:
        """Records that a message is handed to the protocol, for whoever wants `topic` at `broker`.

        Each node that has declared a matching filter with `wants` is then expected to receive it. `wants_ack`
        says that the sender awaits an acknowledgement. `expiry` is the seconds that a broker may keep it.
        """
        where = f',"broker":"{self._escaped[broker]}","topic":{json.dumps(topic)}'
        if expiry:
            where += _more({"expiry": expiry})
        self._about(message, "sent", f'{where},"ack":{"true" if wants_ack else "false"}')

    def retransmitted(self, message: MessageId, rto: float | None = None) -> None:
        """Records that the application protocol has sent a message again.

        `rto` is the seconds that it will now wait for an answer. The run's page draws it.
        """
        self._about(message, "retransmitted", _rto(rto))

    def acknowledged(self, message: MessageId, rto: float | None = None) -> None:
        """Records that the sender got its acknowledgement. It counts once, and only after `wants_ack`.

        `rto` is the seconds that it would have waited for that.
        """
        self._about(message, "acknowledged", _rto(rto))

    def received(self, message: MessageId) -> None:
        """Records that a message has arrived at this node. Record every copy: later ones are duplicates."""
        self._about(message, "received")

    def dropped(self, message: MessageId, why: str, cause: str | None = None, **whose: str | None) -> None:
        """Records that this node gave a message up, which explains the loss if it never arrives.

        `why` is the reason in words, and `cause` is a `Cause`; the default is `Cause.DROPPED`. The drop
        concerns every receiver, unless `to` names one node or `client` one MQTT client id.
        """
        self._about(message, "dropped", _more({"why": why, "cause": cause, **whose}))

    def arrived(self, payload: bytes | bytearray, **facts: object) -> None:
        """Records a payload as `received` if it carries an id, and otherwise as untracked.

        A will has no id, nor has an outside program's message. The record of such a payload holds its size,
        its first 80 bytes as text, and the `facts`.
        """
        message = self.identify(payload)
        # A tracked program may publish again a payload that has an id already.
        if self._tracked_fields is not None and (message is None or "topic" in facts):
            sighting = msgspec.to_builtins(sight(bytes(payload), self._tracked_fields))
            stamp = None if message is None else id_in(bytes(payload), self._names)
            self.note("sighted", payload=sighting, stamp=stamp, **facts)
        elif message is None:
            self.note("untracked", size=len(payload), text=payload[:80].decode(errors="replace"), **facts)
        else:
            self._about(message, "received")

    def dropped_payload(
        self, payload: bytes | bytearray, why: str, cause: str | None = None, **whose: str | None
    ) -> None:
        """Records as `dropped` the message that a payload carries, if it carries one.

        It is for a node that passes on what others have made.
        """
        if (message := self.identify(payload)) is not None:
            self.dropped(message, why, cause, **whose)

    def wants(self, broker: str, topic_filter: str, **facts: str | bool) -> None:
        """Declares this node an intended receiver of what is published from now on at `broker`.

        `topic_filter` may hold MQTT's wildcards. The node is expected to receive matching messages whether or
        not its subscription gets through. Two `facts` help to find the cause of a loss: `via` names a
        gateway, and `how` says whether the node `listens`, `sleeps`, or fetches only the `latest` value.
        With `no_local=True`, the node is not owed its own messages.
        """
        self.note("wants", broker=broker, topic=topic_filter, **facts)

    def counts(self, *names: str) -> None:
        """Declares names that this node gives to `measured`, so that their totals are 0 until it does.

        Without this, the total of a name that was never measured is undefined.
        """
        self.note("counts", values=names)

    def measured(self, **values: float) -> None:
        """Records values by name, which a `Metric` reads through `Counts.total_of` and the like.

        The values must be finite. Those of the warm-up are left out of the metrics.
        """
        for name, value in values.items():
            if not isinstance(value, int | float):
                raise ValueError(f"a measured value is an int or a float, not {name}={value!r}")
        self._write(f'{{"t":{self._now():.6f},{self._who},"event":"measured","values":{_compact(values)}}}\n')

    def table(self, name: str, rows: Sequence[Mapping[str, object]]) -> None:
        """Replaces this node's rows of tables/NAME.csv in the run's folder.

        Each row maps columns to values.
        """
        if not all(isinstance(row, Mapping) for row in rows):
            raise ValueError("each row of a table is a dict of columns and their values")
        self.note("table", of=name, values=rows)

    def note(self, event: str, **facts: object) -> None:
        """Records any other event, with facts that JSON can hold.

        A figure reads them with `RunView.records`. Choose a name that docs/results.md does not list, since
        metrics are computed from those.
        """
        if event in _NEEDED_FACTS and _NEEDED_FACTS[event] not in facts:
            raise ValueError(f"the event {event!r} has a meaning for motebed. Choose another name")
        self._write(encode(self._now(), event, node=self._name, **facts))

    def _about(self, message: MessageId, event: str, more: str = "") -> None:
        """Appends a record about one message. `more` is further members, already formatted."""
        now = self._now()
        # One message often gets several records in the same instant.
        if message != self._subject or now != self._time:
            self._subject, self._time = message, now
            self._opening = (
                f'{{"t":{now:.6f},{self._who},'
                f'"id":"{self._senders[message >> _SENDER_SHIFT]}/{message & _NUMBER_MASK}","event":"'
            )
        self._write(f'{self._opening}{event}"{more}}}\n')
