"""Sizes the congestion window, in segments: by slow start, then by CUBIC (RFC 9438)."""

import math

INITIAL_WINDOW = 10
_BETA = 0.7
_C = 0.4
_RENO_FRIENDLY_GAIN = 3 * (1 - _BETA) / (1 + _BETA)


class CongestionWindow:
    __slots__ = ("_before_loss", "_epoch", "_peak", "_reno", "_threshold", "size")

    def __init__(self) -> None:
        self.size: float = INITIAL_WINDOW
        self._threshold = math.inf
        self._peak = self._reno = 0.0
        self._epoch: tuple[float, float] | None = None
        """When the cubic curve reaches its plateau, and how high that is."""
        self._before_loss: tuple[float, float] = self.size, self._threshold

    def grow(self, acked: int, most_in_flight: int, now: float) -> None:
        """Widens the window for `acked` segments, if the sender makes use of it.

        A sender that does not fill its window learns nothing that would justify a larger one.
        """
        if self.size < self._threshold:
            if self.size < 2 * most_in_flight:
                self.size = min(self.size + acked, self._threshold)
            return
        if most_in_flight < int(self.size):
            return
        if self._epoch is None:
            plateau = max(self._peak, self.size)
            self._epoch, self._reno = (now + math.cbrt((plateau - self.size) / _C), plateau), self.size
        plateau_at, plateau = self._epoch
        self._reno += _RENO_FRIENDLY_GAIN * acked / self.size
        target = min(plateau + _C * (now - plateau_at) ** 3, 1.5 * self.size)
        self.size = max(self.size + max(target - self.size, 0) * acked / self.size, self._reno)

    def reduce(self) -> None:
        """Narrows the window after a loss, and remembers how it was, for `undo`."""
        self._before_loss = self.size, self._threshold
        self._peak = self.size * (1 + _BETA) / 2 if self.size < self._peak else self.size
        self.size = self._threshold = max(int(self.size * _BETA), 2)
        self._epoch = None

    def collapse(self) -> None:
        """Shrinks the window to one segment, after a timeout."""
        self.size, self._epoch = 1, None

    def undo(self) -> None:
        """Takes back the last reduction, since nothing was lost after all."""
        self.size, self._threshold = max(self.size, self._before_loss[0]), self._before_loss[1]

    def restart(self, timeouts_idle: float) -> None:
        """Halves an unused window for each timeout of idleness, down to the initial one (RFC 2861)."""
        self.size = max(self.size / 2 ** min(int(timeouts_idle), 32), min(self.size, INITIAL_WINDOW))
        self._epoch = None
