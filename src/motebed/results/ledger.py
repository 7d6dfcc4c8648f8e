"""The ledger: one JSON object a line, appended as things happen. docs/results.md lists the records."""

import json
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

FORMAT = 1

MessageId = int
"""The sender's index, then how often it has restarted, then a serial number."""
Sending = Literal["once", "repeats", "waits", "latest"]
"""A sender tries once; or until it has an answer; or once it is connected; or offers its latest value."""

_SERIAL_BITS = 28
_SENDER_SHIFT = 40
_NUMBER_MASK = (1 << _SENDER_SHIFT) - 1
_STAMP = struct.Struct("!Q")
# No UTF-8 text starts with 0xFE, so another program's message is rarely taken for one of ours.
_MARK = 0xFE << 56
STAMP_SIZE = _STAMP.size
_compact = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode(time: float, event: str, **facts: object) -> str:
    """One line of the ledger."""
    return _compact({"t": round(time, 6), "event": event, **facts}) + "\n"


def split_id(message: str) -> tuple[str, int]:
    """An id as the ledger spells it, `sensor-1/17`, into sender and number."""
    sender, _, number = message.rpartition("/")
    return sender, int(number)


def _message_in(payload: bytes | bytearray, senders: int) -> MessageId | None:
    if len(payload) < STAMP_SIZE:
        return None
    message: MessageId = _STAMP.unpack_from(payload)[0] ^ _MARK
    return message if message >> _SENDER_SHIFT < senders else None


def id_in(payload: bytes, senders: Sequence[str]) -> str | None:
    """Returns the id that a payload carries, as the ledger spells it. `senders` are in order of index."""
    message = _message_in(payload, len(senders))
    return None if message is None else f"{senders[message >> _SENDER_SHIFT]}/{message & _NUMBER_MASK}"


def _more(facts: Mapping[str, object]) -> str:
    return "".join(f',"{name}":{_compact(value)}' for name, value in facts.items() if value is not None)


class Roster:
    """The names of a run's nodes, escaped once for the hot paths of `NodeLedger`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.escaped = {name: json.dumps(name)[1:-1] for name in names}
        self.by_index = list(self.escaped.values())


class NodeLedger:
    """What one node appends. Record a message as sent before sending it, so that causes precede effects."""

    def __init__(
        self,
        name: str,
        index: int,
        roster: Roster,
        write: Callable[[str], object],
        now: Callable[[], float],
        restarts: int = 0,
    ) -> None:
        self._name = name
        self._write = write
        self._now = now
        self._escaped = roster.escaped
        self._senders = roster.by_index
        self._last_id = index << _SENDER_SHIFT | (restarts << _SERIAL_BITS & _NUMBER_MASK)
        # The frequent records are formatted by hand: json.dumps would halve the simulator's speed.
        self._who = f'"node":"{roster.by_index[index]}"'
        self._subject, self._time, self._opening = -1, -1.0, ""

    def payload(self, message: MessageId, size: int) -> bytes:
        """`size` bytes that carry the message's id."""
        return _STAMP.pack(_MARK | message).ljust(size, b".")

    def identify(self, payload: bytes | bytearray) -> MessageId | None:
        """The id that a payload carries, if a node of this run made it."""
        return _message_in(payload, len(self._senders))

    def will_send(self, how: Sending, *, to: str | None = None, **where: str | None) -> None:
        """Says that this node means to send `to` a node, or to a `broker` and `topic`, perhaps `via` one."""
        self.note("will_send", how=how, **{k: v for k, v in {"to": to, **where}.items() if v is not None})

    def done_sending(self) -> None:
        """Says that it has sent all it meant to, so no receiver waits for more after a later fault."""
        self.note("done_sending")

    def generated(self) -> MessageId:
        self._last_id += 1
        self._about(self._last_id, "generated")
        return self._last_id

    def sent(self, message: MessageId, to: str, *, wants_ack: bool) -> None:
        """Handed to the protocol, for the one node `to`."""
        self._about(message, "sent", f',"to":"{self._escaped[to]}","ack":{"true" if wants_ack else "false"}')

    def notified(self, message: MessageId, to: str, readings: Mapping[str, float]) -> None:
        """Records as `sent` a message that passes on readings: by sensor, the time that each was taken."""
        self._about(message, "sent", _more({"to": to, "ack": False, "readings": readings}))

    def published(self, message: MessageId, broker: str, topic: str, *, wants_ack: bool) -> None:
        """Handed to the protocol, for whoever subscribes to `topic` at `broker`."""
        where = f',"broker":"{self._escaped[broker]}","topic":{json.dumps(topic)}'
        self._about(message, "sent", f'{where},"ack":{"true" if wants_ack else "false"}')

    def retransmitted(self, message: MessageId) -> None:
        self._about(message, "retransmitted")

    def acknowledged(self, message: MessageId) -> None:
        self._about(message, "acknowledged")

    def received(self, message: MessageId) -> None:
        self._about(message, "received")

    def dropped(self, message: MessageId, why: str, cause: str | None = None, **whose: str | None) -> None:
        """Gives a message up: for everyone, or for the node `to` or the MQTT `client` alone."""
        self._about(message, "dropped", _more({"why": why, "cause": cause, **whose}))

    def arrived(self, payload: bytes | bytearray, **facts: object) -> None:
        """As received; or as untracked, with these facts, if it has no id: a will, or another program's."""
        if (message := self.identify(payload)) is None:
            self.note("untracked", size=len(payload), text=payload[:80].decode(errors="replace"), **facts)
        else:
            self._about(message, "received")

    def dropped_payload(
        self, payload: bytes | bytearray, why: str, cause: str | None = None, **whose: str | None
    ) -> None:
        """For a node that passes on what others have made."""
        if (message := self.identify(payload)) is not None:
            self.dropped(message, why, cause, **whose)

    def wants(self, broker: str, topic_filter: str, **facts: str) -> None:
        """From now on this node is an intended receiver, whether or not its subscription gets through."""
        self.note("wants", broker=broker, topic=topic_filter, **facts)

    def counts(self, *names: str) -> None:
        """This node counts these with `measured`, so their totals are 0, not undefined, until it does."""
        self.note("counts", values=names)

    def measured(self, **values: float) -> None:
        """Values that metrics total or average by name."""
        self._write(f'{{"t":{self._now():.6f},{self._who},"event":"measured","values":{_compact(values)}}}\n')

    def table(self, name: str, rows: Sequence[Mapping[str, object]]) -> None:
        """Replaces this node's rows of tables/NAME.csv in the run's folder."""
        self.note("table", of=name, values=rows)

    def note(self, event: str, **facts: object) -> None:
        """Any other fact."""
        self._write(encode(self._now(), event, node=self._name, **facts))

    def _about(self, message: MessageId, event: str, more: str = "") -> None:
        now = self._now()
        # One message often gets several records in the same instant.
        if message != self._subject or now != self._time:
            self._subject, self._time = message, now
            self._opening = (
                f'{{"t":{now:.6f},{self._who},'
                f'"id":"{self._senders[message >> _SENDER_SHIFT]}/{message & _NUMBER_MASK}","event":"'
            )
        self._write(f'{self._opening}{event}"{more}}}\n')
