"""Handles PUBLISH and its four acknowledgements (MQTT 5, section 4.3)."""

from motebed.results.causes.cause import Cause

from ._connecting import TOPIC_ALIAS_MAXIMUM
from ._connection import Connection
from ._hub import Hub
from ._message import Message
from ._properties import IN_ACK, IN_PUBLISH, Property, read_properties
from ._session import Session
from ._trees import is_reserved, is_topic
from ._wire import BadTopicAlias, Kind, MalformedPacket, ProtocolError, QuotaExceeded, Reader, Reason


def on_publish(hub: Hub, connection: Connection, session: Session, flags: int, body: Reader) -> None:
    message, packet_id = _read_publish(connection, flags, body, hub.timers.now)
    denied = is_reserved(message.topic)
    if hub.trace:
        hub.trace(
            f"{'Denied' if denied else 'Received'} PUBLISH from {session.client_id} (d{flags >> 3}, "
            f"q{message.qos}, r{message.retain:d}, m{packet_id}, '{message.topic}', "
            f"... ({len(message.payload)} bytes))"
        )
    if denied:
        _turn_down(hub, connection, session, message, packet_id, Reason.NOT_AUTHORIZED)
    elif _is_repeat(hub, session, message, packet_id):
        connection.send_ack(Kind.PUBREC, packet_id)
    elif message.qos and session.inbox.full:
        _turn_down(hub, connection, session, message, packet_id, Reason.QUOTA_EXCEEDED)
    elif message.qos == 2:
        session.inbox.hold(packet_id, message)
        connection.send_ack(Kind.PUBREC, packet_id)
    else:
        # Subscribers are served before the publisher is answered.
        matched = hub.publish(message, session)
        if message.qos:
            reason = Reason.SUCCESS if matched or not connection.v5 else Reason.NO_MATCHING_SUBSCRIBERS
            connection.send_ack(Kind.PUBACK, packet_id, reason)


def on_puback(hub: Hub, connection: Connection, session: Session, flags: int, body: Reader) -> None:
    _finish(hub, connection, session, Kind.PUBACK, body)


def on_pubcomp(hub: Hub, connection: Connection, session: Session, flags: int, body: Reader) -> None:
    _finish(hub, connection, session, Kind.PUBCOMP, body)


def on_pubrec(hub: Hub, connection: Connection, session: Session, flags: int, body: Reader) -> None:
    packet_id, reason = _read_ack(connection, body)
    if hub.trace:
        hub.trace(f"Received PUBREC from {session.client_id} (Mid: {packet_id})")
    if reason >= Reason.FAILURE:
        session.outbox.finish(packet_id, qos=2, released=False)
        session.outbox.write(connection, hub.timers.now)
        return
    if not session.outbox.release(packet_id):
        hub.log(
            f"Warning: Received PUBREC from {session.client_id} for an unknown packet identifier {packet_id}."
        )
    connection.send_ack(Kind.PUBREL, packet_id)


def on_pubrel(hub: Hub, connection: Connection, session: Session, flags: int, body: Reader) -> None:
    if flags != 2:
        raise ProtocolError
    packet_id, _ = _read_ack(connection, body)
    if hub.trace:
        hub.trace(f"Received PUBREL from {session.client_id} (Mid: {packet_id})")
    if held := session.inbox.held.pop(packet_id, None):
        hub.publish(held.message, session)
    session.inbox.return_quota()
    connection.send_ack(Kind.PUBCOMP, packet_id)


def _read_publish(connection: Connection, flags: int, body: Reader, now: float) -> tuple[Message, int]:
    body.error = MalformedPacket
    qos = flags >> 1 & 3
    if qos == 3:
        raise MalformedPacket(f"Invalid QoS in PUBLISH from {connection.client_id}, disconnecting.")
    topic = body.text(MalformedPacket)
    if not topic and not connection.v5:
        raise MalformedPacket
    packet_id = body.uint16() if qos else 0
    if qos and not packet_id:
        raise ProtocolError
    forwarded, lifetime = b"", 0
    if connection.v5:
        properties = read_properties(body, IN_PUBLISH)
        forwarded, lifetime = properties.forwarded, properties.values.get(Property.MESSAGE_EXPIRY, 0)
        if alias := properties.values.get(Property.TOPIC_ALIAS):
            topic = _resolve_alias(connection, alias, topic)
    if not is_topic(topic):
        raise ProtocolError
    if connection.bridge:
        topic = connection.bridge.renamed(topic, is_outgoing=False)
    message = Message(topic, body.take(body.remaining), qos, bool(flags & 1), forwarded)
    return message.expiring(lifetime, now), packet_id


def _resolve_alias(connection: Connection, alias: int, topic: str) -> str:
    if alias > TOPIC_ALIAS_MAXIMUM:
        raise BadTopicAlias
    if topic:
        connection.topic_aliases[alias] = topic
    elif alias not in connection.topic_aliases:
        raise ProtocolError
    return connection.topic_aliases[alias]


def _is_repeat(hub: Hub, session: Session, message: Message, packet_id: int) -> bool:
    """Returns whether the message repeats the one that is held under its packet id.

    Another message under a held id ousts the held one, and a second repeat ends the connection.
    """
    held = session.inbox.held.get(packet_id)
    if held is None:
        return False
    if (message.qos, message.topic, message.payload) != (2, held.message.topic, held.message.payload):
        hub.log(f"Reused message ID {packet_id} from {session.client_id} detected. Clearing from storage.")
        del session.inbox.held[packet_id]
        return False
    held.repeats += 1
    if held.repeats > 1:
        raise ProtocolError
    return True


def _turn_down(
    hub: Hub, connection: Connection, session: Session, message: Message, packet_id: int, reason: Reason
) -> None:
    """Refuses a message. MQTT 3.1.1 has no reason codes, so such a client believes that it was taken."""
    if hub.on_drop:
        why = f"refused by the broker: {reason.name.replace('_', ' ').capitalize()}"
        hub.on_drop(message.payload, why, Cause.REFUSED, None)
    if message.qos:
        connection.send_ack(Kind.PUBACK if message.qos == 1 else Kind.PUBREC, packet_id, reason)
        if message.qos == 1 or connection.v5:
            session.inbox.return_quota()
    # Mosquitto takes a limit of 0, meaning none, for a queue that is always full.
    if connection.congested or not hub.config.max_queued_messages:
        raise QuotaExceeded


def _read_ack(connection: Connection, body: Reader) -> tuple[int, int]:
    packet_id = body.uint16()
    if not packet_id:
        raise ProtocolError
    reason = body.byte() if connection.v5 and body.remaining else Reason.SUCCESS
    if connection.v5 and body.remaining:
        read_properties(body, IN_ACK)
    return packet_id, reason


def _finish(hub: Hub, connection: Connection, session: Session, kind: Kind, body: Reader) -> None:
    packet_id, reason = _read_ack(connection, body)
    if hub.trace:
        hub.trace(f"Received {kind.name} from {session.client_id} (Mid: {packet_id}, RC:{reason:d})")
    completes = kind is Kind.PUBCOMP
    session.outbox.return_quota()
    session.outbox.finish(packet_id, qos=2 if completes else 1, released=completes)
    session.outbox.write(connection, hub.timers.now)
