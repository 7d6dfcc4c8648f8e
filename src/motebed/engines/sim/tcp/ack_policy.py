"""Decides when to acknowledge, as Linux does.

Against Nagle's algorithm, this sets latency as well as bytes.
"""

from motebed.engines.sim.tcp.segment import MSS

_MIN_DELAY = 0.040
_MAX_DELAY = 0.200
_QUICK_ACKS = 16
_ASSUMED_MSS = 536


class AckPolicy:
    """Chooses between a quick and a delayed acknowledgement for one connection.

    A connection is *interactive* while it answers data with data. Only then do small segments wait.
    """

    __slots__ = ("_delay", "_is_interactive", "_last_arrival", "_peer_mss", "_quick", "_small", "_unacked")

    def __init__(self) -> None:
        self._delay = _MIN_DELAY
        self._is_interactive = False
        self._last_arrival: float | None = None
        self._peer_mss = _ASSUMED_MSS
        self._quick = self._small = self._unacked = 0

    def acks_at_once(self, size: int, now: float, rto: float, *, is_read: bool) -> bool:
        """Notes data that has arrived in order, and returns whether to acknowledge it at once.

        `is_read` says that the program takes it straight away.
        """
        gap = None if self._last_arrival is None else now - self._last_arrival
        self._last_arrival = now
        if gap is None or gap > rto:
            self._quick = _QUICK_ACKS
        elif gap < self._delay:
            self._delay = min(self._delay / 2 + max(gap, _MIN_DELAY / 2), rto)
        self._unacked += size
        if size >= self._peer_mss:
            self._peer_mss = min(size, MSS)
        else:
            self._small += 1
        if self._unacked > self._peer_mss or (self._quick and not self._is_interactive):
            return True
        return is_read and self._small > (1 if self._is_interactive else 0)

    def delay(self, smoothed_rtt: float) -> float:
        """Returns how long a delayed acknowledgement waits."""
        return min(self._delay, max(smoothed_rtt, _MIN_DELAY), _MAX_DELAY)

    def duplicate_arrived(self) -> None:
        """Turns to quick acknowledgements: the peer is retransmitting, and should not be kept waiting."""
        self._quick, self._is_interactive, self._delay = _QUICK_ACKS, False, _MIN_DELAY

    def data_sent(self, now: float) -> None:
        if self._last_arrival is not None and now - self._last_arrival < self._delay:
            self._is_interactive = True

    def ack_sent(self) -> None:
        if self._unacked and self._quick:
            self._quick -= 1
        self._small = self._unacked = 0

    def delay_ran_out(self, rto: float) -> None:
        self._delay = _MIN_DELAY if self._is_interactive else min(2 * self._delay, rto)
        self._is_interactive = False
