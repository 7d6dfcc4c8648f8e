"""A timeout method and a proxy policy: `method: methods.py:TwiceTheLast`, `policy: methods.py:Eager`."""

from motebed.plugin import Policy, Schedule, TimeoutMethod, Turn


class TwiceTheLast(TimeoutMethod):
    """Waits twice as long as the last message took."""

    timeout = 2.0

    def first_timeout(self, now):
        return self.timeout

    def acknowledged(self, rtt, retransmitted, now):
        self.timeout = max(0.1, 2 * rtt)


class Eager(Policy):
    """Serves everyone as soon as pmin allows, from sensors that report each reading."""

    def schedule(self, requests):
        return Schedule(
            periods={request.resource: request.interval for request in requests},
            turns={request: Turn(request.demand.pmin, request.demand.pmin, request) for request in requests},
        )
