"""Follows a sender through a loss and back, and sets the congestion window meanwhile.

open         nothing is amiss, or segments are merely out of order
recovering   RACK found a loss: the window falls in step with what is delivered (PRR, RFC 6937)
timed out    the timer found it: the window starts from one segment

Both end when all that had been sent by their start is acknowledged. The reduction is undone if the first
copies arrived after all. An echoed timestamp shows that (RFC 3522), or a duplicate reported for each resend
(RFC 3708), or the arrival of a segment that was never resent (F-RTO, RFC 5682).
"""

import math
from enum import Enum, auto

from motebed.engines.sim.tcp.congestion import CongestionWindow
from motebed.engines.sim.tcp.flight import AckNews, Flight


class Phase(Enum):
    OPEN = auto()
    RECOVERING = auto()
    TIMED_OUT = auto()


class Recovery:
    def __init__(self, flight: Flight, window: CongestionWindow) -> None:
        self.phase = Phase.OPEN
        self.first_resend: float | None = None
        """When the first segment of this recovery was sent again."""
        self.tries_new_data = False
        """Whether F-RTO wants new data sent next, to see if the timeout was needless."""
        self._flight = flight
        self._window = window
        self._end = 0
        self._can_undo = self._doubts_timeout = False
        self._unconfirmed = -1
        """How many resends have not been reported as duplicates, or -1 before the first."""
        self._size_before = self._delivered = self._sent = 0

    def begin(self, sent: int) -> None:
        """Begins a recovery from a loss that RACK found."""
        if self.phase is not Phase.RECOVERING:
            self._reduce()
        self.phase, self._end = Phase.RECOVERING, sent

    def begin_uncongested(self, sent: int) -> None:
        """Begins a recovery that leaves the window as it is, for segments that were too large."""
        if self.phase is not Phase.TIMED_OUT:
            self.phase, self._end, self._can_undo = Phase.TIMED_OUT, sent, False

    def time_out(self, acked: int, sent: int, now: float, *, is_repeat: bool) -> None:
        self._flight.time_out(now)
        self._doubts_timeout = self.phase is Phase.OPEN or is_repeat
        if (
            self.phase is Phase.OPEN
            or acked >= self._end
            or (self.phase is Phase.TIMED_OUT and not is_repeat)
        ):
            self._reduce()
        self._window.collapse(self._flight.on_its_way)
        self.phase = Phase.TIMED_OUT
        self._end = self._flight.timeout_end = sent

    def _reduce(self) -> None:
        self._can_undo, self._unconfirmed = True, self._flight.resent or -1
        self._size_before, self._delivered, self._sent = self._window.size, 0, 0
        self._window.reduce()

    def note_sent(self) -> None:
        self._sent += 1

    def note_resent(self, now: float) -> None:
        self._unconfirmed = max(self._unconfirmed, 0) + 1
        if self.first_resend is None:
            self.first_resend = now

    def note_duplicate(self) -> None:
        if self._can_undo and self._unconfirmed > 0:
            self._unconfirmed -= 1

    def take_ack(self, news: AckNews, acked: int, sent: int, echo: float) -> bool:
        """Ends or undoes a recovery as an acknowledgement allows. Returns whether to look for losses."""
        flight = self._flight
        is_early = self.first_resend is None or echo < self.first_resend - 0.001
        was_needless = self._can_undo and (is_early or not self._unconfirmed)
        if self.phase is Phase.TIMED_OUT:
            self._take_ack_after_timeout(news, acked, sent, was_needless)
        elif self.phase is Phase.OPEN:
            self.first_resend = None
        elif acked >= self._end:
            if not was_needless:
                self._window.size = int(min(self._window.threshold, self._size_before))
            self._finish(was_needless)
        elif news.has_advanced and self._can_undo and is_early:
            flight.has_seen_reordering = True
            if flight.resent:
                return False
            flight.unmark_lost()
            self._finish(True)
        if self._can_undo and not self._unconfirmed and self.phase is not Phase.TIMED_OUT:
            flight.note_recovery(was_needless=True)
            self._finish(True)
        return True

    def _take_ack_after_timeout(self, news: AckNews, acked: int, sent: int, was_needless: bool) -> None:
        if (news.has_advanced and was_needless) or (self._doubts_timeout and news.has_original):
            self._flight.unmark_lost()
            self._finish(True)
        elif acked >= self._end:
            self._finish(was_needless)
        elif self._doubts_timeout and sent > self._end:
            self._doubts_timeout = not news.has_new_sack
        elif self._doubts_timeout and news.has_advanced:
            self._end = self._flight.timeout_end = sent
            self.tries_new_data = True

    def trust_timeout(self) -> None:
        """Gives up F-RTO, which has no new data to try with."""
        self._doubts_timeout = False

    def _finish(self, was_needless: bool) -> None:
        if was_needless:
            self._window.undo()
            self._can_undo, self._flight.has_news = False, True
        else:
            self._flight.note_recovery(was_needless=False)
        self.phase, self.first_resend, self._doubts_timeout = Phase.OPEN, None, False

    def pace(self, delivered: int, *, is_going_well: bool) -> None:
        """Sets the window during a recovery, so that it reaches the threshold by the end of a round trip."""
        if not delivered:
            return
        self._delivered += delivered
        on_its_way, threshold = self._flight.on_its_way, int(self._window.threshold)
        if on_its_way > threshold:
            allowed = math.ceil(threshold * self._delivered / self._size_before) - self._sent
        else:
            allowed = min(
                max(self._delivered - self._sent, delivered) + is_going_well, threshold - on_its_way
            )
        self._window.size = on_its_way + max(allowed, 0 if self._sent else 1)
