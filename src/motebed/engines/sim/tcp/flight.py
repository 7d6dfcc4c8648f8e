"""Keeps the segments that have been sent and not yet acknowledged, and finds which of them are lost.

A segment stays in the *flight* until the cumulative acknowledgement passes it. Meanwhile it may be marked as
selectively acknowledged (SACK), as lost, and as resent. A loss is found by RACK (RFC 8985): a segment that
was sent later has arrived, and this one is overdue. How long it may lag grows each time that the peer
reports a duplicate (DSACK), which shows that the path reorders.
"""

import math
from collections import deque
from dataclasses import dataclass

from motebed.engines.sim.tcp.round_trip import RoundTrip
from motebed.engines.sim.tcp.segment import MSS, Segment

_DUPLICATE_THRESHOLD = 3
_RECOVERIES_REMEMBERED = 16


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
    is_resent: bool = False
    """Whether a copy that was sent to repair its loss is on its way."""


@dataclass(slots=True)
class AckNews:
    """Holds what one acknowledgement told the sender."""

    has_advanced: bool = False
    delivered: int = 0
    """How many segments are newly known to have arrived."""
    has_new_sack: bool = False
    has_original: bool = False
    """Whether one of them had been sent only once, before the last timeout."""
    has_resent: bool = False
    oldest: float | None = None
    newest: float | None = None
    """With `oldest`, when those that were sent only once went out."""


