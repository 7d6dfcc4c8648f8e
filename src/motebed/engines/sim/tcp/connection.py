"""Models one end of a connection as the kernel holds it, which outlives the program that closed it."""

import errno
import math
import socket
from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

from motebed.engines.sim.net import socket_options
from motebed.engines.sim.net.host import VirtualHost, os_error
from motebed.engines.sim.net.packet import Address
from motebed.engines.sim.net.socket_options import SocketOptions
from motebed.engines.sim.tcp.ack_policy import AckPolicy
from motebed.engines.sim.tcp.buffers import ReceiveWindow, SendBuffer
from motebed.engines.sim.tcp.keepalive import Keepalive
from motebed.engines.sim.tcp.reassembly import Reassembly
from motebed.engines.sim.tcp.round_trip import INITIAL_RTO, MAX_RTO
from motebed.engines.sim.tcp.segment import HEADERS, Kind, Segment
from motebed.engines.sim.tcp.sender import Sender, Unacked
from motebed.engines.sim.tcp.timer import Timer

_SYN_ACK_RETRIES = 5
_ORPHAN_LIFE = 60.0
# Linux's tcp_invalid_ratelimit.
_STALE_ANSWER_GAP = 0.5


class State(Enum):
    CONNECTING = auto()
    ACCEPTING = auto()
    OPEN = auto()
    GONE = auto()


class Owner(Protocol):
    """Stands for the program's side of a connection."""

    def opened(self, connection: "Connection") -> None: ...

    def changed(self) -> None:
        """Tells the program that there may be data to read, an end of file, or room to write."""

    def broken(self, error: OSError) -> None: ...


