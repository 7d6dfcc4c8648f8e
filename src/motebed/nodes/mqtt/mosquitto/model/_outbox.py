"""Holds the messages on their way to one client: those in flight, and the queue behind them."""

from collections import deque

from ._connection import Connection
from ._message import Delivery
from ._wire import Kind, ProtocolError

_MAX_PACKET_ID = 0xFFFF


class Outbox:
    """Keeps messages in flight up to a window, and queues the rest. A window or limit of 0 is no limit."""

    def __init__(self, window: int, queue_limit: int) -> None:
        self.window = window
        self.last_packet_id = 0
        self.in_flight: list[Delivery] = []
        self.queued: deque[Delivery] = deque()
        self._queue_limit = queue_limit
        self._quota = window
        self._unwritten: list[Delivery] = []

    def __len__(self) -> int:
        return len(self.in_flight) + len(self.queued)

    def next_packet_id(self) -> int:
        self.last_packet_id = self.last_packet_id % _MAX_PACKET_ID + 1
        return self.last_packet_id

    def add(self, delivery: Delivery, online: bool) -> bool:
        """Puts a message in flight or in the queue. Returns False if there is no room. QoS 0 never queues."""
        if online and (not delivery.qos or self._has_quota()):
            self._launch(delivery)
        elif not self._queue_limit or len(self) < self._queue_limit + (self.window if online else 0):
            self.queued.append(delivery)
            self._quota = max(0, self._quota - 1)  # Mosquitto charges for a queued message too
        else:
            return False
        return True

    def refill(self) -> None:
        """Puts queued messages in flight, as far as the window allows."""
        while self.queued and self._has_quota():
            self._launch(self.queued.popleft())

    def write(self, connection: Connection, now: float) -> None:
        """Sends what is in flight and not yet written, and discards what has expired."""
        unwritten, self._unwritten = self._unwritten, []
        for delivery in unwritten:
            expires = delivery.message.expires
            lifetime = 0 if expires is None else expires - int(now)
            if lifetime < 0:
                if delivery.qos:
                    self.in_flight.remove(delivery)
                    self.return_quota()
            elif delivery.released:
                connection.send_ack(Kind.PUBREL, delivery.packet_id)
            elif connection.send_publish(delivery, lifetime):
                delivery.sent = True
            elif delivery.qos:
                # Too large for the client. Mosquitto does not return its quota.
                self.in_flight.remove(delivery)

    def restart(self, window: int) -> None:
        """Starts over for a new connection, on which all that was in flight is written again."""
        self.window = window
        self._quota = max(0, self.window - len(self.in_flight))
        self._unwritten = self.launched()
        self.refill()

    def launched(self) -> list[Delivery]:
        """Returns all that has left the queue, in order: `in_flight`, and any QoS 0 yet to be written."""
        return [delivery for delivery in self.in_flight if delivery not in self._unwritten] + self._unwritten

    def restore(self, launched: list[Delivery], queued: list[Delivery]) -> None:
        for delivery in launched:
            if self._quota or not delivery.qos:
                self._launch(delivery)
            else:
                # Mosquitto queues what overflows the window, and so forgets a PUBREC that it had.
                delivery.released = False
                self.queued.append(delivery)
        self.queued += queued

    def return_quota(self) -> None:
        self._quota = min(self._quota + 1, self.window)

    def release(self, packet_id: int) -> bool:
        """Notes a PUBREC. Returns False if no such message is in flight."""
        position = self._position(packet_id, qos=2)
        if position == len(self.in_flight):
            return False
        self.in_flight[position].released = True
        return True

    def finish(self, packet_id: int, qos: int, released: bool) -> None:
        """Ends a flight, and starts those that Mosquitto then sees room for."""
        position = self._position(packet_id, qos)
        if position < len(self.in_flight):
            delivery = self.in_flight[position]
            if delivery.released != released:
                raise ProtocolError
            del self.in_flight[position]
            if delivery in self._unwritten:
                self._unwritten.remove(delivery)
        # Mosquitto 2.0.11 counts only the flights older than the one that ended. So one acknowledgement, in
        # order, starts a whole window of queued messages, and the client gets more than the limit.
        room = self.window - position if self.window else len(self.queued)
        for _ in range(min(room, len(self.queued))):
            self._launch(self.queued.popleft())

    def _position(self, packet_id: int, qos: int) -> int:
        for position, delivery in enumerate(self.in_flight):
            if delivery.packet_id == packet_id:
                if delivery.qos != qos:
                    raise ProtocolError
                return position
        return len(self.in_flight)

    def _has_quota(self) -> bool:
        return self._quota > 0 or not self.window

    def _launch(self, delivery: Delivery) -> None:
        self._unwritten.append(delivery)
        if delivery.qos:
            self.in_flight.append(delivery)
            self._quota = max(0, self._quota - 1)
