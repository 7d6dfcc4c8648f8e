"""Handles SUBSCRIBE and UNSUBSCRIBE (MQTT 5, sections 3.8 and 3.10)."""

from ._connection import Connection
from ._hub import Hub
from ._properties import IN_SUBSCRIBE, IN_UNSUBSCRIBE, Property, read_properties
from ._session import Session, Subscription
from ._trees import is_filter
from ._wire import Kind, MalformedPacket, Reader, Reason

_QOS, _NO_LOCAL, _RETAIN_AS_PUBLISHED = 3, 4, 8
_RETAINED_ALWAYS, _RETAINED_IF_NEW, _RETAINED_NEVER = range(3)


def on_subscribe(hub: Hub, connection: Connection, session: Session, flags: int, body: Reader) -> None:
    if hub.trace:
        hub.trace(f"Received SUBSCRIBE from {session.client_id}")
    packet_id, properties = _read_header(connection, flags, body, IN_SUBSCRIBE)
    if properties.get(Property.SUBSCRIPTION_ID) == 0:
        raise MalformedPacket
    codes: list[int] = []
    while body.remaining:
        topic_filter = body.text(MalformedPacket)
        if not topic_filter:
            continue
        if not is_filter(topic_filter):
            raise MalformedPacket(f"Invalid subscription string from {connection.address}, disconnecting.")
        subscription, retain_handling = _read_options(connection, body.byte())
        subscription.identifier = properties.get(Property.SUBSCRIPTION_ID, 0)
        if hub.trace:
            hub.trace(f"\t{topic_filter} (QoS {subscription.qos})")
        if topic_filter.startswith("$share/"):
            # Mosquitto gives a sender its own message when it is that member's turn.
            subscription.no_local = False
        _subscribe(hub, session, topic_filter, subscription, retain_handling)
        codes.append(subscription.qos)
        if hub.trace:
            hub.trace(f"{session.client_id} {subscription.qos} {topic_filter}")
    if not codes:
        raise MalformedPacket
    connection.send_subscription_ack(Kind.SUBACK, packet_id, codes)
    session.outbox.refill()
    session.outbox.write(connection, hub.timers.now)


def on_unsubscribe(hub: Hub, connection: Connection, session: Session, flags: int, body: Reader) -> None:
    if hub.trace:
        hub.trace(f"Received UNSUBSCRIBE from {session.client_id}")
    packet_id, _ = _read_header(connection, flags, body, IN_UNSUBSCRIBE)
    codes: list[int] = []
    while body.remaining:
        topic_filter = body.text(MalformedPacket)
        if not is_filter(topic_filter):
            flaw = "Invalid" if topic_filter else "Empty"
            raise MalformedPacket(f"{flaw} unsubscription string from {session.client_id}, disconnecting.")
        if topic_filter in session.subscriptions:
            hub.subscriptions.remove(session, topic_filter)
            codes.append(Reason.SUCCESS)
        elif hub.subscriptions.has_branch_for(topic_filter):
            codes.append(Reason.NO_SUBSCRIPTION_EXISTED)
        else:
            # Mosquitto sets no code here, so the last one stands.
            codes.append(codes[-1] if codes else Reason.SUCCESS)
        if hub.trace:
            hub.trace(f"\t{topic_filter}")
            hub.trace(f"{session.client_id} {topic_filter}")
    if not codes:
        raise MalformedPacket
    connection.send_subscription_ack(Kind.UNSUBACK, packet_id, codes)


def _read_header(
    connection: Connection, flags: int, body: Reader, allowed: tuple[Property, ...]
) -> tuple[int, dict[int, int]]:
    body.error = MalformedPacket
    packet_id = body.uint16()
    if flags != 2 or not packet_id:
        raise MalformedPacket
    return packet_id, read_properties(body, allowed).values if connection.v5 else {}


def _read_options(connection: Connection, options: int) -> tuple[Subscription, int]:
    qos, retain_handling = (options & _QOS, options >> 4) if connection.v5 else (options, _RETAINED_ALWAYS)
    if retain_handling > _RETAINED_NEVER:
        raise MalformedPacket
    if qos > 2:
        raise MalformedPacket(
            f"Invalid QoS in subscription command from {connection.address}, disconnecting."
        )
    subscription = Subscription(
        qos,
        no_local=connection.is_bridge or bool(options & _NO_LOCAL),
        retain_as_published=connection.is_bridge or bool(options & _RETAIN_AS_PUBLISHED),
    )
    return subscription, retain_handling


def _subscribe(
    hub: Hub, session: Session, topic_filter: str, subscription: Subscription, retain_handling: int
) -> None:
    if earlier := session.subscriptions.get(topic_filter):
        # The standard replaces the whole subscription; Mosquitto keeps its other options.
        earlier.qos, earlier.identifier = subscription.qos, subscription.identifier
    else:
        hub.subscriptions.add(session, topic_filter, subscription)
    if retain_handling == _RETAINED_ALWAYS or (retain_handling == _RETAINED_IF_NEW and not earlier):
        for message in hub.retained.match(topic_filter, hub.timers.now):
            hub.offer(session, hub.prepare(session, message, subscription, retain=True))
