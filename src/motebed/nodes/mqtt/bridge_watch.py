"""Follows Mosquitto's bridges by its log, records their connections, and holds set-up until they stand."""

import asyncio
import re
from collections.abc import Sequence
from contextlib import suppress

from motebed.bridges import Bridge
from motebed.nodes.bridging import bridges_among
from motebed.nodes.common.peer_names import node_called
from motebed.nodes.mqtt.mosquitto.bridge_config import BridgeConfig
from motebed.nodes.node import Node
from motebed.results.causes.cause import Cause

_CONNECTING = re.compile(r"Connecting bridge (?:\(step 1\) )?(\S+) \(\S*\)")
_REFUSED = re.compile(r"Connection Refused: (.*)")
_LONGEST_WAIT = 20.0
_POLL_INTERVAL = 0.05


class _Connection:
    """Follows one bridge."""

    def __init__(self, node: Node, config: BridgeConfig, remote: str) -> None:
        self.config, self.remote = config, remote
        self.is_tried = asyncio.Event()
        """Whether its first attempt has failed, or has led to all its subscriptions."""
        self.is_up = False
        self._attempts = self._unanswered = 0
        self._node = node
        name = re.escape(config.local_id)
        self._ended = re.compile(
            rf"(?:Client|Socket error on client|Bad socket read/write on client) {name}[ ,:].*"
        )

    def read(self, line: str) -> None:
        config = self.config
        if line == f"Received CONNACK on connection {config.local_id}.":
            self.is_up, self._unanswered = True, sum(rule.comes_in for rule in config.rules)
            self._note("connected", resumed=not config.is_clean, lasting=not config.is_clean)
        elif line == f"Received SUBACK from {config.local_id}":
            self._unanswered -= 1
        elif self._ended.fullmatch(line):
            self.end("Connection lost")
        elif (found := _CONNECTING.fullmatch(line)) and found[1] == config.name:
            # Mosquitto logs nothing when it gives up on a silent broker.
            self._attempts += 1
            if self._attempts > 1:
                self.end("Keep alive timeout")
        if self.is_up and not self._unanswered:
            self.is_tried.set()

    def end(self, why: str, cause: Cause | None = None) -> None:
        self.is_tried.set()
        if self.is_up:
            self.is_up = False
            self._note("disconnected", why=why, cause=cause)

    def _note(self, event: str, **facts: object) -> None:
        self._node.ledger.note(event, broker=self.remote, client=self.config.client_id, **facts)


class BridgeWatch:
    def __init__(self, node: Node, configs: Sequence[BridgeConfig]) -> None:
        self._node = node
        self._ids = {each.local_id: each.client_id for each in configs}
        self._connections = [
            _Connection(node, each, remote)
            for each in configs
            if (remote := node_called(each.host, node.peers))
        ]
        self._previous = ""

    def client_id(self, logged: str) -> str:
        """Returns the id by which the ledger knows a client that the log names. A bridge has two."""
        return self._ids.get(logged, logged)

    def read(self, line: str) -> None:
        refusal = _REFUSED.fullmatch(line)
        for each in self._connections:
            if refusal and self._previous == f"Received CONNACK on connection {each.config.local_id}.":
                each.end(refusal[1], Cause.REFUSED)
            else:
                each.read(line)
        self._previous = line

    async def until_others_listen(self) -> None:
        """Waits for the far ends during set-up, since a bridge that finds none is down for seconds."""
        if not (awaited := self._awaited()):
            return
        bridges = bridges_among(self._node.peers)
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT):
                for each in awaited:
                    # Where brokers bridge in a circle, one must go first.
                    is_circle = self._node.name in _waited_for_by(each.remote, bridges)
                    if (
                        not is_circle
                        or self._node.peers[each.remote].index < self._node.peers[self._node.name].index
                    ):
                        await _until_open(self._node.resolve(each.remote), each.config.port)

    async def until_tried(self) -> None:
        for each in self._awaited():
            with suppress(TimeoutError):
                async with asyncio.timeout(_LONGEST_WAIT):
                    await each.is_tried.wait()

    def _awaited(self) -> list[_Connection]:
        node = self._node
        return [
            each
            for each in self._connections
            if not node.clock.is_started and each.config.is_automatic and node.is_up_during_setup(each.remote)
        ]


def _waited_for_by(broker: str, bridges: Sequence[Bridge]) -> set[str]:
    """Returns the broker, and all that it opens a bridge to, directly or through others."""
    found = {broker}
    while more := {each.remote for each in bridges if each.owner in found} - found:
        found |= more
    return found


async def _until_open(address: str, port: int) -> None:
    while True:
        with suppress(OSError):
            _, writer = await asyncio.open_connection(address, port)
            return writer.close()
        await asyncio.sleep(_POLL_INTERVAL)