class Connection:
    """Shakes hands, receives, acknowledges and closes. Its `Sender` does the sending."""

    def __init__(
        self,
        host: VirtualHost,
        local: Address,
        peer: Address,
        owner: Owner,
        forget: Callable[[], None],
        options: SocketOptions | None = None,
    ) -> None:
        self.local = local
        self.peer = peer
        self.owner: Owner | None = owner
        self.state = State.CONNECTING
        self.sender = Sender(host.scheduler, self._transmit, self._give_up)
        self.sender.mss = host.path_mtu(peer[0]) - HEADERS
        self.unread = bytearray()
        self.padding = 0
        self._dsack = 0, 0
        self.is_accepted = True
        """Whether the program has taken it from its listener's queue, if it came through one."""
        self._host = host
        self._scheduler = host.scheduler
        self._forget = forget
        self._send_buffer = SendBuffer(self.sender)
        self._receive_window = ReceiveWindow()
        self._reassembly = Reassembly()
        self._acks = AckPolicy()
        self._ack_timer = Timer(host.scheduler, self._send_delayed_ack)
        self._state_timer = Timer(host.scheduler, self._state_timed_out)
        self._keepalive: Keepalive | None = None
        self._syns_sent = 0
        self._first_syn_at = self._echo = 0.0
        self._stale_answered_at = -math.inf
        self._last_ack_sent = 0
        self._duplicate = self._is_ack_due = False
        self.options = options or SocketOptions(socket.SOCK_STREAM)
        self.options.on_change, self.options.sizes = self._apply_options, self._buffer_size
        self._apply_options()

    @property
    def has_peer_finished(self) -> bool:
        return self._reassembly.is_finished

    @property
    def is_writable(self) -> bool:
        """Returns whether a program that waits for room to write would be woken."""
        return self._send_buffer.is_writable

    def connect(self) -> None:
        self._first_syn_at = self._scheduler.now
        self._send_syn()

    def accept(self, syn: Segment) -> None:
        self.state, self._echo, self.is_accepted = State.ACCEPTING, syn.stamp, False
        self._send_syn()

    def send(self, data: bytes | bytearray | memoryview) -> int:
        """Takes as much as the send buffer has room for, and returns how many bytes that was."""
        return self._send_buffer.take(data)

    def read(self, most: int | None = None) -> bytes:
        """Returns what has arrived, and tells the peer if that makes an acknowledgement or a window due."""
        data = bytes(self.unread if most is None else self.unread[:most])
        del self.unread[: len(data)]
        if self.state is State.OPEN and data:
            window = self._receive_window
            window.note_read(len(data), self._scheduler.now, self.sender.round_trip.smoothed)
            has_doubled = window.room(len(self.unread)) > 2 * (window.end - self._reassembly.expected)
            if has_doubled or (not self.unread and self._acks.acks_after_reading()):
                self._send(Kind.ORDINARY)
        return data

    def close(self) -> None:
        """Closes for a program that lets go, by choice or by dying. Data it never read causes a reset."""
        self.owner, self.sender.is_orphan = None, True
        if self.state is not State.OPEN:
            self._end()
        elif self.unread or not self.is_accepted or self.options[socket_options.LINGER]:
            self._reset()
        else:
            self.sender.finish()
            self._end_if_done()

    def vanish(self) -> None:
        self.owner = None
        self._end()

    def receive(self, segment: Segment) -> None:
        if segment.kind is Kind.RESET:
            is_half_closed = self.has_peer_finished and not self.sender.is_finishing
            when_open = errno.EPIPE if is_half_closed else errno.ECONNRESET
            self._end(errno.ECONNREFUSED if self.state is State.CONNECTING else when_open)
        elif segment.kind is Kind.SYN:
            self._echo = segment.stamp
            self._send(Kind.SYN_ACK if self.state is State.ACCEPTING else Kind.ORDINARY)
        elif self.state is State.OPEN:
            self._receive_when_open(segment)
        elif (segment.kind is Kind.SYN_ACK) == (self.state is State.CONNECTING):
            self._open(segment)

    def _buffer_size(self, key: socket_options.Key) -> int:
        return (self._send_buffer if key == socket_options.SEND_SIZE else self._receive_window).size

    def _apply_options(self) -> None:
        options, sender = self.options, self.sender
        sender.nodelay = bool(options[socket_options.NODELAY])
        sender.user_timeout = options[socket_options.USER_TIMEOUT] / 1000
        if size := options[socket_options.SEND_SIZE]:
            self._send_buffer.size, self._send_buffer.is_fixed = size, True
        if size := options[socket_options.RECEIVE_SIZE]:
            self._receive_window.size, self._receive_window.is_fixed = size, True
        if self.state is not State.OPEN:
            return
        if options[socket_options.KEEPALIVE]:
            self._keepalive = self._keepalive or Keepalive(
                self._scheduler, options, sender, lambda: self._transmit(None), self._keepalive_failed
            )
            self._keepalive.arm()
        elif self._keepalive:
            self._keepalive.stop()
        if sender.unsent:
            sender.push()

    def _send_syn(self) -> None:
        """Sends the SYN or the SYN-ACK, with a timeout that doubles each time."""
        deadline = self._scheduler.now + min(INITIAL_RTO * 2**self._syns_sent, MAX_RTO)
        if self.state is State.CONNECTING and self.sender.user_timeout:
            deadline = min(deadline, self._first_syn_at + self.sender.user_timeout)
        self._state_timer.set(deadline)
        self._syns_sent += 1
        self._send(Kind.SYN if self.state is State.CONNECTING else Kind.SYN_ACK)

    def _state_timed_out(self) -> None:
        if self.state is State.CONNECTING:
            is_late = 0 < self.sender.user_timeout <= self._scheduler.now - self._first_syn_at
            is_over = is_late or self._syns_sent > self.options[socket_options.SYN_COUNT]
        else:
            is_over = self.state is State.OPEN or self._syns_sent > _SYN_ACK_RETRIES
        if is_over:
            self._end(errno.ETIMEDOUT)
        else:
            self._send_syn()

    def _open(self, segment: Segment) -> None:
        self.state = State.OPEN
        self._state_timer.clear()
        self.sender.round_trip.sample(self._scheduler.now - segment.echo, 0, 0)
        self.sender.window_end = segment.window_end
        self._apply_options()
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
        if segment.end < self._last_ack_sent:
            self._answer_stale(segment)
            return
        if segment.seq <= self._last_ack_sent and segment.stamp > self._echo:
            self._echo = segment.stamp
        if segment.data and self.owner is None and segment.end > self._reassembly.expected:
            self._reset()
            return
        if self._keepalive:
            self._keepalive.heard(self._scheduler.now)
        self._is_ack_due = bool(segment.data or segment.fin) and self._take_data(segment)
        buffer = self._send_buffer
        buffer.largest_window = max(buffer.largest_window, segment.window_end - segment.ack)
        self.sender.receive_ack(segment)
        buffer.tune()
        # Their acknowledgement may have released data, which has then carried ours.
        if self._is_ack_due:
            self._send(Kind.ORDINARY)
        if self.owner:
            self.owner.changed()
        self._end_if_done()

    def _answer_stale(self, segment: Segment) -> None:
        """Acknowledges a segment from before the window. Linux reads nothing else of it."""
        if segment.data:
            self._duplicate, self._dsack = True, (segment.seq, segment.end)
            self._acks.duplicate_arrived()
        elif self._scheduler.now < self._stale_answered_at + _STALE_ANSWER_GAP:
            return
        else:
            self._stale_answered_at = self._scheduler.now
        self._send(Kind.ORDINARY)

    def _take_data(self, segment: Segment) -> bool:
        """Takes in a segment's data, and returns whether to acknowledge it at once."""
        reassembly, acks = self._reassembly, self._acks
        self._duplicate = reassembly.has_some_of(segment)
        if self._duplicate:
            self._dsack = segment.seq, segment.end
        if segment.end <= reassembly.expected:
            acks.duplicate_arrived()
            return True
        had_gap, expected = reassembly.has_gap, reassembly.expected
        self.unread += reassembly.add(segment)
        self._receive_window.note_arrival(len(segment.data))
        if reassembly.expected == expected:
            acks.is_owed = True
            return True
        now, round_trip = self._scheduler.now, self.sender.round_trip
        has_room = self._receive_window.can_keep_size(len(self.unread))
        is_due = bool(segment.data) and acks.acks_at_once(
            len(segment.data), now, round_trip.rto, has_room=has_room
        )
        if reassembly.is_finished:
            # A FIN waits for the program's own, unless that has gone already.
            acks.is_interactive, is_due = True, self.sender.is_finishing
        if is_due or had_gap or self._duplicate:
            return True
        delay = acks.delay(round_trip.smoothed)
        if not self._ack_timer.is_set:
            self._ack_timer.set(now + delay)
            return False
        return self._ack_timer.deadline <= now + delay / 4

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
            if self.padding:
                segment.size, self.padding = min(segment.size + self.padding, self.sender.mss + HEADERS), 0
        segment.echo = self._echo
        segment.ack = self._last_ack_sent = self._reassembly.expected
        segment.window_end = self._receive_window.offer(segment.ack, len(self.unread))
        if self._duplicate or self._reassembly.has_gap:
            segment.duplicate, self._duplicate = self._duplicate, False
            segment.dsack = self._dsack
            segment.sacks = self._reassembly.sacks()[: 3 - segment.duplicate]
            option = 4 + 8 * (len(segment.sacks) + segment.duplicate)
            segment.size = min(segment.size + option, self.sender.mss + HEADERS)
        self._is_ack_due = False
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

    def _give_up(self) -> None:
        self._end(errno.ETIMEDOUT)

    def _keepalive_failed(self) -> None:
        self._send(Kind.RESET)
        self._give_up()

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
        if self._keepalive:
            self._keepalive.stop()
        self._forget()
        if error and self.owner:
            self.owner.broken(os_error(error))
