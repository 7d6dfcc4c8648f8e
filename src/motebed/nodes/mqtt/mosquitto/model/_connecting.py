"""Handles CONNECT and DISCONNECT: who gets in, and what becomes of the session they had."""

from hashlib import blake2b

from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig

from ._connect_packet import Connect, read_connect
from ._connection import Connection
from ._hub import GOODBYE, Hub
from ._properties import IN_DISCONNECT, Property, read_properties
from ._session import NEVER_EXPIRES, Session
from ._wire import NotAuthorized, NotSupported, ProtocolError, Reader, Reason, text

TOPIC_ALIAS_MAXIMUM = 10
_MAX_KEEPALIVE = 65535
_NOT_AUTHORIZED_V311 = 5


def on_connect(hub: Hub, connection: Connection, body: Reader) -> None:
    request = read_connect(connection, body, hub.log)
    if Property.AUTHENTICATION_METHOD in request.properties:
        connection.refuse(Reason.BAD_AUTHENTICATION_METHOD, request.client_id)
        raise NotSupported
    if not _is_authorized(hub.config, request):
        connection.refuse(Reason.NOT_AUTHORIZED if connection.v5 else _NOT_AUTHORIZED_V311)
        raise NotAuthorized
    client_id = request.client_id or _invent_id(connection, hub.timers.now)
    resumed = _take_over(hub, client_id, request.clean_start)
    session = resumed or hub.new_session(client_id)
    _attach(hub, connection, session, request)
    _log_arrival(hub, connection, request)
    connection.send_connack(resumed is not None, _connack_properties(hub.config, request, client_id))
    session.outbox.write(connection, hub.timers.now)


def on_disconnect(hub: Hub, connection: Connection, session: Session, flags: int, body: Reader) -> None:
    reason = body.byte() if connection.v5 and body.remaining else Reason.SUCCESS
    if connection.v5 and body.remaining:
        interval = read_properties(body, IN_DISCONNECT).values.get(Property.SESSION_EXPIRY)
        if interval and not session.expiry_interval:
            connection.send_disconnect(Reason.PROTOCOL_ERROR)
            raise ProtocolError
        if interval is not None:
            session.expiry_interval = interval
    if body.remaining:
        raise ProtocolError
    if hub.trace:
        hub.trace(f"Received DISCONNECT from {session.client_id}")
    if flags:
        raise ProtocolError
    if reason != Reason.DISCONNECT_WITH_WILL:
        session.will = None
    hub.disconnect(connection, GOODBYE)


def _is_authorized(config: MosquittoConfig, request: Connect) -> bool:
    if request.username is None or not config.users:
        return config.allow_anonymous
    password = config.users.get(request.username)
    return password is not None and password.encode() == request.password


def _invent_id(connection: Connection, now: float) -> str:
    """Returns a client id that is shaped like Mosquitto's random ones, but is the same in every run."""
    digits = blake2b(f"{connection.address}:{connection.port}@{now}".encode(), digest_size=16).hexdigest()
    groups = (digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:])
    return "auto-" + "-".join(groups).upper()


def _take_over(hub: Hub, client_id: str, clean_start: bool) -> Session | None:
    """Puts an end to the id's earlier connection, and returns its session if that lives on."""
    session = hub.sessions.get(client_id)
    if session is None:
        return None
    resumes = not clean_start and session.expiry_interval > 0
    if session.connection:
        hub.log(f"Client {client_id} already connected, closing old connection.")
    if clean_start:
        hub.unsubscribe_all(session)
    # A delayed will is lost here, even though its session ends.
    if not resumes and session.will and not session.will.delay:
        hub.send_will(session)
    if session.connection:
        hub.hang_up(session.connection)
    if not resumes:
        hub.discard(session)
        return None
    session.cancel_timers()
    # Wills go out in order of connection when the broker stops.
    hub.sessions[client_id] = hub.sessions.pop(client_id)
    return session


def _attach(hub: Hub, connection: Connection, session: Session, request: Connect) -> None:
    hub.connections[connection] = session
    connection.client_id = session.client_id
    connection.keepalive = request.keepalive or (_MAX_KEEPALIVE if connection.v5 else 0)
    connection.maximum_packet_size = request.properties.get(Property.MAXIMUM_PACKET_SIZE, 0)
    hub.watch_keepalive(connection)
    session.connection = connection
    session.v5 = connection.v5
    session.clean_start = request.clean_start
    session.will = request.will
    session.dropping = False
    default_expiry = 0 if connection.v5 or request.clean_start else NEVER_EXPIRES
    session.expiry_interval = request.properties.get(Property.SESSION_EXPIRY, default_expiry)
    session.inbox.restart()
    # The client's Receive Maximum replaces the broker's limit, even when it is higher.
    session.outbox.restart(request.properties.get(Property.RECEIVE_MAXIMUM, hub.config.max_inflight_messages))


def _log_arrival(hub: Hub, connection: Connection, request: Connect) -> None:
    user = "" if request.username is None else f", u'{request.username}'"
    kind = "bridge" if connection.is_bridge else "client"
    hub.log(
        f"New {kind} connected from {connection.address}:{connection.port} as {connection.client_id} "
        f"(p{5 if connection.v5 else 2}, c{request.clean_start:d}, k{request.keepalive}{user})."
    )
    if hub.trace and request.will:
        will = request.will.message
        hub.trace(f"Will message specified ({len(will.payload)} bytes) (r{will.retain:d}, q{will.qos}).")
        hub.trace(f"\t{will.topic}")
    elif hub.trace:
        hub.trace("No will message specified.")


def _connack_properties(config: MosquittoConfig, request: Connect, client_id: str) -> bytes:
    properties = Property.TOPIC_ALIAS_MAXIMUM.to_bytes() + TOPIC_ALIAS_MAXIMUM.to_bytes(2)
    if not request.keepalive:
        properties += Property.SERVER_KEEPALIVE.to_bytes() + _MAX_KEEPALIVE.to_bytes(2)
    if not request.client_id:
        properties += Property.ASSIGNED_CLIENT_ID.to_bytes() + text(client_id)
    if config.max_inflight_messages:
        properties += Property.RECEIVE_MAXIMUM.to_bytes() + config.max_inflight_messages.to_bytes(2)
    return properties
