"""Works out which node a lost packet was on its way to."""

from collections import defaultdict, deque
from collections.abc import Mapping

from motebed.nodes.dissection import ip
from motebed.nodes.node import Peer
from motebed.results.ledger_reader import Record
from motebed.results.packet_log import PacketRecord
from motebed.topologies.graph import own_address

_MOST_MOVES = 16


class Targets:
    def __init__(self, peers: Mapping[str, Peer]) -> None:
        self._peers = peers
        self._names = {peer.address: name for name, peer in peers.items()}
        self._moves: defaultdict[tuple[str | None, str | None], deque[tuple[float, str]]] = defaultdict(
            lambda: deque(maxlen=_MOST_MOVES)
        )
        """By client and the broker that it addresses: when it was steered, and to which broker."""

    def steered(self, record: Record) -> None:
        self._moves[record.thing, record.origin].append((record.t, record.broker))

    def of_lost(self, record: PacketRecord, address: bytes, *, is_tcp: bool) -> str | None:
        # The last link, or the node itself, may have lost it.
        for place in (record.towards, record.path[-1] if len(record.path) > 1 else None):
            if place in self._peers:
                return place
        name = self._names.get(own_address(ip.dotted(address)))
        moves = self._moves.get((record.path[0], name), ()) if is_tcp else ()
        return next((broker for time, broker in reversed(moves) if time <= record.times[0]), name)
