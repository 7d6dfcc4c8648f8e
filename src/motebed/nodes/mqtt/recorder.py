"""Records a paho client's connections, so that a loss in a user's own code can be explained too."""

from motebed.nodes.node import Node
from motebed.results.causes.cause import Cause


class ConnectionRecorder:
    def __init__(self, node: Node, host: str, client_id: str) -> None:
        names = (name for name, peer in node.peers.items() if host in (name, peer.address))
        self._ledger, self._note = node.ledger, node.ledger.note
        self._facts = {"broker": next(names, host), "client": client_id}
        self._is_connected = False

    def connected(self, *, resumed: bool, lasting: bool) -> None:
        self._is_connected = True
        self._note("connected", **self._facts, resumed=resumed, lasting=lasting)

    def subscribed(self, qos: int) -> None:
        self._note("subscribed", **self._facts, qos=qos)

    def refused(self, payload: bytes | bytearray, reason: object) -> None:
        self._ledger.dropped_payload(payload, f"refused by the broker: {reason}", Cause.REFUSED)

    def disconnected(self) -> None:
        if self._is_connected:
            self._is_connected = False
            self._note("disconnected", **self._facts, why="")
