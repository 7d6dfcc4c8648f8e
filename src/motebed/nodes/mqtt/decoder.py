"""Reads what a tracked client does in MQTT 3.1, 3.1.1 or 5, over TCP or a WebSocket."""

import math
from dataclasses import dataclass, field

from motebed.nodes.mqtt import decoder_packets as mqtt
from motebed.nodes.mqtt.decoder_packets import Body, Packets, WebSocket, is_websocket_for_mqtt
from motebed.nodes.tracking.matching import Message
from motebed.nodes.tracking.session import Flow, Session
from motebed.results.causes.cause import LEFT_BY_CLIENT, Cause

_LONGEST_SILENCE = 2.0
_LONGEST_WAIT = 1.0


@dataclass
class _Client:
    """Holds what outlasts one connection of a client, by packet id."""

    unanswered: dict[int, tuple[Message, int]] = field(default_factory=dict)
    """Each message that it has sent, with a hash of the topic and the payload."""
    unreleased: dict[int, tuple[bytes, str, bool]] = field(default_factory=dict)
    """Each arrival at QoS 2, which a program is given only once the broker releases it."""
    arrived: dict[int, int] = field(default_factory=dict)
    """The hash of the latest arrival at QoS 1."""


class MqttDecoder:
    def __init__(self, flow: Flow, *, has_websocket: bool) -> None:
        self._flow = flow
        self._session = Session(flow)
        self._client = _Client()
        self._packets = {True: Packets(), False: Packets()}
        self._websockets = {way: WebSocket(is_masked=way) for way in (True, False)} if has_websocket else {}
        self._aliases: dict[bool, dict[int, str]] = {True: {}, False: {}}
        self._subscribing: dict[int, tuple[float, list[tuple[str, bool]]]] = {}
        """By packet id, when it was sent, and each filter with whether it has the option No Local."""
        self._expiry: int | None = None
        self._is_v5 = self._is_lasting = self._has_published = self._is_over = False
        self._owes_answer_since = math.inf

    def feed(self, data: bytes, *, is_outgoing: bool) -> None:
        if self._websockets:
            data = self._websockets[is_outgoing].add(data)
        handle = self._from_client if is_outgoing else self._from_broker
        for first, body in self._packets[is_outgoing].add(data):
            handle(first >> 4, first, body)

    def close(self, why: str | None) -> None:
        session = self._session
        self._want_unanswered()
        if why is None:
            if not self._is_over and session.now - self._owes_answer_since > _LONGEST_SILENCE:
                session.doubt(
                    "left messages unacknowledged, so its program may not have read what reached it"
                )
            waits = (session.now - sent.last_sent_at for sent, _ in self._client.unanswered.values())
            if not self._is_over and max(waits, default=0) > _LONGEST_WAIT:
                self._flow.node.trouble = "still waited for acknowledgements at the end"
            return
        if self._has_published and not self._is_over:
            self._flow.node.trouble = "lost a connection"
        self._is_over = True
        session.ended(why)

    def _from_client(self, kind: int, first: int, body: Body) -> None:
        self._owes_answer_since = math.inf
        if kind == mqtt.PUBLISH:
            self._published(first, body)
        elif kind == mqtt.CONNECT:
            self._connect(body)
        elif kind in (mqtt.SUBSCRIBE, mqtt.UNSUBSCRIBE):
            number, _, asked = mqtt.read_filters(kind, body, self._is_v5)
            filters = [(each, self._is_v5 and bool(options & mqtt.NO_LOCAL)) for each, options in asked]
            if kind == mqtt.SUBSCRIBE:
                self._subscribing[number] = self._session.now, filters
            else:
                self._want_unanswered()
                for topic_filter, _ in filters:
                    self._session.unwants(topic_filter)
        elif kind == mqtt.DISCONNECT:
            self._is_over = True
            self._session.ended(LEFT_BY_CLIENT)

    def _from_broker(self, kind: int, first: int, body: Body) -> None:
        if kind == mqtt.PUBLISH:
            self._arrived(first, body)
        elif kind in (mqtt.PUBACK, mqtt.PUBREC, mqtt.PUBCOMP):
            self._answered(kind, body.number(2), body.number(1) if body else 0)
        elif kind == mqtt.PUBREL:
            if held := self._client.unreleased.pop(body.number(2), None):
                self._session.arrived(held[0], held[1], is_retained=held[2])
        elif kind == mqtt.CONNACK:
            is_resumed, code = bool(body.number(1) & 1), body.number(1)
            if code:
                self._session.ended(f"the connection was refused, with code {code:#04x}", Cause.REFUSED)
                return
            if not is_resumed:
                self._client.unreleased.clear()
                self._client.arrived.clear()
            self._session.connected(resumed=is_resumed, lasting=self._is_lasting, expiry=self._expiry)
        elif kind == mqtt.SUBACK:
            self._subscribed(body)
        elif kind == mqtt.DISCONNECT:
            self._session.ended(f"the broker disconnected it, with code {body.number(1) if body else 0:#04x}")

    def _connect(self, body: Body) -> None:
        connect = mqtt.read_connect(body)
        self._is_v5, self._is_lasting, name = connect.is_v5, connect.is_lasting, connect.client_id
        self._expiry = connect.properties.session_expiry or None
        self._session = Session(self._flow, client=name or None)
        self._client = self._flow.memory.setdefault(("mqtt", self._flow.peer_name, name), _Client())

    def _published(self, first: int, body: Body) -> None:
        topic, qos, number, properties, payload = mqtt.read_publish(
            first, body, self._is_v5, self._aliases[True]
        )
        self._has_published, content = True, hash((topic, payload))
        earlier = self._client.unanswered.get(number)
        if earlier and first & mqtt.DUP and earlier[1] == content:
            self._session.resent(earlier[0])
            return
        message = self._session.sent(
            payload, topic, wants_ack=qos > 0, qos=qos, expiry=properties.message_expiry
        )
        if qos:
            self._client.unanswered[number] = message, content

    def _answered(self, kind: int, number: int, code: int) -> None:
        is_refused = code >= mqtt.FAILURE and kind != mqtt.PUBCOMP
        if (is_refused or kind != mqtt.PUBREC) and (sent := self._client.unanswered.pop(number, None)):
            if is_refused:
                self._session.refused(sent[0], f"reason code {code:#04x}")
            else:
                self._session.acknowledged(sent[0])

    def _arrived(self, first: int, body: Body) -> None:
        topic, qos, number, _, payload = mqtt.read_publish(first, body, self._is_v5, self._aliases[False])
        # A broker may send what a subscription matches before it answers that.
        self._want_unanswered(self._session.now)
        if qos:
            self._owes_answer_since = min(self._owes_answer_since, self._session.now)
        if qos == 2:
            self._client.unreleased[number] = payload, topic, bool(first & mqtt.RETAIN)
            return
        content = hash((topic, payload))
        is_repeated = bool(first & mqtt.DUP) and self._client.arrived.get(number) == content
        self._client.arrived[number] = content
        self._session.arrived(payload, topic, is_retained=bool(first & mqtt.RETAIN), is_repeated=is_repeated)

    def _subscribed(self, body: Body) -> None:
        _, filters = self._subscribing.pop(body.number(2), (0.0, []))
        mqtt.read_properties(body, self._is_v5)
        codes = body.rest()
        for (topic_filter, no_local), code in zip(filters, codes, strict=False):
            self._session.wants(topic_filter, no_local=no_local)
            if code >= mqtt.FAILURE:
                self._session.notice(f"was refused its subscription to {topic_filter!r}")
        if granted := [code for code in codes if code < mqtt.FAILURE]:
            self._session.subscribed(max(granted))

    def _want_unanswered(self, at: float | None = None) -> None:
        """Takes unanswered subscriptions as wanted, from `at` or else from when they were sent."""
        for sent_at, filters in self._subscribing.values():
            for topic_filter, no_local in filters:
                self._session.wants(topic_filter, sent_at if at is None else at, no_local=no_local)


def recognise(flow: Flow, opening: bytes) -> MqttDecoder | None:
    """Returns a decoder for a connection that the tracked node has opened to a broker."""
    if flow.transport != "tcp" or not flow.is_client:
        return None
    if mqtt.OPENING.match(opening):
        return MqttDecoder(flow, has_websocket=False)
    return MqttDecoder(flow, has_websocket=True) if is_websocket_for_mqtt(opening) else None
