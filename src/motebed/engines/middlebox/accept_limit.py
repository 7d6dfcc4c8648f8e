"""Limits how fast connections are opened, as a firewall's token bucket does."""

from motebed.topologies.graph import AcceptRate


class AcceptLimit:
    def __init__(self, rate: AcceptRate) -> None:
        self._rate = rate
        self._tokens = float(rate.connections)
        self._filled_at = 0.0

    def admits(self, now: float) -> bool:
        """Takes a token if there is one. During set-up, at a negative time, it admits everyone."""
        if now < 0.0:
            return True
        most, seconds = self._rate.connections, self._rate.seconds
        self._tokens = min(most, self._tokens + max(0.0, now - self._filled_at) * most / seconds)
        self._filled_at = max(now, self._filled_at)
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
