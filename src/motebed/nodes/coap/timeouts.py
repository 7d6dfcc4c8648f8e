"""Timeout methods: how long a sender waits for an acknowledgement. All times are seconds."""

from random import Random

ACK_TIMEOUT = 2.0
ACK_RANDOM_FACTOR = 1.5


class TimeoutMethod:
    """One instance serves one destination. A method of your own overrides any of these.

    As it stands it is RFC 7252, section 4.2, which learns nothing.
    """

    def __init__(self, random: Random) -> None:
        self.random = random

    def first_timeout(self, now: float) -> float:
        """For a message's first transmission."""
        return self.random.uniform(ACK_TIMEOUT, ACK_TIMEOUT * ACK_RANDOM_FACTOR)

    def next_timeout(self, expired: float, first: float, now: float) -> float:
        """For a retransmission, after a timeout of length `expired`. The message began with `first`."""
        return 2 * expired

    def acknowledged(self, rtt: float, retransmitted: bool, now: float) -> None:
        """`rtt` runs from the message's first transmission."""


class RoundTrips:
    """SRTT and RTTVAR of RFC 6298, section 2."""

    _ALPHA, _BETA = 1 / 8, 1 / 4

    def __init__(self, k: int) -> None:
        self._k = k
        self._smoothed: float | None = None
        self._variation = 0.0

    def rto_after(self, rtt: float) -> float:
        if self._smoothed is None:
            self._smoothed, self._variation = rtt, rtt / 2
        else:
            self._variation += self._BETA * (abs(self._smoothed - rtt) - self._variation)
            self._smoothed += self._ALPHA * (rtt - self._smoothed)
        return self._smoothed + self._k * self._variation


class Rfc6298Reset(TimeoutMethod):
    """TCP's timer, but each message starts from the estimate again, however far the last backed off."""

    SHORTEST, LONGEST = 1.0, 60.0

    def __init__(self, random: Random) -> None:
        super().__init__(random)
        self.rto = 1.0
        self._round_trips = RoundTrips(k=4)

    def first_timeout(self, now: float) -> float:
        return self.rto

    def next_timeout(self, expired: float, first: float, now: float) -> float:
        return min(2 * expired, self.LONGEST)

    def acknowledged(self, rtt: float, retransmitted: bool, now: float) -> None:
        # Karn's algorithm: nobody knows which copy was answered.
        if not retransmitted:
            self.rto = min(max(self._round_trips.rto_after(rtt), self.SHORTEST), self.LONGEST)


class Rfc6298(Rfc6298Reset):
    """TCP's timer. It stays backed off until a message gets through at the first try (section 5)."""

    def next_timeout(self, expired: float, first: float, now: float) -> float:
        self.rto = super().next_timeout(expired, first, now)
        return self.rto


class AgingRto:
    """CoCoA's RTO. Left alone, it moves halfway back to its initial value every 30 s."""

    _AGE = 30.0

    def __init__(self) -> None:
        self._rto = ACK_TIMEOUT
        self._since: float | None = None
        self._strong, self._weak = RoundTrips(k=4), RoundTrips(k=1)

    def at(self, now: float) -> float:
        while self._since is not None and now - self._since > self._AGE:
            self._rto = (ACK_TIMEOUT + self._rto) / 2
            self._since += self._AGE
        return self._rto

    def set(self, rto: float, now: float) -> None:
        self._rto, self._since = rto, now

    def add(self, rtt: float, retransmitted: bool, now: float) -> None:
        round_trips, weight = (self._weak, 1 / 4) if retransmitted else (self._strong, 1 / 2)
        self.set((1 - weight) * self.at(now) + weight * round_trips.rto_after(rtt), now)


class Cocoa(TimeoutMethod):
    """CoCoA as Chang et al. state it: strong and weak estimates, aging, and a variable back-off."""

    LONGEST = 32.0

    def __init__(self, random: Random) -> None:
        super().__init__(random)
        self.rto = AgingRto()

    def first_timeout(self, now: float) -> float:
        return min(self.rto.at(now), self.LONGEST)

    def next_timeout(self, expired: float, first: float, now: float) -> float:
        if first < 1:
            backoff = 3.0
        elif first <= 3:
            backoff = 2.0
        else:
            backoff = 1.5
        return min(expired * backoff, self.LONGEST)

    def acknowledged(self, rtt: float, retransmitted: bool, now: float) -> None:
        self.rto.add(rtt, retransmitted, now)


class Gacoap(Cocoa):
    """A device's half of GaCoAP: it reports round trips, and the gateway does CoCoA's sums."""

    unreported: tuple[float, bool] | None = None

    def acknowledged(self, rtt: float, retransmitted: bool, now: float) -> None:
        self.unreported = rtt, retransmitted

    def told(self, rto: float, now: float) -> None:
        self.rto.set(rto, now)

    def overheard(self, rto: float, now: float) -> None:
        if rto > self.rto.at(now):
            self.rto.set(rto, now)


METHODS: dict[str, type[TimeoutMethod]] = {
    "coap": TimeoutMethod,
    "rfc6298": Rfc6298,
    "rfc6298-reset": Rfc6298Reset,
    "cocoa": Cocoa,
    "gacoap": Gacoap,
}
