"""Models an IEEE 802.15.4 channel: unslotted CSMA-CA, acknowledgements, retries, fragments and relays.

Each radio sends one packet at a time, frame by frame. A frame backs off, assesses the channel, is sent, and
is acknowledged or tried again. A relay takes a whole packet before it passes it on.
"""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from random import Random
from typing import Generic

from motebed.topologies.radio import wpan_frames as standard
from motebed.topologies.radio.medium import Engine, Fate, Medium, P, Parcel, Troubles
from motebed.topologies.radio.space import Space, Station
from motebed.topologies.radio.wpan_air import COLLISION, OUT_OF_RANGE, Air, Frame
from motebed.topologies.radio.wpan_routes import Routes

_RELAY_DIED = "relay_died"
_MOST_BROADCASTS = 64
# Paths may change under a packet.
_MOST_HOPS = 64


@dataclass(eq=False)
class _Broadcast(Generic[P]):
    """Joins the copies that the switch makes of one broadcast. Each gateway sends it once."""

    unsent: int
    claimed: set[Station] = field(default_factory=set)
    waiting: list[Parcel[P]] = field(default_factory=list)
    heard: set[Station] = field(default_factory=set)
    fates: dict[Station, Fate] = field(default_factory=dict)
    unsent_for: Fate | None = None


@dataclass(eq=False, slots=True)
class _Hop(Generic[P]):
    """Follows a packet from one radio to the next."""

    sender: Station
    frames: tuple[int, ...]
    load: Parcel[P] | _Broadcast[P]
    hops: int = 0
    queued_at: float = 0.0
    receiver: Station | None = None
    """None for a broadcast."""
    missed: dict[Station, Fate] = field(default_factory=dict)
    """For a broadcast, the radios that have missed one of its frames."""
    acknowledged: int = 0
    received: int = 0
    """How many of its frames the receiver has."""
    retries: int = 0
    backoffs: int = 0
    fate: Fate | None = None
    """Why the latest frame was not acknowledged."""


