"""Reads, from the packets that reach another broker, who is on it and what they do there."""

from motebed.nodes.dissection.stream import Stream
from motebed.nodes.mqtt.broker_log import BrokerClient
from motebed.nodes.mqtt.broker_watch import BrokerWatch
from motebed.nodes.mqtt.decoder_packets import (
    CLEAN,
    CONNECT,
    PUBLISH,
    SUBSCRIBE,
    UNSUBSCRIBE,
    Body,
    Packets,
    WebSocket,
    read_connect,
    read_filters,
)
from motebed.nodes.tracking.packets import Flags, Packet
from motebed.nodes.tracking.session import Unreadable

Caller = tuple[str, int]

_QOS = 3


class _Connection:
    """Reads one client's side of a connection. One that cannot be read is a client with no topics."""

    def __init__(self, caller: Caller, first_seq: int, watch: BrokerWatch) -> None:
        self.first_seq = first_seq
        self.client: BrokerClient | None = None
        self._caller = caller
        self._watch = watch
        self._stream = Stream(first_seq + 1)
        self._websocket: WebSocket | None = None
        self._packets: Packets | None = Packets()
        self._is_new = True

    def add(self, packet: Packet) -> None:
        if self._packets is None or not (data := self._stream.add(packet.seq, packet.data)):
            return
        try:
            if self._is_new and data.startswith(b"G"):
                self._websocket = WebSocket(is_masked=True)
            elif self._is_new and data[0] != CONNECT << 4:
                raise Unreadable("it is not plain MQTT")
            self._is_new = False
            for first, body in self._packets.add(self._websocket.add(data) if self._websocket else data):
                self._read(first, body)
        except Unreadable:
            self._packets = None
            if not self.client:
                self._admit(BrokerClient("", *self._caller))

    def _admit(self, client: BrokerClient) -> None:
        client.id = client.id or f"{client.address}:{client.port}"
        self.client = client
        self._watch.connected(client)

    def _read(self, first: int, body: Body) -> None:
        kind, client = first >> 4, self.client
        if client is None:
            self._connect(body)
        elif kind == PUBLISH:
            # A topic alias stands for a topic that has been spelled out before.
            if (topic := body.text()) and client.publishes(topic):
                self._watch.announce(client)
        elif kind in (SUBSCRIBE, UNSUBSCRIBE):
            for topic_filter, options in read_filters(kind, body, client.is_v5)[2]:
                if kind == SUBSCRIBE:
                    client.subscriptions[topic_filter] = min(2, options & _QOS)
                else:
                    client.subscriptions.pop(topic_filter, None)
            self._watch.announce(client)

    def _connect(self, body: Body) -> None:
        connect = read_connect(body)
        client = BrokerClient(
            connect.client_id, *self._caller, connect.is_v5, is_persistent=not connect.flags & CLEAN
        )
        client.username = connect.username
        self._admit(client)


class WireClients:
    """Tells the watch of the clients on these ports."""

    def __init__(self, ports: set[int], watch: BrokerWatch) -> None:
        self._ports = ports
        self._watch = watch
        self._connections: dict[Caller, _Connection] = {}

    def take(self, packet: Packet) -> None:
        if packet.kind != "tcp" or packet.own_port not in self._ports:
            return
        caller = packet.peer, packet.peer_port
        connection = self._connections.get(caller)
        if packet.flags & Flags.SYN:
            if connection is None or connection.first_seq != packet.seq:
                self._end(caller)
                self._connections[caller] = _Connection(caller, packet.seq, self._watch)
        elif connection and packet.data:
            connection.add(packet)

    def keep_only(self, present: set[Caller]) -> None:
        """Ends the connections that the kernel no longer has. One that has said nothing may yet open."""
        for caller in sorted(self._connections.keys() - present):
            if self._connections[caller].client:
                self._end(caller)

    def _end(self, caller: Caller) -> None:
        if (connection := self._connections.pop(caller, None)) and connection.client:
            self._watch.disconnected(connection.client)
