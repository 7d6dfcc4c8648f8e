"""Saves and loads the broker's database: retained messages and persistent sessions, as JSON.

Messages expire by the broker's clock, which must therefore run on across a restart.
"""

import json
from dataclasses import astuple, fields
from typing import Any

from ._hub import Hub
from ._inbox import Held
from ._message import Delivery, Message
from ._session import Session, Subscription

DATABASE = "mosquitto.db"
_DELIVERY_STATE = [field.name for field in fields(Delivery)][1:]


def dump(hub: Hub) -> bytes:
    # Mosquitto 2.0.11 goes by the flag alone: it loses an MQTT 5 session that began with a clean start.
    kept = {name: session for name, session in hub.sessions.items() if not session.clean_start}
    database = {
        "retained": [_dump_message(message) for message in hub.retained],
        "sessions": [_dump_session(session) for session in kept.values()],
        "subscriptions": [
            (session.client_id, topic_filter, astuple(subscription))
            for session, topic_filter, subscription in hub.subscriptions
            if session.client_id in kept
        ],
    }
    return json.dumps(database).encode()


def load(hub: Hub, data: bytes) -> None:
    database = json.loads(data)
    for message in database["retained"]:
        hub.retained.store(_load_message(message))
    for session in database["sessions"]:
        _load_session(hub, session)
    for client_id, topic_filter, subscription in database["subscriptions"]:
        hub.subscriptions.add(hub.sessions[client_id], topic_filter, Subscription(*subscription))


def _dump_session(session: Session) -> dict[str, Any]:
    return {
        "client_id": session.client_id,
        "expiry_interval": session.expiry_interval,
        "last_packet_id": session.outbox.last_packet_id,
        "launched": [_dump_delivery(delivery) for delivery in session.outbox.launched()],
        "queued": [_dump_delivery(delivery) for delivery in session.outbox.queued],
        "held": [
            (packet_id, _dump_message(held.message), held.repeats)
            for packet_id, held in session.inbox.held.items()
        ],
    }


def _load_session(hub: Hub, saved: dict[str, Any]) -> None:
    """Restores a session, which then waits for its client for ever: Mosquitto 2.0.11 sets no timer here."""
    session = hub.new_session(saved["client_id"])
    session.expiry_interval = saved["expiry_interval"]
    session.outbox.last_packet_id = saved["last_packet_id"]
    session.outbox.restore([*map(_load_delivery, saved["launched"])], [*map(_load_delivery, saved["queued"])])
    for packet_id, message, repeats in saved["held"]:
        session.inbox.held[packet_id] = Held(_load_message(message), repeats)


def _dump_delivery(delivery: Delivery) -> list[Any]:
    return [_dump_message(delivery.message), *(getattr(delivery, name) for name in _DELIVERY_STATE)]


def _load_delivery(saved: list[Any]) -> Delivery:
    return Delivery(_load_message(saved[0]), *saved[1:])


def _dump_message(message: Message) -> list[Any]:
    payload, properties = message.payload.hex(), message.properties.hex()
    return [message.topic, payload, message.qos, message.retain, properties, message.expires]


def _load_message(saved: list[Any]) -> Message:
    topic, payload, qos, retain, properties, expires = saved
    return Message(topic, bytes.fromhex(payload), qos, retain, bytes.fromhex(properties), expires)
