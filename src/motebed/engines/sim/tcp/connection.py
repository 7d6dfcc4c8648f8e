"""Models one end of a connection as the kernel holds it, which outlives the program that closed it."""

import errno
from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

from motebed.engines.sim.net.host import VirtualHost, os_error
from motebed.engines.sim.net.packet import Address
from motebed.engines.sim.tcp.ack_policy import AckPolicy
from motebed.engines.sim.tcp.reassembly import Reassembly
from motebed.engines.sim.tcp.round_trip import INITIAL_RTO
from motebed.engines.sim.tcp.segment import Kind, Segment
from motebed.engines.sim.tcp.sender import Sender, Unacked
from motebed.engines.sim.tcp.timer import Timer
from motebed.topologies.graph import MTU

_RETRIES = {Kind.SYN: 6, Kind.SYN_ACK: 5}
_ORPHAN_LIFE = 60.0
# Linux grows the buffer of a program that keeps reading; one that stops is left with the default.
_OPEN_WINDOW = 3 * 2**20
_RECEIVE_BUFFER = 128 * 2**10


class State(Enum):
    CONNECTING = auto()
    ACCEPTING = auto()
    OPEN = auto()
    GONE = auto()


class Owner(Protocol):
    """Stands for the program's side of a connection."""

    @property
    def is_keeping_up(self) -> bool: ...

    def opened(self, connection: "Connection") -> None: ...

    def changed(self) -> None:
        """Tells the program that there may be data to read, an end of file, or room to write."""

    def broken(self, error: OSError) -> None: ...


