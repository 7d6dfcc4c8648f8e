"""Looks up a node's servers when it starts and never again, as much firmware does."""

import asyncio
import socket
from collections import ChainMap
from dataclasses import replace
from typing import Any, cast

from motebed.nodes.node import Node

_RETRY_AFTER = 1.0
_OF_WHAT_IT_WOULD_SEND = "delivery_ratio", "lost", "recovery_time"


async def _address_of(node: Node, name: str) -> str:
    loop = asyncio.get_running_loop()
    while True:
        try:
            found = await loop.getaddrinfo(name, None, family=socket.AF_INET, type=socket.SOCK_DGRAM)
        except socket.gaierror as error:
            node.log(f"no address for {name}: {error.strerror}")
            await asyncio.sleep(_RETRY_AFTER)
        else:
            return str(found[0][4][0])


async def _tell_if_too_late(node: Node) -> None:
    await node.clock.until(node.duration)
    node.ledger.note("unmeasured", values=_OF_WHAT_IT_WOULD_SEND)


async def look_up_once(node: Node) -> None:
    """Waits for DNS to answer, and then gives the node's `peers` the addresses that it has heard."""
    # A node that never learns where to send has lost nothing, and that must not count as success.
    watch = asyncio.create_task(_tell_if_too_late(node))
    try:
        found = {
            name: replace(node.peers[name], address=await _address_of(node, alias))
            for name, alias in node.dials.items()
        }
    finally:
        watch.cancel()
    node.peers = ChainMap(found, cast(Any, node.peers))
