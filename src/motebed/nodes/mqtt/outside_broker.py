"""Starts a broker that is an image or a command, and follows its clients."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace

from motebed.nodes.mqtt.broker_log import BrokerClient
from motebed.nodes.mqtt.broker_watch import BrokerWatch
from motebed.nodes.node import Node, NodeError
from motebed.nodes.outside_program import Program, Readiness
from motebed.nodes.programs.supervisor import ProgramSupervisor

_POLL_INTERVAL = 0.1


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
    """Tells the watch of another broker's clients by their TCP connections, since we cannot read its log."""
    assert node.launcher
    while True:
        callers = (caller for each in (port, *other_ports) for caller in node.launcher.callers(each))
        present = {f"{address}:{its}": (address, its) for address, its in callers}
        for key in sorted(watch.clients.keys() - present.keys()):
            watch.announce(replace(watch.clients.pop(key), is_connected=False))
        for key in sorted(present.keys() - watch.clients.keys()):
            watch.clients[key] = BrokerClient(key, *present[key])
            watch.announce(watch.clients[key])
        await asyncio.sleep(_POLL_INTERVAL)
