"""Defines what a protocol's decoder is handed, and what it reports to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from motebed.nodes.node import Peer
from motebed.nodes.tracking.matching import Arrival, Message
from motebed.nodes.tracking.tracked_node import TrackedNode
from motebed.results.causes.cause import Cause
from motebed.results.ledger import session_facts


class Unreadable(ValueError):
    """Says why a decoder cannot go on with a flow. The run is then inconclusive."""


class Decoder(Protocol):
    """Reads one flow of one protocol."""

    def feed(self, data: bytes, *, is_outgoing: bool) -> None:
        """Takes the next bytes of a connection, or one datagram."""

    def close(self, why: str | None) -> None:
        """Hears that the connection has ended, and why, or with None that the run has."""


@dataclass
class Flow:
    """Describes a TCP connection of a tracked node, or its datagrams between two ports."""

    node: TrackedNode
    transport: Literal["tcp", "udp"]
    peer_name: str
    peers: Mapping[str, Peer]
    server_port: int
    is_client: bool
    """The tracked node opened the connection, or sent the first datagram."""
    memory: dict[Any, Any] = field(default_factory=dict)
    """Where decoders keep what must outlast a flow. All flows of one node share it."""

    @property
    def peer(self) -> Peer:
        return self.peers[self.peer_name]


Recognise = Callable[[Flow, bytes], Decoder | None]
"""Returns a decoder if the first bytes that the client sent are its protocol. It is then fed them too."""


class Session:
    """Records what a tracked node does on one connection to a broker or a server."""

    def __init__(self, flow: Flow, server: str | None = None, client: str | None = None) -> None:
        """Takes a `server` where the flow's peer is only a gateway to that."""
        self._node = flow.node
        self._journal = flow.node.journal
        self._server = server or flow.peer_name
        self._via = flow.peer_name if self._server != flow.peer_name else None
        self._identity = {"broker": self._server, "client": client}
        self._source = flow.peer_name
        self._holder = client or self
        self._is_resumed = self._has_ended = self._is_lasting = False

    @property
    def now(self) -> float:
        return self._journal.now

    def connected(self, *, resumed: bool, lasting: bool, expiry: int | None = None) -> None:
        self._is_resumed, self._is_lasting = resumed, lasting
        self._note("connected", **session_facts(resumed, lasting, expiry))

    def ended(self, why: str, cause: Cause | None = None) -> None:
        if not self._has_ended:
            self._has_ended = True
            self._note("disconnected", why=why, cause=cause)

    def wants(self, topic_filter: str, at: float | None = None, *, no_local: bool = False) -> None:
        """Records that the node is meant to get a topic, whether or not its subscription got through.

        With `no_local`, it is not meant to get its own messages.
        """
        facts = {name: value for name, value in (("via", self._via), ("no_local", no_local)) if value}
        holders = self._node.holders[self._server, topic_filter]
        for gone in [holder for holder, is_subscribed in holders.items() if not is_subscribed()]:
            del holders[gone]
        holders[self._holder] = lambda: self._is_lasting or not self._has_ended
        self._node.wants(self._server, topic_filter, at, how="listens", **facts)

    def unwants(self, topic_filter: str) -> None:
        """Ends a subscription, unless another client of the same node has it too."""
        holders = self._node.holders[self._server, topic_filter]
        holders.pop(self._holder, None)
        if not any(is_subscribed() for is_subscribed in holders.values()):
            self._node.unwants(self._server, topic_filter)

    def subscribed(self, qos: int) -> None:
        self._note("subscribed", qos=qos)
        if not self._is_resumed:
            self._is_resumed = True
            self._journal.matcher.subscribed_at[self._node.name, self._server] = self.now

    def sent(
        self,
        payload: bytes,
        topic: str | None,
        *,
        wants_ack: bool,
        qos: int | None = None,
        expiry: int | None = None,
    ) -> Message:
        """Records a message for a topic, or with None for the server itself, and returns it."""
        self._node.note_qos(qos)
        sighting, place = self._journal.sight(payload), (self._server, topic)
        message = self._node.sent_on_wire(sighting, place, wants_ack=wants_ack, via=self._via, expiry=expiry)
        return self._carries(message)

    def completed(self, message: Message, payload: bytes) -> None:
        """Gives the whole payload of a message that was recorded when its first block was sent."""
        self._journal.identify(message, self._node.keys_of(self._journal.sight(payload))[1])

    def resent(self, message: Message) -> None:
        self._node.resent(self._carries(message))

    def acknowledged(self, message: Message) -> None:
        message.is_acknowledged = True
        self._journal.about(message, "acknowledged")

    def refused(self, message: Message, why: str) -> None:
        message.is_refused = True
        self._journal.about(
            message, "dropped", why=f"refused by {self._via or self._server}: {why}", cause=Cause.REFUSED
        )

    def arrived(
        self, payload: bytes, topic: str | None, *, is_retained: bool = False, is_repeated: bool = False
    ) -> None:
        """Records an arrival, unless the program's own word counts for that."""
        if not self._node.track.received:
            journal, flags = self._journal, (is_retained, is_repeated)
            sighting, stamp = journal.sight(payload), journal.stamp_in(payload)
            journal.arrived(
                Arrival(self._node.name, journal.now, sighting, topic, stamp, *flags, self._source)
            )

    def postpone(self, action: Callable[[], None]) -> None:
        self._journal.postpone(action)

    def notice(self, text: str) -> None:
        """Tells the user something once. `text` follows the node's name."""
        self._journal.notices[f"{self._node.name} {text}"] = None

    def doubt(self, text: str) -> None:
        """Makes the run inconclusive. `text` follows the node's name."""
        self._journal.doubts[f"{self._node.name} {text}"] = None

    def _carries(self, message: Message) -> Message:
        message.last_sent_at, message.is_stranded = self.now, self._is_over
        return message

    def _is_over(self) -> bool:
        return self._has_ended

    def _note(self, event: str, **facts: object) -> None:
        self._journal.note(self._node.name, event, **self._identity, **facts)
