"""Starts a broker that is an image or a command, and follows its clients."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from motebed.nodes.mqtt.broker_watch import BrokerWatch
from motebed.nodes.mqtt.wire_clients import WireClients
from motebed.nodes.node import Node, NodeError
from motebed.nodes.outside_program import Program, Readiness
from motebed.nodes.programs.supervisor import ProgramSupervisor
from motebed.nodes.tracking.packets import Packet

_POLL_INTERVAL = 0.1
_LONGEST_PAUSE = 0.9


async def start_other_broker(
    node: Node, program: Program, tasks: asyncio.TaskGroup, other_ports: Sequence[int] = ()
) -> None:
    """Starts another broker, and returns once it listens on all its ports."""
    supervisor = ProgramSupervisor(node, program, node.log)

    async def supervise() -> None:
        raise NodeError(f"its broker ended with status {await supervisor.run()}.{supervisor.last_words}")

    assert program.ready
    tasks.create_task(supervise())
    for ready in (program.ready, *(Readiness(tcp=port) for port in other_ports)):
        await supervisor.until_ready(ready)


async def follow_connections(
    node: Node, port: int, watch: BrokerWatch, other_ports: Sequence[int] = ()
) -> None:
    """Tells the watch of another broker's clients by its packets, since we cannot read its log."""
    assert node.launcher
    ports = {port, *other_ports}
    clients = WireClients(ports, watch)
    has_traffic = asyncio.Event()

    def take(packet: Packet) -> None:
        has_traffic.set()
        clients.take(packet)

    with node.launcher.incoming_packets(take) as catch_up:
        while True:
            # A broker may also give up on a silent client, and then no packet comes.
            with suppress(TimeoutError):
                async with asyncio.timeout(_LONGEST_PAUSE):
                    await has_traffic.wait()
            await asyncio.sleep(_POLL_INTERVAL)
            has_traffic.clear()
            catch_up()
            clients.keep_only({caller for each in ports for caller in node.launcher.callers(each)})