class Flight:
    def __init__(self, round_trip: RoundTrip) -> None:
        self.segments: deque[Unacked] = deque()
        self.sacked = self.lost = self.resent = 0
        self.timeout_end = 0
        """How far it had sent at the last timeout."""
        self.has_news = self.has_seen_reordering = self.has_lost_a_resend = False
        self._round_trip = round_trip
        self._highest_sacked = 0
        self._newest_delivered = (-math.inf, 0)
        self._newest_rtt = 0.0
        self._leeway_steps = 1
        self._leeway_lasts = 0
        self._leeway_grew_at = -math.inf

    @property
    def on_its_way(self) -> int:
        return len(self.segments) - self.sacked - self.lost + self.resent

    def take_ack(self, segment: Segment, acked: int, now: float) -> AckNews:
        """Marks what a segment's SACK blocks cover, and removes what it acknowledges beyond `acked`."""
        news, segments = AckNews(segment.ack > acked), self.segments
        highest_before = self._highest_sacked
        for start, end in segment.sacks:
            for unacked in segments:
                if start <= unacked.seq and unacked.end <= end and not unacked.is_sacked:
                    self._delivered(unacked, news, highest_before, now)
                    unacked.is_sacked = news.has_new_sack = True
                    self.sacked += 1
                    self._highest_sacked = max(self._highest_sacked, unacked.end)
        while segments and segments[0].end <= segment.ack:
            unacked = segments.popleft()
            if unacked.is_sacked:
                self.sacked -= 1
            else:
                self._delivered(unacked, news, highest_before, now, segment.echo)
        return news

    def _delivered(
        self, unacked: Unacked, news: AckNews, highest_sacked: int, now: float, echo: float = math.inf
    ) -> None:
        """Notes that a segment has arrived, so that RACK can judge those sent before it."""
        news.delivered += 1
        sent_at = unacked.sent_at
        if unacked.is_lost:
            self.lost -= 1
        if unacked.is_resent:
            self.resent -= 1
        unacked.is_lost = unacked.is_resent = False
        if unacked.sends > 1:
            news.has_resent = True
            # Then it was the first copy that arrived.
            if echo < sent_at - 0.001 or now - sent_at < self._round_trip.least - 1e-9:
                return
        else:
            if news.oldest is None:
                news.oldest = sent_at
            news.newest = sent_at
            news.has_original |= unacked.end <= self.timeout_end
            self.has_seen_reordering |= unacked.end < highest_sacked
        self.has_news, self._newest_rtt = True, now - sent_at
        self._newest_delivered = max(self._newest_delivered, (sent_at, unacked.end))

    def find_losses(self, now: float, *, is_recovering: bool) -> float:
        """Marks the segments that are lost. Returns how long until the others that lag are overdue, or 0."""
        self.has_news, wait, leeway = False, 0.0, 0.0
        if self.has_seen_reordering or not (is_recovering or self.sacked >= _DUPLICATE_THRESHOLD):
            leeway = min(self._round_trip.least / 4 * self._leeway_steps, self._round_trip.smoothed)
        for unacked in self.segments:
            if unacked.is_sacked or (unacked.sent_at, unacked.end) >= self._newest_delivered:
                continue
            if unacked.is_resent or not unacked.is_lost:
                remaining = unacked.sent_at + self._newest_rtt + leeway - now
                if remaining <= 1e-9:
                    self._mark_lost(unacked)
                wait = max(wait, remaining)
        return wait if wait > 1e-9 else 0.0

    def time_out(self, now: float) -> None:
        """Marks the first segment as lost, and each other that has had a round trip to arrive."""
        for unacked in self.segments:
            is_due = unacked is self.segments[0] or unacked.sent_at + self._newest_rtt <= now
            if is_due and not unacked.is_sacked:
                self._mark_lost(unacked)

    def _mark_lost(self, unacked: Unacked) -> None:
        if unacked.is_resent:
            unacked.is_resent, self.has_lost_a_resend = False, True
            self.resent -= 1
        if not unacked.is_lost:
            unacked.is_lost = True
            self.lost += 1

    def split_lost(self, mss: int) -> bool:
        """Cuts each segment that is too large into pieces that are lost. Says whether there was any."""
        whole, self.segments = self.segments, deque()
        for unacked in whole:
            if unacked.is_sacked or len(unacked.data) <= mss:
                self.segments.append(unacked)
                continue
            self.lost -= unacked.is_lost
            self.resent -= unacked.is_resent
            for start in range(0, len(unacked.data), mss):
                data, seq = unacked.data[start : start + mss], unacked.seq + start
                fin = unacked.fin and start + mss >= len(unacked.data)
                piece = Unacked(seq, seq + len(data) + fin, data, fin, unacked.sent_at, unacked.sends)
                self.segments.append(piece)
                self._mark_lost(piece)
        return len(self.segments) > len(whole)

    def unmark_lost(self) -> None:
        self.lost = 0
        for unacked in self.segments:
            unacked.is_lost = False

    def next_to_resend(self) -> Unacked | None:
        if self.resent >= self.lost:
            return None
        return next((each for each in self.segments if each.is_lost and not each.is_resent), None)

    def merge_into(self, first: Unacked, mss: int = MSS) -> None:
        """Adds to a segment that is about to be resent the small ones behind it, as far as they fit."""
        segments = self.segments
        position = next(n for n, unacked in enumerate(segments) if unacked is first) + 1
        while position < len(segments):
            following = segments[position]
            if following.is_sacked or len(first.data) + len(following.data) > mss:
                break
            first.data, first.end, first.fin = first.data + following.data, following.end, following.fin
            self.lost -= following.is_lost
            self.resent -= following.is_resent
            del segments[position]

    def note_duplicate(self, sent_at: float, now: float) -> None:
        """Lets segments lag longer, at most once a round trip: the peer got one twice."""
        if self.has_seen_reordering and sent_at >= self._leeway_grew_at:
            self._leeway_steps, self._leeway_lasts = self._leeway_steps + 1, _RECOVERIES_REMEMBERED
            self._leeway_grew_at = now

    def note_recovery(self, *, was_needless: bool) -> None:
        """Forgets the longer leeway after enough recoveries that were needed."""
        step = 1 if was_needless else -1
        self._leeway_lasts = min(max(self._leeway_lasts + step, 0), _RECOVERIES_REMEMBERED)
        if not self._leeway_lasts:
            self._leeway_steps = 1
