"""Sends a connection's data, and sends it again until it is acknowledged.

Written bytes wait in `unsent`. `push` cuts them into segments as far as the congestion window, the peer's
window and Nagle's algorithm allow. `Flight` then finds which are lost, and `Recovery` says how fast to go
on. After about 15 minutes of timeouts with no progress the sender gives up, or after about 100 s if no
program holds the connection.
"""

from collections.abc import Callable

from motebed.engines.sim.scheduler import Scheduler
from motebed.engines.sim.tcp.congestion import CongestionWindow
from motebed.engines.sim.tcp.flight import AckNews, Flight, Unacked
from motebed.engines.sim.tcp.recovery import Phase, Recovery
from motebed.engines.sim.tcp.round_trip import MAX_RTO, MIN_RTO, RoundTrip
from motebed.engines.sim.tcp.segment import MSS, Segment
from motebed.engines.sim.tcp.send_timer import ORPHAN_RETRIES, RETRIES, Purpose, SendTimer, time_limit
from motebed.uptime import TICK

__all__ = ["Sender", "Unacked"]

_LEAST_WAIT = 0.002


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
        self.flight = Flight(self.round_trip)
        self.unsent = bytearray()
        self.mss = MSS
        self.nodelay = True
        self.is_orphan = False
        self.user_timeout = 0.0
        self.acked = self.sent = self.window_end = 0
        self._scheduler = scheduler
        self._transmit = transmit
        self._give_up = give_up
        self._recovery = Recovery(self.flight, self.window)
        self._timer = SendTimer(
            scheduler,
            {
                Purpose.REORDERING: self._reordering_waited_out,
                Purpose.TAIL_PROBE: self._probe_tail,
                Purpose.TIMEOUT: self._time_out,
                Purpose.WINDOW_PROBE: self._probe_window,
            },
        )
        self._most_in_flight = self._round_end = self._small_end = 0
        self._fin_seq: int | None = None
        self._last_send = 0.0
        self._timeouts = self._probe_end = 0
        self._is_probe_a_copy = False
        self._window_probes = self._unanswered_probes = 0
        self._probing_since = 0.0

    @property
    def is_finished(self) -> bool:
        """Returns whether the FIN has been acknowledged."""
        return self._fin_seq is not None and self.acked > self._fin_seq

    @property
    def is_finishing(self) -> bool:
        return self._fin_seq is not None

    def write(self, data: bytes) -> None:
        idle = self._scheduler.now - self._last_send
        if idle > self.round_trip.rto and not self.flight.segments:
            self.window.restart(idle / self.round_trip.rto)
        self.unsent += data
        self.push()

    def finish(self) -> None:
        """Sends a FIN after all that has been written."""
        if self._fin_seq is None:
            self._fin_seq = self.sent + len(self.unsent)
            self.push()

    def stop(self) -> None:
        self._timer.clear()

    def set_mss(self, mss: int) -> None:
        """Follows the path's MTU. What was too large is sent again at once, and is no sign of congestion."""
        self.mss = mss
        if self.flight.split_lost(mss):
            self._recovery.begin_uncongested(self.sent)
            self._resend_lost()

    def push(self) -> None:
        """Sends the new data that the windows allow."""
        flight, sent_before = self.flight, self.sent
        while flight.on_its_way < self.window.size and self._send_new(obey_nagle=True):
            pass
        if self.sent > sent_before:
            if not self._arm_tail_probe(is_progress=False) and self._timer.purpose is Purpose.TAIL_PROBE:
                self._arm_timeout()
        elif self.unsent and self._timer.purpose is None and not flight.segments:
            self._probing_since = self._scheduler.now
            self._arm_window_probe()

    def receive_ack(self, segment: Segment) -> None:
        """Takes in a segment's acknowledgement, window and SACK blocks, and sends what they allow."""
        flight, now = self.flight, self._scheduler.now
        self._unanswered_probes = 0
        if segment.window_end > self.window_end:
            self.window_end = segment.window_end
        if flight.segments or segment.duplicate:
            news = flight.take_ack(segment, self.acked, now)
            if news.has_advanced:
                self.acked, self._timeouts = segment.ack, 0
            if news.delivered:
                self._measure(news, segment.echo)
            if self._probe_end and self.acked >= self._probe_end:
                self._end_tail_probe(segment, news)
            is_amiss = flight.sacked or segment.duplicate or self._recovery.phase is not Phase.OPEN
            if is_amiss:
                self._recover(segment, news)
            elif news.has_advanced:
                self._rearm()
                self.window.grow(news.delivered, self._most_in_flight, now)
        if self.unsent or self._fin_seq == self.sent:
            self.push()

    def _measure(self, news: AckNews, echo: float) -> None:
        now = self._scheduler.now
        if news.oldest is not None and not (news.has_resent and news.has_advanced):
            self.round_trip.sample(now - news.oldest, self.acked, self.sent)
        elif news.has_advanced:
            self.round_trip.sample(now - echo, self.acked, self.sent)
        if news.newest is not None:
            self.window.sample(now - news.newest, self.acked, self.sent, now)

    def _recover(self, segment: Segment, news: AckNews) -> None:
        """Handles an acknowledgement that shows a gap or a duplicate, or that comes during a recovery."""
        flight, recovery, now = self.flight, self._recovery, self._scheduler.now
        if segment.duplicate:
            recovery.note_duplicate()
            if news.newest is not None:
                flight.note_duplicate(news.newest, now)
        may_resend = recovery.take_ack(news, self.acked, self.sent, segment.echo)
        lost_before, wait, flight.has_lost_a_resend = flight.lost, 0.0, False
        if may_resend and flight.has_news:
            wait = flight.find_losses(now, is_recovering=recovery.phase is not Phase.OPEN)
        if flight.lost and (recovery.phase is Phase.OPEN or flight.has_lost_a_resend):
            recovery.begin(self.sent)
            self._probe_end = 0
        if wait:
            self._timer.set(Purpose.REORDERING, wait + _LEAST_WAIT)
        elif news.has_advanced:
            self._rearm()
        # A copy that arrived in vain has left the network too.
        delivered = news.delivered + segment.duplicate
        if recovery.phase is Phase.RECOVERING:
            recovery.pace(delivered, is_going_well=news.has_advanced and flight.lost <= lost_before)
        elif news.has_advanced:
            self.window.grow(delivered, self._most_in_flight, now)
        if recovery.tries_new_data:
            recovery.tries_new_data, sent_before = False, self.sent
            self.push()
            if self.sent > sent_before:
                return
            recovery.trust_timeout()
        if may_resend:
            self._resend_lost()

    def _send_new(self, *, obey_nagle: bool) -> bool:
        """Sends the next segment of unsent data, and returns whether one could go."""
        size = max(0, min(len(self.unsent), self.mss, self.window_end - self.sent))
        fin = self.sent + size == self._fin_seq
        # A window too small for the next segment is waited out, while an acknowledgement may yet widen it.
        if (not size and not fin) or (size < min(len(self.unsent), self.mss) and self.flight.segments):
            return False
        if size < self.mss and not fin:
            # Minshall's variant: a small segment waits only for an earlier small one.
            if obey_nagle and not self.nodelay and self._small_end > self.acked:
                return False
            self._small_end = self.sent + size
        segments = self.flight.segments
        unacked = Unacked(self.sent, self.sent + size + (1 if fin else 0), bytes(self.unsent[:size]), fin)
        del self.unsent[:size]
        self.sent = unacked.end
        segments.append(unacked)
        if len(segments) > self._most_in_flight or self.acked >= self._round_end:
            self._most_in_flight, self._round_end = len(segments), self.sent
        self._window_probes = 0
        self._send(unacked)
        if len(segments) == 1:
            self._timer.set(Purpose.TIMEOUT, self.round_trip.rto)
        return True

    def _resend_lost(self) -> None:
        flight = self.flight
        while flight.on_its_way < self.window.size and (lost := flight.next_to_resend()):
            self._resend(lost)
            if lost is flight.segments[0] and self._timer.purpose is not Purpose.REORDERING:
                self._timer.set(Purpose.TIMEOUT, self.round_trip.rto)

    def _resend(self, lost: Unacked) -> None:
        self.flight.merge_into(lost, self.mss)
        lost.is_resent = True
        self.flight.resent += 1
        self._recovery.note_resent(self._scheduler.now)
        self._send(lost)

    def _send(self, unacked: Unacked) -> None:
        self._last_send = unacked.sent_at = self._scheduler.now
        unacked.sends += 1
        self._recovery.note_sent()
        self._transmit(unacked)

    def _rearm(self) -> None:
        """Sets the timer afresh, since the cumulative acknowledgement has advanced."""
        if not self.flight.segments:
            self._timer.clear()
        elif not self._arm_tail_probe(is_progress=True):
            self._timer.set(Purpose.TIMEOUT, self.round_trip.rto)

    def _until_timeout(self) -> float:
        return self.flight.segments[0].sent_at + self.round_trip.rto - self._scheduler.now

    def _arm_timeout(self) -> None:
        self._timer.set(Purpose.TIMEOUT, max(self._until_timeout(), TICK))

    def _arm_tail_probe(self, *, is_progress: bool) -> bool:
        """Sets the timer for a tail probe, and returns whether one is allowed."""
        flight = self.flight
        if flight.sacked or flight.resent or self._recovery.phase is not Phase.OPEN:
            return False
        # A lone segment may be waiting for a delayed acknowledgement.
        wait = 2 * self.round_trip.smoothed + (MIN_RTO if len(flight.segments) == 1 else _LEAST_WAIT)
        timeout = self.round_trip.rto if is_progress else self._until_timeout()
        self._timer.set(Purpose.TAIL_PROBE, min(wait, timeout) if timeout > 0 else wait)
        return True

    def _reordering_waited_out(self) -> None:
        flight, recovery, before = self.flight, self._recovery, self.flight.on_its_way
        flight.find_losses(self._scheduler.now, is_recovering=recovery.phase is not Phase.OPEN)
        if flight.on_its_way != before:
            if recovery.phase is not Phase.RECOVERING:
                recovery.begin(self.sent)
                recovery.pace(1, is_going_well=False)
                self._probe_end = 0
            self._resend_lost()
        if flight.segments and self._timer.purpose is None:
            self._arm_timeout()

    def _probe_tail(self) -> None:
        if self._probe_end:
            self._arm_timeout()
            return
        self._is_probe_a_copy = not self._send_new(obey_nagle=False)
        if self._is_probe_a_copy:
            self._send(self.flight.segments[-1])
        self._probe_end = self.sent
        self._timer.set(Purpose.TIMEOUT, self.round_trip.rto)

    def _end_tail_probe(self, segment: Segment, news: AckNews) -> None:
        """Narrows the window if the probe repaired a loss, which shows in that it was no duplicate."""
        if self._is_probe_a_copy and not segment.duplicate:
            if self.acked == self._probe_end and (news.delivered or segment.data):
                return
            if self.acked > self._probe_end:
                self.window.reduce()
                self.window.size = int(self.window.threshold)
        self._probe_end = 0

    def _time_out(self) -> None:
        now, round_trip, recovery = self._scheduler.now, self.round_trip, self._recovery
        stalled = now - (now if recovery.first_resend is None else recovery.first_resend)
        retries = RETRIES if not self.is_orphan else ORPHAN_RETRIES if round_trip.rto < MAX_RTO else 0
        if self._timeouts and stalled >= (self.user_timeout or time_limit(retries)):
            self._give_up()
            return
        recovery.time_out(self.acked, self.sent, now, is_repeat=self._timeouts > 0)
        self._timeouts, self._probe_end = self._timeouts + 1, 0
        self._resend(self.flight.segments[0])
        round_trip.back_off()
        self._timer.set(Purpose.TIMEOUT, self._within_user_timeout(round_trip.rto, stalled))

    def _within_user_timeout(self, wait: float, stalled: float) -> float:
        return min(wait, max(self.user_timeout - stalled, TICK)) if self.user_timeout else wait

    def _arm_window_probe(self) -> None:
        wait = min(self.round_trip.rto * 2 ** min(self._window_probes, RETRIES), MAX_RTO)
        stalled = self._scheduler.now - self._probing_since
        self._timer.set(Purpose.WINDOW_PROBE, self._within_user_timeout(wait, stalled))

    def _probe_window(self) -> None:
        stalled = self._scheduler.now - self._probing_since
        is_given_up = self.is_orphan and self.round_trip.rto * 2**self._window_probes >= MAX_RTO
        most = ORPHAN_RETRIES if self.is_orphan else RETRIES
        if is_given_up or self._unanswered_probes >= most or 0 < self.user_timeout <= stalled:
            self._give_up()
            return
        self._window_probes = min(self._window_probes + 1, RETRIES)
        self._unanswered_probes += 1
        self._transmit(None)
        self._arm_window_probe()
