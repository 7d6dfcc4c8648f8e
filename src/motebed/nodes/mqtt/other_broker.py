"""Another broker's image. Its log means nothing to us, so its clients are known by their connections."""

import asyncio
from dataclasses import replace

from motebed.nodes.mqtt.broker_log import BrokerClient
from motebed.nodes.mqtt.broker_watch import BrokerWatch
from motebed.nodes.node import Node, NodeError
from motebed.nodes.outside_program import Program
from motebed.nodes.programs.supervisor import ProgramSupervisor

_LOOK = 0.1


async def start_other_broker(node: Node, program: Program, tasks: asyncio.TaskGroup) -> None:
    """Returns once it listens."""
    supervisor = ProgramSupervisor(node, program, node.log)

    async def attend() -> None:
        raise NodeError(f"its broker ended with status {await supervisor.run()}.{supervisor.last_words}")

    assert program.ready
    tasks.create_task(attend())
    await supervisor.until_ready(program.ready)


async def follow_connections(node: Node, port: int, watch: BrokerWatch) -> None:
    assert node.launcher
    while True:
        present = {f"{address}:{its}": (address, its) for address, its in node.launcher.callers(port)}
        for key in sorted(watch.clients.keys() - present.keys()):
            watch.announce(replace(watch.clients.pop(key), is_connected=False))
        for key in sorted(present.keys() - watch.clients.keys()):
            watch.clients[key] = BrokerClient(key, *present[key])
            watch.announce(watch.clients[key])
        await asyncio.sleep(_LOOK)
