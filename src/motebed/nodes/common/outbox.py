"""Applies a send policy, which says what a device that has one message in flight does with the next."""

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
    """Holds the settings of a battery-powered device that has one message in flight at a time."""

    policy: Annotated[Literal["queue", "persistent", "replacing"], AnyCase] = Field(
        "queue",
        description="While a message is in flight, new ones wait (`queue`), are discarded (`persistent`), "
        "or are discarded until it first times out and then take its place (`replacing`).",
    )
    max_queued: int = Field(
        1000, ge=1, description="How many messages may wait to be sent. Any more are lost."
    )
    energy: Energy = EnergyField


class Sender(Protocol):
    """Is the protocol's side of a device, to which an `Outbox` hands its messages."""

    @property
    def is_free(self) -> bool:
        """Tells whether it can transmit a new message now."""

    def abandon_if_overdue(self) -> MessageId | None:
        """Gives up and returns the message in flight, if that has timed out.

        The next message inherits the retries that it had spent.
        """

    def transmit(self, message: MessageId) -> None:
        """Sends a new message. It is called only while the sender is free."""


class Outbox:
    """Makes a device's messages, and queues or discards each as the send policy says."""

    def __init__(
        self, node: Node, settings: DeviceSettings, sender: Sender, record_sent: Callable[[MessageId], None]
    ) -> None:
        self.waiting: deque[MessageId] = deque()
        self._node = node
        self._settings = settings
        self._sender = sender
        self._record_sent = record_sent

    async def fill(self, meter: Meter) -> None:
        """Makes messages until the scenario's duration, and then has the meter report."""
        try:
            await send_on_schedule(self._node, self._settings, self._generate)
            await self._node.clock.until(self._node.duration)
        finally:
            meter.report()

    def flush(self) -> None:
        """Transmits waiting messages while the sender is free. The sender calls it when it may be free."""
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
