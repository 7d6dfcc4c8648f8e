"""Looks up a node's servers when it starts and never again, as much firmware does."""

import asyncio
import socket
from collections import ChainMap
from dataclasses import replace
from typing import Any, cast

from motebed.nodes.node import Node, NodeError

_RETRY_AFTER = 1.0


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


async def look_up_once(node: Node) -> None:
    """Waits for DNS to answer, and then gives the node's `peers` the addresses that it has heard."""
    node.ledger.note("looking_up")
    found = {}
    for name, alias in node.dials.items():
        left = node.duration - node.clock.now()
        try:
            # A node that never learns where to send has lost nothing, and that must not count as success.
            async with asyncio.timeout(left if node.clock.is_started and left > _RETRY_AFTER else None):
                found[name] = replace(node.peers[name], address=await _address_of(node, alias))
        except TimeoutError:
            raise NodeError(
                f"no name server told it the address of {alias} before the duration was over"
            ) from None
    node.peers = ChainMap(found, cast(Any, node.peers))
    node.started_at = max(node.started_at, node.clock.now())
