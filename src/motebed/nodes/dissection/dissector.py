"""Defines what a protocol's dissector is handed, and what it gives back."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from motebed.nodes.dissection.decoded import Field, Unit
from motebed.nodes.dissection.latest import Latest
from motebed.nodes.dissection.text import count_bytes, printable, shown
from motebed.nodes.dissection.tracked import TrackedMessages
from motebed.nodes.node import Peer
from motebed.results.ledger import STAMP_SIZE, id_in
from motebed.results.packet_log import ARRIVED, PacketRecord
from motebed.results.stamps import senml_stamps_in, stamps_in

UNREADABLE = "unreadable"
"""The kind of a unit that stands for bytes which break their protocol's rules."""

_MOST_EXCHANGES = 1 << 16


class Dissector:
    """Reads one conversation of one protocol. If it raises ValueError, the bytes are shown as unreadable."""

    protocol = ""
    """The protocol's usual name."""

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        """Takes a datagram, or the next bytes of one direction of a connection, each of them once.

        Returns the units that end in `data`, in order, each after the offset in `data` at which it ends.
        """
        raise NotImplementedError

    def unfinished(self, is_from_client: bool) -> Unit | None:
        """Returns what is known of the unit that has begun in that direction and not ended, if anything."""
        return None


Recognise = Callable[["Conversation", bytes], Dissector | None]
"""Returns a dissector if a conversation's first bytes are its protocol. That is then fed them too."""


class Run:
    """Holds what all the conversations of a run share."""

    def __init__(self, peers: Mapping[str, Peer], recognisers: Sequence[Recognise]) -> None:
        self.peers = peers
        self.names = list(peers)
        self.recognisers = recognisers
        self.tracked = TrackedMessages(peers)
        self.sessions: Latest[Any] = Latest(10_000 + 4 * len(peers))
        self.exchanges: Latest[Any] = Latest(_MOST_EXCHANGES)
        self.packet = PacketRecord([""], [0.0], b"")
        """The packet that is being read."""
        self.target: str | None = None

    def ids_anywhere(self, data: bytes) -> list[str]:
        """Returns the ids of the messages in bytes of an unknown protocol."""
        return list(dict.fromkeys(filter(None, (id_in(stamp, self.names) for stamp in stamps_in(data)))))


class Conversation:
    """Describes a TCP connection, or the datagrams between two ports."""

    def __init__(
        self, run: Run, transport: Literal["tcp", "udp"], client: str | None, server: str | None, port: int
    ) -> None:
        self.transport = transport
        self.client = client
        """The node that opened the connection, or sent the first datagram."""
        self.server = server
        """The other node, if it is known."""
        self.server_port = port
        self.peers = run.peers
        self.sessions = run.sessions
        """Where dissectors keep what outlasts a conversation. The whole run shares it."""
        self.exchanges = run.exchanges
        """Where they keep what a later answer needs. The run shares it too, and it forgets the oldest."""
        self._run = run

    @property
    def roles(self) -> list[str]:
        """Returns the roles of the nodes at its ends."""
        return [peer.role for name in (self.client, self.server) if (peer := self.peers.get(name or ""))]

    @property
    def now(self) -> float:
        """Returns when the packet that is being read set out."""
        return self._run.packet.times[0]

    @property
    def arrival(self) -> float:
        """Returns when that packet arrived, or infinity if it never did."""
        packet = self._run.packet
        return packet.times[-1] if packet.fate == ARRIVED else math.inf

    def stamped(self, payload: bytes) -> list[str]:
        """Returns the ids that a payload holds. Its first bytes are enough."""
        names = self._run.names
        if message := id_in(payload, names):
            return [message]
        if payload.startswith(b"[{"):
            return [message for stamp in senml_stamps_in(payload) if (message := id_in(stamp, names))]
        return []

    def carried(self, payload: bytes, topic: str | None = None, *, is_retained: bool = False) -> list[str]:
        """Returns the ids of the messages that a whole payload is. Call it once for each time it is sent.

        Unlike `stamped`, it also knows the messages of tracked programs.
        """
        run, ids = self._run, self.stamped(payload)
        if run.tracked.tracks:
            message = run.tracked.identify(run.packet, run.target, payload, topic, is_retained=is_retained)
            if message:
                ids.append(message)
        return ids

    def recognise(self, opening: bytes) -> Dissector | None:
        """Returns the dissector for these first bytes. A protocol that carries others asks for theirs."""
        return next(filter(None, (recognise(self, opening) for recognise in self._run.recognisers)), None)


def payload_fields(payload: bytes, carries: Sequence[str] = (), size: int | None = None) -> list[Field]:
    """Returns the fields that show a payload. Give `size` if `payload` is only its start."""
    size, fields = len(payload) if size is None else size, []
    if size:
        is_stamp = bool(carries) and payload[0] == 0xFE and len(payload) >= STAMP_SIZE
        messages = printable(", ".join(f"message {each}" for each in carries))
        fields.append(("Payload", messages if is_stamp else shown(payload)))
        if carries and not is_stamp:
            fields.append(("Carries", messages))
    return [*fields, ("Payload size", count_bytes(size))]


def unreadable(protocol: str, error: Exception, data: bytes = b"") -> Unit:
    """Returns the unit for bytes that a dissector could not read."""
    why = printable(str(error) if isinstance(error, ValueError) else f"its dissector failed with {error!r}")
    fields = [("Why", why), ("Bytes", shown(data))] if data else [("Why", why)]
    return Unit(protocol, UNREADABLE, f"{UNREADABLE} {protocol}", lambda: fields)
