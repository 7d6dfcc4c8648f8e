"""Works out a TCP client's retransmission timeout from its packets, by the simulator's own rule."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from motebed.engines.sim.tcp.round_trip import RoundTrip
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.packet_log import ARRIVED

_MOST_CONNECTIONS = 2000


@dataclass
class _Client:
    name: str
    round_trip: RoundTrip = field(default_factory=RoundTrip)
    unacknowledged: deque[tuple[int, float]] = field(default_factory=deque)
    """The end of each segment, and when it was sent."""
    sent: int = 0
    resent_until: int = 0


class TcpTimeouts:
    """Calls `changed` with a client's name, the time and its timeout, after each round trip."""

    def __init__(self, changed: Callable[[str, float, float], None]) -> None:
        self._changed = changed
        self._clients: dict[int, _Client] = {}

    def add(self, packet: Decoded) -> None:
        segment, record = packet.segment, packet.record
        if segment is None or record.is_injected or record.is_copy:
            return
        client = self._clients.get(segment.connection)
        if segment.is_from_client:
            if client is None:
                self._clients[segment.connection] = client = _Client(record.path[0])
                if len(self._clients) > _MOST_CONNECTIONS:
                    del self._clients[next(iter(self._clients))]
            if segment.end > max(client.sent, segment.seq):
                client.unacknowledged.append((segment.end, record.times[0]))
                client.sent = segment.end
            elif segment.end > segment.seq:
                client.resent_until = client.sent
        elif client and segment.ack is not None and record.fate == ARRIVED:
            self._acknowledged(client, segment.ack, record.times[-1])

    def _acknowledged(self, client: _Client, ack: int, now: float) -> None:
        waiting = client.unacknowledged
        if waiting and waiting[0][0] <= ack:
            end, sent_at = waiting[0]
            while waiting and waiting[0][0] <= ack:
                waiting.popleft()
            # Karn's rule: the answer to what was sent twice may be to either.
            if end > client.resent_until:
                client.round_trip.sample(now - sent_at, ack, client.sent)
                self._changed(client.name, max(now, 0.0), client.round_trip.rto)
