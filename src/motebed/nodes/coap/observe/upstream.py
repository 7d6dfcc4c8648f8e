"""Keeps a proxy's cache entry for one resource, and the one observation that keeps it fresh."""

import asyncio
import math
from collections.abc import Callable

from aiocoap import Code

from motebed.nodes.coap.endpoint import Endpoint
from motebed.nodes.coap.message import CACHE_OPTIONS, DEFAULT_MAX_AGE, Message, encode_options
from motebed.nodes.coap.observe import senml
from motebed.nodes.coap.observe.demands import SHORTEST, QueryAttributes
from motebed.nodes.coap.observe.interest import DEREGISTER, REGISTER, Interest
from motebed.nodes.coap.observe.subject import Representation
from motebed.nodes.coap.observe.targets import Target

_TRANSIT = 0.5
"""The seconds by which Max-Age is rounded up.

It is in whole seconds, and an entry that came a moment ago has used none of it.
"""
_ASK_AGAIN_AFTER = 5.0


class Upstream:
    """Fetches or observes one resource of a sensor, and caches its latest reading."""

    def __init__(
        self,
        endpoint: Endpoint,
        target: Target,
        grace_period: float,
        on_reading: Callable[["Upstream"], object],
        on_failure: Callable[["Upstream", Message], object],
    ) -> None:
        self.target = target
        self.interest = Interest(endpoint, target.peer, self._fell_silent)
        self.entry: Representation | None = None
        self.record: senml.Record | None = None
        """The entry as a SenML record, if it can be merged."""
        self.interval: float = DEFAULT_MAX_AGE
        self.is_observed = False
        self._endpoint = endpoint
        self._now = endpoint.node.clock.now
        self._grace_period = grace_period
        self._on_reading = on_reading
        self._on_failure = on_failure
        self._expires_at = -math.inf
        self._period: float | None = None
        self._takes_periods = True
        self._asked_at = -math.inf
        self._watchdog: asyncio.TimerHandle | None = None

    @property
    def is_fresh(self) -> bool:
        return self._now() < self._expires_at

    @property
    def is_alive(self) -> bool:
        """Tells whether the entry is fresh, or has been stale for less than the grace period."""
        return self._now() < self._expires_at + self._grace_period

    @property
    def max_age(self) -> int:
        """Returns what is left of the entry's Max-Age (RFC 7252, section 5.7.1)."""
        return max(0, math.floor(self._expires_at - self._now() + _TRANSIT))

    def refresh(self, *, observe: bool) -> None:
        """Asks the sensor if observing is to begin, or if the entry is stale and no answer is awaited."""
        if (observe and not self.is_observed) or not (self.is_fresh or self._is_awaiting_answer):
            self.is_observed |= observe
            self._ask()

    def set_period(self, period: float) -> None:
        """Asks the sensor to notify at this period, unless it has refused one before."""
        if period != self._period:
            self._period = period
            if self._takes_periods:
                self._ask()

    def stop_observing(self) -> None:
        if self.is_observed:
            self.interest.ask(self._options(DEREGISTER))
            self.is_observed, self._period = False, None

    def response_received(self, response: Message) -> bool:
        """Takes in the sensor's response. Returns False for a notification that nobody wants."""
        options = response.opt
        if options.observe is not None and not self.is_observed:
            return False
        if not self.interest.is_news(response, self._now()):
            return True
        self._asked_at = -math.inf
        if response.has_critical_option_beyond(()) or response.has_unsafe_option_beyond(CACHE_OPTIONS):
            self._fail(Message(Code.BAD_GATEWAY, payload=b"the sensor's answer has an unknown option"))
        elif response.code == Code.CONTENT or (
            response.code == Code.VALID and self.entry and options.etag == self.entry.etag
        ):
            self._store(response)
            self._on_reading(self)
        elif response.code >> 5 == 4 and self._period and self._takes_periods:
            self._takes_periods = False
            self._ask()
        else:
            self._fail(
                Message(Code.BAD_GATEWAY if response.is_success else response.code, b"", response.payload)
            )
        return True

    @property
    def _is_awaiting_answer(self) -> bool:
        return self.interest.is_asking or self._now() < self._asked_at + _ASK_AGAIN_AFTER

    def _store(self, response: Message) -> None:
        options = response.opt
        max_age = DEFAULT_MAX_AGE if options.max_age is None else options.max_age
        if response.code == Code.CONTENT and (not self.entry or self.entry.payload != response.payload):
            records = senml.records_in(response, self._now())
            self.record = records[0] if len(records) == 1 else None
            if self.record:
                self.record.n = self.target.name
            # Once a period is set, Max-Age tells of that and no more of the resource.
            if self.record and self.record.ut:
                self.interval = max(SHORTEST, self.record.ut)
            elif self._period is None:
                self.interval = max(1, max_age)
        if response.code == Code.CONTENT:
            self.entry = Representation(response.payload, options.content_format, options.etag)
        self._expires_at = self._now() + max_age
        self._endpoint.node.ledger.measured(notifications_up=1)
        self._arm_watchdog()

    def _options(self, observe: int | None) -> bytes:
        period = self._period if self._takes_periods else None
        return encode_options(
            etags=(self.entry.etag,) if self.entry and self.entry.etag else (),
            observe=observe,
            uri_path=self.target.path,
            uri_query=(*self.target.query, *QueryAttributes(period, period, period).query()),
        )

    def _ask(self) -> None:
        self._asked_at = self._now()
        self.interest.ask(self._options(REGISTER if self.is_observed else None))
        self._arm_watchdog()

    def _arm_watchdog(self) -> None:
        due = max(self._expires_at + self._grace_period, self._asked_at + _ASK_AGAIN_AFTER)
        when = self._endpoint.node.clock.epoch + due
        if self.is_observed and due < self._endpoint.node.duration:
            if self._watchdog:
                self._watchdog.cancel()
            self._watchdog = self._endpoint.loop.call_at(when, self._watchdog_expired)
        elif self._watchdog:
            self._watchdog.cancel()

    def _watchdog_expired(self) -> None:
        """Registers again after a silence.

        The sensor has restarted, or a notification was lost, or it cannot be observed at all.
        """
        if self.is_observed and not self.interest.is_asking:
            self._ask()

    def _fell_silent(self) -> None:
        self._on_failure(self, Message(Code.GATEWAY_TIMEOUT))
        self._arm_watchdog()

    def _fail(self, error: Message) -> None:
        self.is_observed, self._period, self._expires_at = False, None, -math.inf
        self._on_failure(self, error)
