"""Follows TCP connections as their senders see them: each byte is first sent in order, and may be sent again.

A direction is found by the addresses and ports with which its segments set out. A NAT or the controller may
rewrite those, so the server's direction is entered under the ones with which the client's segments arrive.
"""

import math
from bisect import bisect_right
from collections import deque
from itertools import count

from motebed.nodes.dissection import ip
from motebed.nodes.dissection.decoded import Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector, Run, unreadable
from motebed.nodes.dissection.stream import Stream
from motebed.results.packet_log import ARRIVED, PacketRecord

_ENOUGH_TO_RECOGNISE = 16
_MOST_CLOSED = 2048
_MOST_UNITS = 1 << 16
_MOST_EARLY = 1 << 23
# A copy that the network made may follow the acknowledgement of its original.
_KEPT_AFTER_ACK = 1.0


class Connection:
    def __init__(self, number: int, conversation: Conversation) -> None:
        self.number = number
        self.conversation = conversation
        self.dissector: Dissector | None = None
        self.is_unknown = False
        """Whether no dissector has recognised it, and none will be asked again."""
        self.entries: list[tuple[bytes, Direction]] = []
        self.is_closed = False
        self.last_seen = 0.0


class Direction:
    """Holds what one end has sent. Offsets count the bytes of data, so the SYN is at -1."""

    def __init__(self, connection: Connection, *, is_from_client: bool) -> None:
        self.connection = connection
        self.is_from_client = is_from_client
        self.other = self
        self.former: Direction | None = None
        """The direction of an earlier connection with the same ends, which may not know that it is over."""
        self.first_seq: int | None = None
        self.stream: Stream | None = None
        self.next = -1
        """The offset after all that it has sent, with the FIN."""
        self.acknowledged = -1
        self.window = 1
        self.has_finished = False
        self._ends: list[int] = []
        self._units: list[Unit] = []
        """The units that may yet be sent again. `_ends` has the offset at which each ends."""
        self._forgotten = 0
        self._to_forget, self._forget_at = 0, -math.inf
        self._opening = b""
        self._broken: Unit | None = None

    def begin(self, syn_seq: int) -> Stream:
        self.first_seq, self.stream, self.next = syn_seq, Stream(syn_seq + 1), -1
        return self.stream

    def is_opening_with(self, seq: int) -> bool:
        """Says whether a SYN repeats its own. In simulation, every connection starts at the same number."""
        return seq == self.first_seq and self.other.acknowledged < 0 and not self.connection.is_closed

    def add(self, stream: Stream, start: int, data: bytes) -> None:
        """Takes a segment's data, and has the bytes that are new dissected."""
        connection = self.connection
        if start > stream.given and (self.acknowledged > stream.given or start > stream.given + _MOST_EARLY):
            # The recording lacks bytes that the receiver has, so no unit's start can be found again.
            protocol = connection.dissector.protocol if connection.dissector else "TCP"
            self._broken = unreadable(protocol, ValueError("earlier bytes were not recorded"))
            stream.skip_to(start)
        new = stream.add_at(start, data)
        if not new or self._broken or connection.is_unknown:
            return
        try:
            if connection.dissector is None:
                new = self._opening = self._opening + new
                connection.dissector = connection.conversation.recognise(new)
                if connection.dissector is None:
                    connection.is_unknown = len(new) >= _ENOUGH_TO_RECOGNISE
                    return
                self._opening = b""
            base = stream.given - len(new)
            for end, unit in connection.dissector.feed(new, self.is_from_client):
                self._ends.append(base + end)
                self._units.append(unit)
        except Exception as error:
            self._broken = unreadable(connection.dissector.protocol if connection.dissector else "TCP", error)
        if len(self._ends) > _MOST_UNITS:
            self._forget(self._ends[_MOST_UNITS // 2])

    def units_in(self, start: int, end: int) -> tuple[list[Unit], Unit | None]:
        """Returns the units that end in these bytes, and the one that goes on beyond them."""
        ends = self._ends
        first, last = bisect_right(ends, start), bisect_right(ends, end)
        units = self._units[first:last]
        if (units and ends[last - 1] == end) or end <= self._forgotten:
            return units, None
        if last < len(ends):
            return units, self._units[last]
        if self._broken:
            return [*units, self._broken], None
        dissector = self.connection.dissector
        if dissector is None or self.stream is None or end > self.stream.given:
            return units, None
        try:
            return units, dissector.unfinished(self.is_from_client)
        except Exception as error:
            return [*units, unreadable(dissector.protocol, error)], None

    def acknowledge(self, offset: int, record: PacketRecord) -> None:
        """Takes the other end's acknowledgement, and forgets the units that will not be sent again."""
        if offset > self.acknowledged:
            self.acknowledged = offset
        if record.times[0] > self._forget_at and record.fate == ARRIVED:
            self._forget(self._to_forget)
            self._to_forget, self._forget_at = offset, record.times[-1] + _KEPT_AFTER_ACK

    def _forget(self, offset: int) -> None:
        if gone := bisect_right(self._ends, offset):
            self._forgotten = self._ends[gone - 1]
            del self._ends[:gone], self._units[:gone]


class Connections:
    """Finds each segment's direction, and forgets connections that are closed or long silent."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._directions: dict[bytes, Direction] = {}
        self._closed: deque[Connection] = deque()
        self._numbers = count(1)
        self._most = 20_000 + 8 * len(run.peers)

    def find(self, record: PacketRecord, ends: bytes, flags: int, seq: int, ack: int) -> Direction:
        direction = self._directions.get(ends)
        is_opening = flags & (ip.SYN | ip.ACK) == ip.SYN and not record.is_copy
        if direction is None and not is_opening and (other := self._answering(record, ends)):
            # The network has made it on the way, with the addresses that it has there.
            direction = other.other
        elif direction is None or (is_opening and not direction.is_opening_with(seq)):
            direction = self._open(record, ends, is_opening=is_opening)
        elif direction.former:
            if flags & ip.SYN or ack - 1 == direction.other.first_seq:
                direction.former = None
            else:
                direction = direction.former
        if direction.is_from_client:
            if is_opening or record.arrived_as or record.is_copy:
                self._enter_server(direction, record, is_opening=is_opening)
            if direction.other.next <= 0 and flags & ip.ACK:
                self._choose_server(direction, ack)
        elif not flags & (ip.SYN | ip.RST):
            direction.other.other = direction
        direction.connection.last_seen = record.times[0]
        return direction

    def close(self, connection: Connection) -> None:
        """Notes a connection's end. It is kept for a while, since segments may still be under way."""
        if not connection.is_closed:
            connection.is_closed = True
            self._closed.append(connection)
            if len(self._closed) > _MOST_CLOSED:
                self._forget(self._closed.popleft())

    def _answering(self, record: PacketRecord, ends: bytes) -> Direction | None:
        last = ip.ends_of(record.arrived_as) if record.arrived_as else ends
        return self._directions.get(ip.reverse(ends)) or self._directions.get(ip.reverse(last))

    def _open(self, record: PacketRecord, ends: bytes, *, is_opening: bool) -> Direction:
        if len(self._directions) > self._most:
            connections = dict.fromkeys(each.connection for each in self._directions.values())
            for each in sorted(connections, key=lambda each: each.last_seen)[: len(connections) // 4 + 1]:
                self._forget(each)
        run, (own_port, port) = self._run, ip.PORTS.unpack_from(ends, 8)
        # Without its SYN, the end with the lower port is taken for the server.
        is_from_client = is_opening or own_port > port
        if is_from_client:
            conversation = Conversation(run, "tcp", record.path[0], run.target, port)
        else:
            conversation = Conversation(run, "tcp", run.target, record.path[0], own_port)
        connection = Connection(next(self._numbers), conversation)
        direction = Direction(connection, is_from_client=is_from_client)
        direction.other = Direction(connection, is_from_client=not is_from_client)
        direction.other.other = direction
        self._enter(ends, direction)
        answering = ip.reverse(ip.ends_of(record.arrived_as or record.data))
        if not is_opening and answering not in self._directions:
            self._enter(answering, direction.other)
        return direction

    def _enter_server(self, client: Direction, record: PacketRecord, *, is_opening: bool) -> None:
        ends = ip.reverse(ip.ends_of(record.arrived_as or record.data))
        known, server = self._directions.get(ends), client.other
        if record.fate != ARRIVED or (known and (known.connection is client.connection or not is_opening)):
            return
        if is_opening:
            # A SYN that is sent again may be steered to another server, and then both answer.
            server = Direction(client.connection, is_from_client=False)
            server.other, server.former, client.other = client, known, server
            client.connection.conversation.server = record.path[-1]
            if known:
                known.former = None
        self._enter(ends, server)

    def _choose_server(self, client: Direction, ack: int) -> None:
        for _, each in client.connection.entries:
            if not each.is_from_client and each.first_seq == (ack - 1) % 2**32:
                client.other = each

    def _enter(self, ends: bytes, direction: Direction) -> None:
        self._directions[ends] = direction
        direction.connection.entries.append((ends, direction))

    def _forget(self, connection: Connection) -> None:
        for ends, direction in connection.entries:
            if self._directions.get(ends) is direction:
                del self._directions[ends]
