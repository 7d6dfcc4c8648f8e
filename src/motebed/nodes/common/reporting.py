"""What the HTTP, WebSocket and aiocoap roles share: a device's messages, and whose devices they are."""

import asyncio
from collections.abc import Iterator
from typing import TypeVar

from pydantic import Field

from motebed.nodes.common.workload import Workload, send_on_schedule
from motebed.nodes.node import Node
from motebed.results.causes.cause import Cause
from motebed.results.ledger import MessageId, Sending

RETRY_AFTER = 1.0


class Reporting(Workload):
    to: str
    max_queued: int = Field(1000, ge=1, description="Messages that may wait. More are lost.")


Kind = TypeVar("Kind", bound=Reporting)


async def fill(
    node: Node,
    settings: Reporting,
    queue: "asyncio.Queue[MessageId]",
    *,
    wants_ack: bool,
    how: Sending = "repeats",
) -> None:
    """Says that the node is ready, and makes messages until the scenario's duration."""

    def generate() -> None:
        message = node.ledger.generated()
        node.ledger.sent(message, settings.to, wants_ack=wants_ack)
        if queue.qsize() < settings.max_queued:
            queue.put_nowait(message)
        else:
            node.ledger.dropped(message, "the device's queue is full", Cause.QUEUE_FULL)

    node.ledger.will_send(how, to=settings.to)
    await node.ready()
    await send_on_schedule(node, settings, generate)


def devices_of(node: Node, kind: type[Kind]) -> Iterator[tuple[str, Kind]]:
    """Those that report to this server."""
    for name, peer in node.peers.items():
        if isinstance(peer.settings, kind) and peer.settings.to == node.name:
            yield name, peer.settings