class Connection:
    """Shakes hands, receives, acknowledges and closes. Its `Sender` does the sending."""

    def __init__(
        self, host: VirtualHost, local: Address, peer: Address, owner: Owner, forget: Callable[[], None]
    ) -> None:
        self.local = local
        self.peer = peer
        self.owner: Owner | None = owner
        self.state = State.CONNECTING
        self.sender = Sender(host.scheduler, self._transmit, lambda: self._end(errno.ETIMEDOUT))
        self.unread = bytearray()
        self._host = host
        self._scheduler = host.scheduler
        self._forget = forget
        self._reassembly = Reassembly()
        self._acks = AckPolicy()
        self._ack_timer = Timer(host.scheduler, self._send_delayed_ack)
        self._state_timer = Timer(host.scheduler, self._state_timed_out)
        self._syns_sent = 0
        self._echo = 0.0
        self._last_ack_sent = 0
        self._is_ack_owed = self._has_narrowed_window = False

    @property
    def has_peer_finished(self) -> bool:
        return self._reassembly.is_finished

    def connect(self) -> None:
        self._send_syn()

    def accept(self, syn: Segment) -> None:
        self.state, self._echo = State.ACCEPTING, syn.stamp
        self._send_syn()

    def read(self) -> bytes:
        data = bytes(self.unread)
        self.unread.clear()
        if self._has_narrowed_window and self.state is State.OPEN:
            self._send(Kind.ORDINARY)
        return data

    def close(self) -> None:
        """Closes for a program that lets go, by choice or by dying. Data it never read causes a reset."""
        self.owner = None
        if self.state is not State.OPEN:
            self._end()
        elif self.unread:
            self._reset()
        else:
            self.sender.finish()
            self._end_if_done()

    def receive(self, segment: Segment) -> None:
        if segment.kind is Kind.RESET:
            self._end(errno.ECONNREFUSED if self.state is State.CONNECTING else errno.ECONNRESET)
        elif segment.kind is Kind.SYN:
            self._echo = segment.stamp
            self._send(Kind.SYN_ACK if self.state is State.ACCEPTING else Kind.ORDINARY)
        elif self.state is State.OPEN:
            self._receive_when_open(segment)
        elif (segment.kind is Kind.SYN_ACK) == (self.state is State.CONNECTING):
            self._open(segment)

    def _send_syn(self) -> None:
        """Sends the SYN or the SYN-ACK, with a timeout that doubles each time."""
        self._state_timer.set(self._scheduler.now + INITIAL_RTO * 2**self._syns_sent)
        self._syns_sent += 1
        self._send(Kind.SYN if self.state is State.CONNECTING else Kind.SYN_ACK)

    def _state_timed_out(self) -> None:
        kind = Kind.SYN if self.state is State.CONNECTING else Kind.SYN_ACK
        if self.state is State.OPEN or self._syns_sent > _RETRIES[kind]:
            self._end(errno.ETIMEDOUT)
        else:
            self._send_syn()

    def _open(self, segment: Segment) -> None:
        self.state = State.OPEN
        self._state_timer.clear()
        self.sender.round_trip.sample(self._scheduler.now - segment.echo, 0, 0)
        self.sender.window_end = segment.window_end
        if segment.kind is Kind.SYN_ACK:
            self._echo = segment.stamp
            self._send(Kind.ORDINARY)
        assert self.owner
        self.owner.opened(self)
        if segment.kind is not Kind.SYN_ACK and self.state is State.OPEN:
            self._receive_when_open(segment)

    def _receive_when_open(self, segment: Segment) -> None:
        if segment.kind is not Kind.ORDINARY:
            self._send(Kind.ORDINARY)
            return
        if segment.seq <= self._last_ack_sent:
            self._echo = max(self._echo, segment.stamp)
        if segment.data and self.owner is None and segment.end > self._reassembly.expected:
            self._reset()
            return
        self._is_ack_owed = bool(segment.data or segment.fin) and self._take_data(segment)
        self.sender.receive_ack(segment)
        # Their acknowledgement may have released data, which has then carried ours.
        if self._is_ack_owed:
            self._send(Kind.ORDINARY)
        if self.owner:
            self.owner.changed()
        self._end_if_done()

    def _take_data(self, segment: Segment) -> bool:
        """Takes in a segment's data, and returns whether to acknowledge it at once."""
        if segment.end <= self._reassembly.expected:
            self._acks.duplicate_arrived()
            return True
        had_gap = self._reassembly.has_gap
        self.unread += self._reassembly.add(segment)
        if had_gap or self._reassembly.has_gap:
            return True
        now, round_trip = self._scheduler.now, self.sender.round_trip
        is_read = self.owner is not None and self.owner.is_keeping_up
        if self._acks.acks_at_once(len(segment.data), now, round_trip.rto, is_read=is_read):
            return True
        if not self._ack_timer.is_set:
            self._ack_timer.set(now + self._acks.delay(round_trip.smoothed))
        return False

    def _send_delayed_ack(self) -> None:
        self._acks.delay_ran_out(self.sender.round_trip.rto)
        self._send(Kind.ORDINARY)

    def _transmit(self, unacked: Unacked | None) -> None:
        if unacked and unacked.data:
            self._acks.data_sent(self._scheduler.now)
        self._send(Kind.ORDINARY if unacked else Kind.PROBE, unacked)

    def _send(self, kind: Kind, payload: Unacked | None = None) -> None:
        segment = Segment(kind, self.local, self.peer, self._scheduler.now)
        segment.seq = self.sender.sent
        if payload:
            segment.seq, segment.data, segment.fin = payload.seq, payload.data, payload.fin
            segment.size += len(payload.data)
        segment.echo = self._echo
        segment.ack = self._last_ack_sent = self._reassembly.expected
        is_backed_up = self.owner is not None and not self.owner.is_keeping_up
        room = max(0, _RECEIVE_BUFFER - len(self.unread)) if is_backed_up else _OPEN_WINDOW
        segment.window_end, self._has_narrowed_window = segment.ack + room, room < _RECEIVE_BUFFER / 2
        if self._reassembly.has_gap:
            segment.sacks = self._reassembly.sacks()
            segment.size = min(segment.size + 4 + 8 * len(segment.sacks), MTU)
        self._is_ack_owed = False
        self._acks.ack_sent()
        self._ack_timer.clear()
        self._host.send(segment)

    def _end_if_done(self) -> None:
        if self.state is not State.OPEN or not self.sender.is_finished:
            return
        if self.has_peer_finished:
            if self._ack_timer.is_set:
                self._send(Kind.ORDINARY)
            self._end()
        elif self.owner is None and not self._state_timer.is_set:
            self._state_timer.set(self._scheduler.now + _ORPHAN_LIFE)

    def _reset(self) -> None:
        self._send(Kind.RESET)
        self._end()

    def _end(self, error: int | None = None) -> None:
        if self.state is State.GONE:
            return
        self.state = State.GONE
        self.sender.stop()
        self._ack_timer.clear()
        self._state_timer.clear()
        self._forget()
        if error and self.owner:
            self.owner.broken(os_error(error))
