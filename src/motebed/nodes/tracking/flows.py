"""Sorts one tracked node's packets into flows, and hands each flow to the decoder of its protocol."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from motebed.nodes.dissection.stream import Stream
from motebed.nodes.node import Peer
from motebed.nodes.tracking.packets import Flags, Packet
from motebed.nodes.tracking.session import Decoder, Flow, Recognise, Session, Unreadable
from motebed.nodes.tracking.tracked_node import TrackedNode
from motebed.results.causes.cause import CLOSED_BY_CLIENT
from motebed.topologies.graph import own_address

_FlowKey = tuple[str, int, int]
_SYN, _ACK, _FIN, _RST = (int(flag) for flag in (Flags.SYN, Flags.ACK, Flags.FIN, Flags.RST))
_ENOUGH_TO_RECOGNISE = 16
_LONGEST_OPENING = 1 << 14
_TLS, _DTLS = b"\x16\x03", b"\x16\xfe"
# Linux says that a port is closed at once, and then about once a second while it stays so.
_ANSWER_TIME, _CLOSED_FOR = 0.02, 1.1
_THAW_TIME = 0.1
_MOST_UDP_FLOWS = 10_000
_USE_PATTERNS = "Track it by its output instead, with `sent` and `received`"


class _ConnectionOnly:
    """Stands in for a decoder where only the node's output is read. Its connections still explain losses."""

    def __init__(self, flow: Flow) -> None:
        track = flow.node.track
        is_relayed = track.to and not track.has_topic and flow.peer_name not in (track.to, track.broker)
        if is_relayed and flow.peer.group != track.to:
            flow.node.via = flow.node.via or flow.peer_name
        self.session = Session(flow, track.to if flow.node.via == flow.peer_name else None)
        self.is_connected = self.is_subscribed = False
        self._subscribes = bool(track.subscribe) and flow.peer_name == track.broker

    def feed(self, data: bytes, *, is_outgoing: bool) -> None:
        if not is_outgoing and not self.is_connected:
            self.is_connected = True
            self.session.connected(resumed=False, lasting=False)
            # One that connects during set-up has had time to subscribe before the first message.
            if self._subscribes and not self.session.now:
                self.is_subscribed = True
                self.session.subscribed(0)

    def close(self, why: str | None) -> None:
        if why is not None and self.is_connected:
            self.is_connected = False
            self.session.ended(why)


class _Conversation:
    """Holds a flow's first bytes until a decoder recognises them, and feeds that from then on."""

    def __init__(self, flow: Flow, recognisers: Sequence[Recognise]) -> None:
        self.flow = flow
        self.decoder: Decoder | None = None
        self.streams: dict[bool, Stream] = {}
        """For a connection, each direction by whether it is outgoing."""
        self._recognisers = recognisers
        self._opening: bytes | None = b""
        if not flow.node.track.reads_wire:
            self._opening = None
            self.decoder = _ConnectionOnly(flow) if flow.is_client and flow.transport == "tcp" else None

    def feed(self, data: bytes, *, is_outgoing: bool) -> None:
        try:
            if self._opening is not None:
                data = self._recognise(data, is_from_client=is_outgoing == self.flow.is_client)
            if self.decoder and data:
                self.decoder.feed(data, is_outgoing=is_outgoing)
        except Unreadable as error:
            Session(self.flow).doubt(f"talks to {self.flow.peer_name} in a way that cannot be read: {error}")
            self.decoder = self._opening = None

    def close(self, why: str | None) -> None:
        if self.decoder:
            self.decoder.close(why)

    def _recognise(self, data: bytes, *, is_from_client: bool) -> bytes:
        """Looks for the flow's decoder, and returns what that is to be fed."""
        flow, is_stream = self.flow, self.flow.transport == "tcp"
        opening = (self._opening or b"") + data if is_stream else data
        if is_from_client or not is_stream:
            if opening.startswith(_TLS if is_stream else _DTLS):
                raise Unreadable(f"it is encrypted. {_USE_PATTERNS}")
            self.decoder = next(filter(None, (each(flow, opening) for each in self._recognisers)), None)
            # An HTTP request, which may turn into a WebSocket, shows what it is only at its end.
            is_short = len(opening) < _ENOUGH_TO_RECOGNISE or opening.startswith(b"GET ")
            if is_stream and not self.decoder and is_short and len(opening) < _LONGEST_OPENING:
                self._opening = opening
                return b""
        if self.decoder or is_stream:
            self._opening = None
        if not self.decoder:
            where = f"{flow.transport.upper()} port {flow.server_port}"
            Session(flow).notice(f"has traffic on {where} that is no message of a protocol that is tracked")
        return opening


