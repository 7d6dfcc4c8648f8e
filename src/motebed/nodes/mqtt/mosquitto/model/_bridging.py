"""Plays the client's side of a bridge. Its messages go through the same handlers as any client's."""

from random import Random

from motebed.nodes.mqtt.mosquitto.bridge_config import BridgeConfig

from ._connect_packet import BRIDGE_FLAG
from ._connection import Connection
from ._hub import Hub
from ._message import Message, Will
from ._session import NEVER_EXPIRES, Session, Subscription
from ._wire import Kind, Reader, packet, text

_REFUSALS = {1: "unacceptable protocol version", 2: "identifier rejected", 5: "not authorised"}
_CLEAN, _WILL_AT_QOS_1_RETAINED, _PASSWORD, _USERNAME = 0x02, 0x2C, 0x40, 0x80


class BridgeClient:
    """Holds one bridge's session and its back-off. Call `begin` before each attempt to connect."""

    def __init__(self, hub: Hub, config: BridgeConfig, random: Random) -> None:
        self.config = config
        self.delay = config.restart_timeout
        """The whole seconds to wait when this attempt, or its connection, has ended."""
        self._hub = hub
        self._random = random
        self._awaits_ping = self._is_accepted = False
        self._state = config.state_topic
        self._announce(b"0")

    @property
    def _session(self) -> Session:
        name = self.config.local_id
        return self._hub.sessions.get(name) or self._hub.new_session(name)

    def begin(self) -> None:
        hub, config = self._hub, self.config
        if config.is_clean:
            hub.discard(self._session)
        session = self._session
        session.expiry_interval, session.clean_start = NEVER_EXPIRES, config.is_clean
        session.is_forgetful = config.is_clean
        hub.unsubscribe_all(session)
        for rule in config.rules:
            if rule.goes_out:
                self._trace(f"Bridge {config.local_id} doing local SUBSCRIBE on topic {rule.local}")
                subscription = Subscription(rule.qos, no_local=True, retain_as_published=True)
                hub.subscriptions.add(session, rule.local, subscription)
        least, most = config.backoff
        self.delay = min(most, least + self._random.randrange(abs(3 * self.delay - least) or 1))
        hub.log(f"Connecting bridge (step 1) {config.name} ({config.host}:{config.port})")

    def opened(self, connection: Connection) -> None:
        """Sends the CONNECT. The session is attached once the other broker has accepted it."""
        config = self.config
        connection.bridge, connection.client_id = config, config.local_id
        connection.clock = self._hub.timers
        self._hub.connections[connection] = None
        self._awaits_ping = self._is_accepted = False
        flags, fields = _CLEAN if config.is_clean else 0, [config.client_id]
        if self._state:
            flags, fields = flags | _WILL_AT_QOS_1_RETAINED, [*fields, self._state, "0"]
        for flag, value in ((_USERNAME, config.username), (_PASSWORD, config.password)):
            if value is not None and config.username is not None:
                flags, fields = flags | flag, [*fields, value]
        version = 4 | (BRIDGE_FLAG if config.is_private else 0)
        head = text("MQTT") + bytes((version, flags)) + config.keepalive.to_bytes(2)
        self._trace(f"Bridge {config.client_id} sending CONNECT")
        connection.send(packet(Kind.CONNECT, head + b"".join(map(text, fields))))
        connection.last_heard = connection.last_sent = self._hub.timers.now
        self._keep_alive(connection)

    def handle(self, connection: Connection, kind: int, body: Reader) -> bool:
        """Takes a packet that only a broker sends. Returns False for any other."""
        name = self.config.local_id
        if kind == Kind.CONNACK:
            self._trace(f"Received CONNACK on connection {name}.")
            if code := body.take(2)[1]:
                self._hub.log(f"Connection Refused: {_REFUSALS.get(code, 'broker unavailable')}")
                self._hub.disconnect(connection, "Client {} closed its connection.")
            else:
                self._accepted(connection)
        elif kind in (Kind.SUBACK, Kind.UNSUBACK, Kind.PINGRESP):
            self._awaits_ping &= kind != Kind.PINGRESP
            self._trace(f"Received {Kind(kind).name} from {name}")
        else:
            return False
        return True

    def _accepted(self, connection: Connection) -> None:
        hub, session, config = self._hub, self._session, self.config
        hub.connections[connection], session.connection = session, connection
        session.dropping, self._is_accepted, self.delay = False, True, config.backoff[0]
        session.inbox.restart()
        session.outbox.restart(hub.config.max_inflight_messages)

        def number() -> bytes:
            return session.outbox.next_packet_id().to_bytes(2)

        if self._state:
            session.will = Will(Message(self._state, b"0", 1, True), 0, 0)
            connection.send(packet(Kind.PUBLISH, text(self._state) + number() + b"1", 3))
            self._announce(b"1")
        for rule in config.rules:
            if rule.comes_in:
                connection.send(packet(Kind.SUBSCRIBE, number() + text(rule.remote) + bytes([rule.qos]), 2))
            elif config.unsubscribes:
                connection.send(packet(Kind.UNSUBSCRIBE, number() + text(rule.remote), 2))
        for topic_filter, subscription in session.subscriptions.items():
            for message in hub.retained.match(topic_filter, hub.timers.now):
                hub.offer(session, hub.prepare(session, message, subscription, retain=True))
        session.outbox.write(connection, hub.timers.now)

    def _keep_alive(self, connection: Connection) -> None:
        """Pings after a keepalive of silence in either direction, and hangs up if another passes."""
        hub, keepalive = self._hub, self.config.keepalive
        if hub.timers.now >= min(connection.last_heard, connection.last_sent) + keepalive:
            if self._awaits_ping or not self._is_accepted:
                hub.hang_up(connection)
                return
            self._awaits_ping = True
            connection.last_heard = connection.last_sent = hub.timers.now
            connection.send(packet(Kind.PINGREQ))
        connection.keepalive_timer = hub.timers.at(
            min(connection.last_heard, connection.last_sent) + keepalive, lambda: self._keep_alive(connection)
        )

    def _announce(self, state: bytes) -> None:
        if self._state:
            self._hub.publish(Message(self._state, state, 1, True), self._session)

    def _trace(self, line: str) -> None:
        if self._hub.trace:
            self._hub.trace(line)
