"""Send policies: what a device that has one message in flight does with the next."""

from collections import deque
from collections.abc import Callable
from typing import Annotated, Literal, Protocol

from pydantic import Field

from motebed.nodes.common.battery import Energy, EnergyField, Meter
from motebed.nodes.common.workload import Workload, send_on_schedule
from motebed.nodes.node import Node
from motebed.nodes.role import Idle
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId
from motebed.settings import AnyCase


class DeviceSettings(Workload):
    policy: Annotated[Literal["queue", "persistent", "replacing"], AnyCase] = Field(
        "queue",
        description="While a message is in flight, new ones wait (`queue`), are discarded (`persistent`), "
        "or are discarded until it first times out and then take its place (`replacing`).",
    )
    max_queued: int = Field(1000, ge=1, description="Messages that may wait. More are lost.")
    energy: Energy = EnergyField


class Sender(Protocol):
    @property
    def is_free(self) -> bool:
        """It can transmit a new message now."""

    def abandon_if_overdue(self) -> MessageId | None:
        """Gives up the message in flight if that has timed out. The next inherits its spent retries."""

    def transmit(self, message: MessageId) -> None: ...


class Outbox:
    def __init__(
        self, node: Node, settings: DeviceSettings, sender: Sender, record_sent: Callable[[MessageId], None]
    ) -> None:
        self.waiting: deque[MessageId] = deque()
        self._node = node
        self._settings = settings
        self._sender = sender
        self._record_sent = record_sent

    async def fill(self, meter: Meter) -> None:
        """Until the scenario's duration."""
        try:
            await send_on_schedule(self._node, self._settings, self._generate)
            await self._node.clock.until(self._node.duration)
        finally:
            meter.report()

    def flush(self) -> None:
        """For the sender to call when it may have become free."""
        while self.waiting and self._sender.is_free:
            self._sender.transmit(self.waiting.popleft())

    def _generate(self) -> None:
        ledger, policy, sender = self._node.ledger, self._settings.policy, self._sender
        message = ledger.generated()
        if policy == "replacing" and (replaced := sender.abandon_if_overdue()) is not None:
            ledger.dropped(replaced, "replaced by a newer message", Cause.REPLACED)
        if policy != "queue" and not sender.is_free:
            ledger.dropped(message, "discarded by the send policy")
            return
        self._record_sent(message)
        if len(self.waiting) < self._settings.max_queued:
            self.waiting.append(message)
            self.flush()
        else:
            ledger.dropped(message, "the device's queue is full", Cause.QUEUE_FULL)


IDLE_WITHOUT_QUEUEING = Idle("max_queued", "policy", lambda s: s.policy != "queue", "without `policy: queue`")