class Wpan(Medium[P]):
    def __init__(
        self, space: Space, troubles: Troubles, engine: Engine[P], random: Random, warmup: float
    ) -> None:
        super().__init__(space, troubles, engine, random, warmup)
        self._air = Air(space, random)
        self._routes = Routes(space, troubles)
        self._whole_routes = Routes(space, Troubles())
        self._queues: dict[Station, deque[_Hop[P]]] = {
            each: deque() for each in (*space.nodes.values(), *space.gateways)
        }
        """The first of each is being sent."""
        self._broadcasts: dict[Hashable, _Broadcast[P]] = {}

    def revise(self, troubles: Troubles) -> None:
        super().revise(troubles)
        self._routes.revise(troubles)

    def _time_alone(self, parcel: Parcel[P]) -> float:
        access = (
            (2**standard.LEAST_EXPONENT - 1) / 2 * standard.BACKOFF_PERIOD
            + standard.CCA
            + standard.TURNAROUND
        )
        hops = max(1, len(self._routes.path(parcel.node, 0.0)) - 1)
        return hops * sum(access + standard.airtime(size) for size in standard.frames_of(parcel.outline))

    def _take(self, parcel: Parcel[P]) -> None:
        frames = standard.frames_of(parcel.outline)
        if parcel.is_up:
            self._queue(_Hop(parcel.node, frames, parcel))
        elif parcel.outline.broadcast is not None:
            self._join_broadcast(parcel, frames)
        elif path := self._routes.path(parcel.node, self.engine.now()):
            self._queue(_Hop(path[-1], frames, parcel))
        else:
            self.lose(parcel, self._no_way(parcel.node))

    def _queue(self, hop: _Hop[P]) -> None:
        queue, hop.queued_at = self._queues[hop.sender], self.engine.now()
        if len(queue) > self.channel.queue:
            self._conclude(hop, Fate("link_overflow", f"the radio queue of {hop.sender.name} was full"))
            return
        queue.append(hop)
        if len(queue) == 1:
            self._begin(hop)

    def _begin(self, hop: _Hop[P]) -> None:
        """Chooses the receiver of the packet whose turn has come, and starts on its first frame."""
        parcel = hop.load
        if isinstance(parcel, Parcel) and parcel.outline.broadcast is None:
            path = self._routes.path(hop.sender if parcel.is_up else parcel.node, self.engine.now())
            if hop.sender not in path or hop.hops >= _MOST_HOPS:
                self._finish(hop, self._no_way(parcel.node), 0.0)
                return
            hop.receiver = path[1] if parcel.is_up else path[path.index(hop.sender) - 1]
        self._try(hop)

    def _try(self, hop: _Hop[P]) -> None:
        hop.backoffs = 0
        self._back_off(hop)

    def _back_off(self, hop: _Hop[P]) -> None:
        exponent = min(standard.LEAST_EXPONENT + hop.backoffs, standard.MOST_EXPONENT)
        delay = self.random.getrandbits(exponent) * standard.BACKOFF_PERIOD
        self.engine.call_later(delay + standard.CCA, self._assessed, hop)

    def _assessed(self, hop: _Hop[P]) -> None:
        now, sender = self.engine.now(), hop.sender
        if fate := self._down(sender, hop, now):
            self._finish(hop, fate, 0.0)
            return
        self.count(sender, listening=standard.CCA)
        is_jammed = self.troubles.jams.touch(now - standard.CCA, now)
        if not is_jammed and self._air.is_clear(sender, now):
            frame = self._send(sender, now, hop.frames[hop.acknowledged])
            self.engine.call_later(
                frame.end - now, self._sent if hop.receiver else self._broadcast_sent, (hop, frame)
            )
        elif hop.backoffs < standard.MOST_BACKOFFS:
            hop.backoffs += 1
            self._back_off(hop)
        else:
            busy = Fate(
                "no_access", f"{sender.name} found {self.channel.name} busy {hop.backoffs + 1} times in a row"
            )
            self._finish(hop, self.jammed if is_jammed else busy, 0.0)

    def _send(self, sender: Station, now: float, size: int) -> Frame:
        self.count(sender, sending=standard.airtime(size))
        return self._air.send(sender, now, size)

    def _sent(self, sending: tuple[_Hop[P], Frame]) -> None:
        (hop, frame), now = sending, self.engine.now()
        receiver = hop.receiver
        assert receiver
        hop.fate = self._fate_at(receiver, frame, hop)
        if hop.fate:
            self.count(hop.sender, collisions=hop.fate.cause == COLLISION)
            self.engine.call_later(standard.ACK_WAIT, self._timed_out, hop)
            return
        self.count(receiver, listening=frame.end - frame.start)
        answer = self._send(receiver, now, standard.ACK_FRAME)
        self.engine.call_later(answer.end - now, self._answered, (hop, answer))
        if hop.received == hop.acknowledged:
            hop.received += 1
            if hop.received == len(hop.frames):
                self._pass_on(hop, receiver)

    def _answered(self, answering: tuple[_Hop[P], Frame]) -> None:
        hop, answer = answering
        waited = standard.TURNAROUND + answer.end - answer.start
        hop.fate = self._fate_at(hop.sender, answer, hop)
        if hop.fate:
            self.count(answer.sender, collisions=hop.fate.cause == COLLISION)
            self.engine.call_later(standard.ACK_WAIT - waited, self._timed_out, hop)
        else:
            self.count(hop.sender, listening=waited)
            self._next_frame(hop)

    def _timed_out(self, hop: _Hop[P]) -> None:
        self.count(hop.sender, listening=standard.ACK_WAIT)
        if hop.retries < self.channel.retries:
            hop.retries += 1
            self._try(hop)
            return
        assert hop.fate
        if hop.fate.cause not in (COLLISION, self.jammed.cause):
            self._routes.forget()
        self._finish(hop, hop.fate, 0.0)

    def _next_frame(self, hop: _Hop[P]) -> None:
        pause = standard.spacing_after(hop.frames[hop.acknowledged])
        hop.acknowledged, hop.retries = hop.acknowledged + 1, 0
        if hop.acknowledged < len(hop.frames):
            self.engine.call_later(pause, self._try, hop)
        else:
            self._finish(hop, None, pause)

    def _finish(self, hop: _Hop[P], fate: Fate | None, pause: float) -> None:
        self._conclude(hop, fate)
        self.engine.call_later(pause, self._release, hop.sender)

    def _release(self, sender: Station) -> None:
        queue = self._queues[sender]
        queue.popleft()
        if queue:
            self._begin(queue[0])

    def _conclude(self, hop: _Hop[P], fate: Fate | None) -> None:
        """Settles a packet at the end of a hop. One that the receiver has is not lost for want of an ACK."""
        if isinstance(hop.load, _Broadcast):
            self._gateway_is_done(hop, hop.load, fate)
        elif fate and hop.received < len(hop.frames):
            self.lose(hop.load, fate)
        elif hop.receiver is None:
            self._spread(hop, hop.load)

    def _pass_on(self, hop: _Hop[P], receiver: Station) -> None:
        parcel = hop.load
        assert isinstance(parcel, Parcel)
        if receiver.is_gateway or (not parcel.is_up and receiver is parcel.node):
            self.arrive(parcel)
        else:
            self._queue(_Hop(receiver, hop.frames, parcel, hop.hops + 1))

    def _fate_at(self, receiver: Station, frame: Frame, hop: _Hop[P]) -> Fate | None:
        if fate := self._down(frame.sender, hop, frame.end) or self._down(receiver, hop, frame.end):
            return fate
        fate = self._air.fate_at(receiver, frame)
        is_in_range = fate is None or fate.cause != OUT_OF_RANGE
        return self.jammed if is_in_range and self.troubles.jams.touch(frame.start, frame.end) else fate

    def _down(self, station: Station, hop: _Hop[P], now: float) -> Fate | None:
        """Returns why a radio cannot take part in a hop. A halted node still has its own packets."""
        is_relay = hop.receiver and isinstance(hop.load, Parcel) and station is not hop.load.node
        if is_relay and self._routes.is_halted(station, now):
            return Fate(_RELAY_DIED, f"the relay {station.name} was down")
        return self.silenced(station, hop.queued_at if station is hop.sender else now)

    def _no_way(self, node: Station) -> Fate:
        now = self.engine.now()
        for relay in self._whole_routes.path(node, now)[1:] if self.troubles.halts else ():
            if self._routes.is_halted(relay, now):
                return Fate(_RELAY_DIED, f"the relay {relay.name} was down")
        return Fate(
            OUT_OF_RANGE, f"the mesh of {self.channel.name} had no path between {node.name} and a gateway"
        )

    def _broadcast_sent(self, sending: tuple[_Hop[P], Frame]) -> None:
        hop, frame = sending
        listeners = [
            *self.space.nodes.values(),
            *(self.space.gateways if isinstance(hop.load, Parcel) else ()),
        ]
        has_collided = False
        for listener in (each for each in listeners if each is not hop.sender and each not in hop.missed):
            if fate := self._fate_at(listener, frame, hop):
                hop.missed[listener] = fate
                has_collided |= fate.cause == COLLISION
        self.count(hop.sender, collisions=has_collided)
        self._next_frame(hop)

    def _spread(self, hop: _Hop[P], parcel: Parcel[P]) -> None:
        """Hands a node's broadcast to the nodes that have heard it, and to the switch if a gateway has."""
        for name, node in self.space.nodes.items():
            if node is not hop.sender and node not in hop.missed:
                self.engine.overheard(name, hop.sender.name, parcel.packet)
        if any(gateway not in hop.missed for gateway in self.space.gateways):
            self.arrive(parcel)
        else:
            self.lose(parcel, hop.missed[self.space.nearest_gateway(hop.sender, self.engine.now())])

    def _join_broadcast(self, parcel: Parcel[P], frames: tuple[int, ...]) -> None:
        broadcast = self._broadcasts.get(parcel.outline.broadcast)
        is_new = broadcast is None or parcel.node in broadcast.claimed
        if broadcast is None or is_new:
            self._broadcasts.pop(parcel.outline.broadcast, None)
            broadcast = self._broadcasts[parcel.outline.broadcast] = _Broadcast(len(self.space.gateways))
            if len(self._broadcasts) > _MOST_BROADCASTS:
                del self._broadcasts[next(iter(self._broadcasts))]
        broadcast.claimed.add(parcel.node)
        broadcast.waiting.append(parcel)
        for gateway in self.space.gateways if is_new else ():
            self._queue(_Hop(gateway, frames, broadcast))
        # On real packets, a copy may come after the frame has gone.
        if broadcast.heard or not broadcast.unsent:
            self._hand_out(broadcast)

    def _gateway_is_done(self, hop: _Hop[P], broadcast: _Broadcast[P], fate: Fate | None) -> None:
        broadcast.unsent -= 1
        broadcast.unsent_for = fate or broadcast.unsent_for
        for node in self.space.nodes.values() if fate is None else ():
            if node not in hop.missed:
                broadcast.heard.add(node)
            elif node not in broadcast.fates or hop.missed[node].cause != OUT_OF_RANGE:
                broadcast.fates[node] = hop.missed[node]
        self._hand_out(broadcast)

    def _hand_out(self, broadcast: _Broadcast[P]) -> None:
        """Settles the copies of the nodes that have heard it, and the rest once all gateways are done."""
        waiting, broadcast.waiting = broadcast.waiting, []
        for parcel in waiting:
            if parcel.node in broadcast.heard:
                self.arrive(parcel)
            elif broadcast.unsent:
                broadcast.waiting.append(parcel)
            else:
                self.lose(parcel, broadcast.unsent_for or broadcast.fates[parcel.node])
