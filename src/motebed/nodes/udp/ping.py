"""Implements `udp.ping`, which probes a `udp.echo` node and takes each echo as an acknowledgement."""

import asyncio
from typing import Annotated, Any

from pydantic import Field

from motebed.nodes.common.workload import Workload, send_on_schedule, size_limit
from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Role
from motebed.nodes.udp.echo import ECHO_PORT
from motebed.settings import Name

_LARGEST_DATAGRAM = 65507


class PingSettings(Workload):
    to: Annotated[Name, RefersTo(("udp.echo",))] = Field(description="The `udp.echo` node to probe.")

    _check_fits = size_limit(_LARGEST_DATAGRAM, "a UDP datagram")


class _Replies(asyncio.DatagramProtocol):
    def __init__(self, node: Node) -> None:
        self._ledger = node.ledger

    def datagram_received(self, data: bytes, addr: Any) -> None:
        message = self._ledger.identify(data)
        if message is not None:
            self._ledger.acknowledged(message)


async def run(node: Node, settings: PingSettings) -> None:
    loop = asyncio.get_running_loop()
    # Left unconnected: a connected socket would swallow a probe to report an earlier ICMP error.
    transport, _ = await loop.create_datagram_endpoint(lambda: _Replies(node), local_addr=("0.0.0.0", 0))
    ledger, to, size = node.ledger, settings.to, settings.size
    target = node.resolve(to), node.peers[to].port or ECHO_PORT

    def probe() -> None:
        message = ledger.generated()
        ledger.sent(message, to, wants_ack=True)
        transport.sendto(ledger.payload(message, size), target)

    ledger.will_send("once", to=to)
    await node.ready()
    await send_on_schedule(node, settings, probe)
    await node.serve_forever()


ROLE = Role(
    "Probes a `udp.echo` node. Latency is the way there; the echo is the acknowledgement.", PingSettings, run
)