class Flows:
    """Takes a node's packets. What comes in counts only once the node's program can have read it."""

    def __init__(
        self, node: TrackedNode, peers: Mapping[str, Peer], recognisers: Sequence[Recognise]
    ) -> None:
        self.dialled_as: dict[str, str] = {}
        """For each node that DNS has led this one to, the node whose alias it asked for."""
        self._node = node
        self._peers = peers
        self._names = {peer.address: name for name, peer in peers.items()}
        self._recognisers = recognisers
        self._memory: dict[Any, Any] = {}
        self._connections: dict[_FlowKey, _Conversation] = {}
        self._exchanges: dict[_FlowKey, _Conversation] = {}
        self._unread: list[Packet] | None = None
        """What has come since the program froze, or None while it runs."""
        self._sent_while_frozen: deque[tuple[float, Packet]] = deque()
        """These wait a moment, since a program that thaws may answer before the fault's end is recorded."""
        self._unanswered: tuple[float, Packet] | None = None
        """The latest datagram that came in, while the kernel may yet say that nobody listens."""
        self._closed_until: dict[int, float] = {}

    def take(self, packet: Packet) -> None:
        now = self._node.journal.now
        if packet.kind == "unreachable":
            self._closed_until[packet.own_port] = now + _CLOSED_FOR
        self._hand_over_datagram()
        if own_address(packet.peer) not in self._names or packet.kind == "unreachable":
            return
        if self._unread is None or packet.flags & _SYN:
            self._dispatch(packet)
        elif packet.is_outgoing:
            self._sent_while_frozen.append((now, packet))
        else:
            self._unread.append(packet)

    def advance(self, now: float) -> None:
        if self._unanswered and self._unanswered[0] + _ANSWER_TIME <= now:
            self._hand_over_datagram()
        while self._sent_while_frozen and self._sent_while_frozen[0][0] + _THAW_TIME <= now:
            time, packet = self._sent_while_frozen.popleft()
            with self._node.journal.at(time):
                self._dispatch(packet)

    def freeze(self) -> None:
        self._unread = self._unread or []

    def thaw(self, *, is_alive: bool) -> None:
        """Hands over what came meanwhile, or with a dead program discards it."""
        unread, self._unread = self._unread or [], None
        for packet in unread if is_alive else ():
            self.take(packet)
        while self._sent_while_frozen:
            self.take(self._sent_while_frozen.popleft()[1])

    def lose_power(self) -> None:
        for key in list(self._connections):
            self._close(key, "it lost its power")

    def printed_arrival(self) -> None:
        """Takes an arrival as the sign of a subscription, on connections whose content is not read."""
        for conversation in self._connections.values():
            decoder = conversation.decoder
            if isinstance(decoder, _ConnectionOnly) and decoder.is_connected and not decoder.is_subscribed:
                decoder.is_subscribed = True
                decoder.session.subscribed(0)

    def finish(self) -> None:
        self.advance(math.inf)
        if self._unread is None:
            for conversation in (*self._connections.values(), *self._exchanges.values()):
                conversation.close(None)

    def _dispatch(self, packet: Packet) -> None:
        if packet.kind == "tcp":
            self._segment(packet)
        elif packet.is_outgoing:
            self._closed_until.pop(packet.own_port, None)
            self._datagram(packet)
        else:
            self._unanswered = self._node.journal.now, packet

    def _hand_over_datagram(self) -> None:
        if self._unanswered:
            (time, packet), self._unanswered = self._unanswered, None
            if time > self._closed_until.get(packet.own_port, -math.inf):
                with self._node.journal.at(time):
                    self._datagram(packet)

    def _open(self, packet: Packet, transport: Literal["tcp", "udp"]) -> _Conversation:
        port = packet.peer_port if packet.is_outgoing else packet.own_port
        name = self._names[own_address(packet.peer)]
        name = self.dialled_as.get(name, name)
        flow = Flow(self._node, transport, name, self._peers, port, packet.is_outgoing, self._memory)
        return _Conversation(flow, self._recognisers)

    def _datagram(self, packet: Packet) -> None:
        key = packet.peer, packet.peer_port, packet.own_port
        self._exchanges[key] = exchange = self._exchanges.pop(key, None) or self._open(packet, "udp")
        if len(self._exchanges) > _MOST_UDP_FLOWS:
            del self._exchanges[next(iter(self._exchanges))]
        exchange.feed(packet.data, is_outgoing=packet.is_outgoing)

    def _segment(self, packet: Packet) -> None:
        key, flags = (packet.peer, packet.peer_port, packet.own_port), packet.flags
        connection = self._connections.get(key)
        if flags & _SYN:
            if not flags & _ACK and (connection is None or len(connection.streams) == 2):
                self._close(key, "Connection lost")
                self._connections[key] = connection = self._open(packet, "tcp")
            if connection and packet.is_outgoing not in connection.streams:
                connection.streams[packet.is_outgoing] = Stream(packet.seq + 1)
            elif connection and packet.is_outgoing and not flags & _ACK:
                self._node.trouble = "had to wait for a connection"
        elif flags & _RST:
            if connection and connection.flow.is_client and len(connection.streams) < 2:
                self._node.trouble = "was refused a connection"
            self._close(key, "it reset the connection" if packet.is_outgoing else "Connection reset")
        elif connection and (packet.data or flags & _FIN) and packet.is_outgoing in connection.streams:
            stream = connection.streams[packet.is_outgoing]
            if data := stream.add(packet.seq, packet.data, is_last=bool(flags & _FIN)):
                connection.feed(data, is_outgoing=packet.is_outgoing)
            if stream.is_finished and packet.is_outgoing:
                self._close(key, CLOSED_BY_CLIENT)
            elif stream.is_finished:
                # The program may go on writing, and what it writes then is lost.
                connection.close("Connection lost")

    def _close(self, key: _FlowKey, why: str) -> None:
        if connection := self._connections.pop(key, None):
            connection.close(why)
