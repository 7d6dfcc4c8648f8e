"""Sends a connection's data, and sends it again until it is acknowledged.

Written bytes wait in `unsent`. `push` cuts them into segments as far as the congestion window, the peer's
window and Nagle's algorithm allow. A segment then stays in the *flight* until the cumulative acknowledgement
passes it. Meanwhile it may be marked as selectively acknowledged (SACK) or as lost; lost ones go out first.

A loss is found by RACK (RFC 8985): a segment that was sent later has arrived, and this one is overdue. The
first loss reduces the window and begins a *recovery*, which lasts until all that was sent by then is
acknowledged. If the echoed timestamp shows that the first copy arrived after all, the reduction is undone.

One timer serves four purposes, one at a time:

reordering    a segment that was overtaken is not yet overdue: look for losses again when it is
tail probe    no answer for about two round trips: send one segment to draw an acknowledgement (TLP)
timeout       all that is not SACKed is lost, the window shrinks to one segment and the timeout doubles
window probe  the peer's window is closed: ask whether it has opened

After about 15 minutes of timeouts with no progress, the sender gives up.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from motebed.engines.sim.scheduler import Scheduler
from motebed.engines.sim.tcp.congestion import CongestionWindow
from motebed.engines.sim.tcp.round_trip import MAX_RTO, MIN_RTO, RoundTrip
from motebed.engines.sim.tcp.segment import MSS, Segment
from motebed.engines.sim.tcp.timer import Timer

# What tcp_retries2 = 15 comes to.
_GIVE_UP_AFTER = 924.6
_DUPLICATE_THRESHOLD = 3
_LEAST_PROBE_WAIT = 0.002


@dataclass(slots=True)
class Unacked:
    """Holds a segment that has been sent, until the cumulative acknowledgement passes it."""

    seq: int
    end: int
    data: bytes
    fin: bool
    sent_at: float = 0.0
    sends: int = 0
    is_sacked: bool = False
    is_lost: bool = False


class Sender:
    def __init__(
        self,
        scheduler: Scheduler,
        transmit: Callable[[Unacked | None], None],
        give_up: Callable[[], None],
    ) -> None:
        """Takes `transmit`, which sends a segment or, given None, a window probe."""
        self.round_trip = RoundTrip()
        self.window = CongestionWindow()
        self.unsent = bytearray()
        self.nodelay = True
        self.acked = self.sent = self.window_end = 0
        self._scheduler = scheduler
        self._transmit = transmit
        self._give_up = give_up
        self._flight: deque[Unacked] = deque()
        self._sacked = self._lost = self._most_in_flight = 0
        self._small_end = 0
        self._fin_seq: int | None = None
        self._last_send = 0.0
        self._timer = Timer(scheduler, self._timer_fired)
        self._on_timer: Callable[[], None] = self._time_out
        self._stalled_since = math.inf
        self._probe_end = 0
        self._window_probes = 0
        self._recovery_end = 0
        self._is_timed_out = False
        self._first_resend: float | None = None
        self._newest_delivered = (-math.inf, 0)
        self._newest_rtt = 0.0
        self._has_seen_reordering = False

    @property
    def is_finished(self) -> bool:
        """Returns whether the FIN has been acknowledged."""
        return self._fin_seq is not None and self.acked > self._fin_seq

    def write(self, data: bytes) -> None:
        self.unsent += data
        self.push()

    def finish(self) -> None:
        """Sends a FIN after all that has been written."""
        if self._fin_seq is None:
            self._fin_seq = self.sent + len(self.unsent)
            self.push()

    def stop(self) -> None:
        self._timer.clear()

    def push(self) -> None:
        """Sends what the windows allow, lost segments first."""
        now, sent_before = self._scheduler.now, self.sent
        if not self._flight and now - self._last_send > self.round_trip.rto:
            self.window.restart((now - self._last_send) / self.round_trip.rto)
        while self._in_flight() < int(self.window.size):
            if self._lost:
                self._resend_first_lost()
            elif not self._send_new(obey_nagle=True):
                break
        if self._flight:
            if not self._timer.is_set or self._on_timer == self._probe_window:
                self._arm(now)
            elif self.sent > sent_before and self._on_timer == self._probe_tail:
                self._arm(self._flight[0].sent_at)
        elif self.unsent and not self._timer.is_set:
            self._set_timer(
                now + min(self.round_trip.rto * 2**self._window_probes, MAX_RTO), self._probe_window
            )

    def receive_ack(self, segment: Segment) -> None:
        """Takes in a segment's acknowledgement, window and SACK blocks, and sends what they allow."""
        if segment.ack < self.acked:
            return
        self.window_end = segment.window_end
        if segment.ack > self.acked:
            self._advance(segment)
        for start, end in segment.sacks:
            for unacked in self._flight:
                if start <= unacked.seq and unacked.end <= end and not unacked.is_sacked:
                    self._delivered(unacked)
                    unacked.is_sacked = True
                    self._sacked += 1
        if self._sacked or self._is_recovering():
            self._find_losses()
        if self._flight or self.unsent or self._fin_seq is not None:
            self.push()

    def _in_flight(self) -> int:
        return len(self._flight) - self._sacked - self._lost

    def _is_recovering(self) -> bool:
        return self.acked < self._recovery_end

    def _send_new(self, *, obey_nagle: bool) -> bool:
        """Sends the next segment of unsent data, and returns whether one could go."""
        size = max(0, min(len(self.unsent), MSS, self.window_end - self.sent))
        fin = self.sent + size == self._fin_seq
        if not size and not fin:
            return False
        if size < MSS and not fin:
            # Minshall's variant: a small segment waits only for an earlier small one.
            if obey_nagle and not self.nodelay and self._small_end > self.acked:
                return False
            self._small_end = self.sent + size
        end = self.sent + size + (1 if fin else 0)
        unacked = Unacked(self.sent, end, bytes(self.unsent[:size]), fin)
        del self.unsent[:size]
        self.sent = unacked.end
        self._flight.append(unacked)
        self._most_in_flight = max(self._most_in_flight, self._in_flight())
        self._window_probes = 0
        self._send(unacked)
        return True

    def _resend_first_lost(self) -> None:
        """Resends the first lost segment, merged with the small ones behind it as far as they fit."""
        flight = self._flight
        position, lost = next((n, unacked) for n, unacked in enumerate(flight) if unacked.is_lost)
        while position + 1 < len(flight):
            following = flight[position + 1]
            if following.is_sacked or len(lost.data) + len(following.data) > MSS:
                break
            lost.data, lost.end, lost.fin = lost.data + following.data, following.end, following.fin
            if following.is_lost:
                self._lost -= 1
            del flight[position + 1]
        self._send(lost)

    def _send(self, unacked: Unacked) -> None:
        self._last_send = unacked.sent_at = self._scheduler.now
        if unacked.is_lost:
            unacked.is_lost = False
            self._lost -= 1
        unacked.sends += 1
        self._transmit(unacked)

    def _advance(self, segment: Segment) -> None:
        """Removes from the flight what a new cumulative acknowledgement covers."""
        now, count = self._scheduler.now, 0
        while self._flight and self._flight[0].end <= segment.ack:
            unacked = self._flight.popleft()
            if unacked.is_sacked:
                self._sacked -= 1
            else:
                self._delivered(unacked)
                count += 1
        self.acked = segment.ack
        self.round_trip.sample(now - segment.echo, self.acked, self.sent)
        self._stalled_since = math.inf
        if self._first_resend is not None and segment.echo < self._first_resend:
            self._undo()
        self._first_resend = None
        if self._is_timed_out or not self._is_recovering():
            self.window.grow(count, self._most_in_flight, now)
        self._timer.clear()
        if not self._flight:
            self._most_in_flight = 0

    def _undo(self) -> None:
        """Ends a needless recovery: the echoed time shows that the first copy arrived (RFC 3522)."""
        self.window.undo()
        self._recovery_end = self._lost = 0
        for unacked in self._flight:
            unacked.is_lost = False

    def _delivered(self, unacked: Unacked) -> None:
        """Notes that a segment has arrived, so that RACK can judge those sent before it."""
        if unacked.is_lost:
            unacked.is_lost = False
            self._lost -= 1
        rtt = self._scheduler.now - unacked.sent_at
        if unacked.sends > 1 and rtt < self.round_trip.least:
            return
        if (unacked.sent_at, unacked.end) > self._newest_delivered:
            self._newest_delivered, self._newest_rtt = (unacked.sent_at, unacked.end), rtt
        elif unacked.sends == 1:
            self._has_seen_reordering = True

    def _find_losses(self) -> None:
        """Marks the segments that are lost, and begins a fast retransmit unless it is recovering.

        A segment is lost once a later one has arrived, and it has had time to follow.
        """
        now, wait_until = self._scheduler.now, 0.0
        is_sure = self._is_recovering() or self._sacked >= _DUPLICATE_THRESHOLD
        leeway = 0.0 if is_sure and not self._has_seen_reordering else self.round_trip.least / 4
        for unacked in self._flight:
            if (
                unacked.is_sacked
                or unacked.is_lost
                or (unacked.sent_at, unacked.end) > self._newest_delivered
            ):
                continue
            overdue_at = unacked.sent_at + self._newest_rtt + leeway
            if overdue_at <= now + 1e-9:
                unacked.is_lost = True
                self._lost += 1
            else:
                wait_until = max(wait_until, overdue_at)
        if self._lost and not self._is_recovering():
            self._begin_recovery(is_timed_out=False)
            self._resend_first_lost()
            self._arm(now)
        if wait_until:
            self._set_timer(wait_until, self._reordering_waited_out)

    def _begin_recovery(self, *, is_timed_out: bool) -> None:
        if not self._is_recovering():
            self.window.reduce()
            self._first_resend = self._scheduler.now
        self._recovery_end, self._is_timed_out = self.sent, is_timed_out

    def _arm(self, since: float) -> None:
        """Sets the timer for a tail probe where one is allowed, and otherwise for the timeout."""
        timeout = since + self.round_trip.rto
        if self._is_recovering() or self._sacked or self.acked < self._probe_end:
            self._set_timer(timeout, self._time_out)
            return
        # A lone segment may be waiting for a delayed acknowledgement.
        wait = 2 * self.round_trip.smoothed + (MIN_RTO if len(self._flight) == 1 else _LEAST_PROBE_WAIT)
        self._set_timer(min(self._scheduler.now + wait, timeout), self._probe_tail)

    def _set_timer(self, deadline: float, action: Callable[[], None]) -> None:
        self._on_timer = action
        self._timer.set(deadline)

    def _timer_fired(self) -> None:
        self._on_timer()

    def _reordering_waited_out(self) -> None:
        self._find_losses()
        self.push()

    def _probe_tail(self) -> None:
        if not self._send_new(obey_nagle=False):
            self._send(self._flight[-1])
        self._probe_end = self.sent
        self._arm(self._scheduler.now)

    def _time_out(self) -> None:
        now = self._scheduler.now
        self._stalled_since = min(self._stalled_since, now)
        if now - self._stalled_since >= _GIVE_UP_AFTER:
            self._give_up()
            return
        self._begin_recovery(is_timed_out=True)
        self.window.collapse()
        self.round_trip.back_off()
        for unacked in self._flight:
            unacked.is_lost = not unacked.is_sacked
        self._lost = len(self._flight) - self._sacked
        self.push()

    def _probe_window(self) -> None:
        self._window_probes = min(self._window_probes + 1, 16)
        self._transmit(None)
        self.push()
