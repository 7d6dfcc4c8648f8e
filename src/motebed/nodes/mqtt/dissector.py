"""Shows the packets of MQTT 3.1, 3.1.1 and 5 to people."""

from contextlib import suppress
from functools import partial

import msgspec

from motebed.nodes.dissection.decoded import Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector, unreadable
from motebed.nodes.dissection.text import short
from motebed.nodes.mqtt import decoder_packets as mqtt
from motebed.nodes.mqtt import dissector_fields as fields
from motebed.nodes.mqtt.decoder_packets import Body, Packets
from motebed.nodes.mqtt.dissector_fields import KINDS, reason_name
from motebed.nodes.mqtt.routing import packets as overlay
from motebed.nodes.tracking.session import Unreadable

_ENOUGH_OF_A_PART = 2048
_OVERLAY_INBOX = "$motebed/overlay/"
_STAMP_MARK = b"\xfe"


class MqttDissector(Dissector):
    protocol = "MQTT"

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._packets = {True: Packets(), False: Packets()}
        self._aliases: dict[bool, dict[int, str]] = {True: {}, False: {}}
        self._is_v5 = False
        self._session: object = object()
        """Stands for the client, whose packet ids outlast a connection."""

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        packets, units = self._packets[is_from_client], []
        for first, body in packets.add(data):
            try:
                unit = self._unit(first, body, is_from_client)
            except Unreadable as error:
                # A CONNECT may hold the controller's password.
                unit = unreadable(self.protocol, error, b"" if first >> 4 == mqtt.CONNECT else body.data)
            units.append((len(data) - len(packets.unread), unit))
        return units

    def unfinished(self, is_from_client: bool) -> Unit | None:
        packets = self._packets[is_from_client]
        if not packets.unread:
            return None
        first = packets.unread[0]
        unit = Unit(self.protocol, KINDS[first >> 4], KINDS[first >> 4], list)
        if first >> 4 == mqtt.PUBLISH:
            with suppress(Unreadable):
                body, aliases = packets.begun(_ENOUGH_OF_A_PART), self._aliases[is_from_client]
                topic, qos, _, _, payload = mqtt.read_publish(first, body, self._is_v5, aliases)
                unit.label, unit.is_repeat = _publish_label(first, topic, qos), bool(first & mqtt.DUP)
                starts = payload.split(_STAMP_MARK, 1)[1:] if topic.startswith(_OVERLAY_INBOX) else None
                unit.carries = self._conversation.stamped(_STAMP_MARK + starts[0] if starts else payload)
        return unit

    def _unit(self, first: int, body: Body, is_from_client: bool) -> Unit:
        kind, is_v5 = first >> 4, self._is_v5
        if kind == mqtt.PUBLISH:
            return self._publish(first, body, is_from_client)
        if mqtt.PUBACK <= kind <= mqtt.PUBCOMP:
            return self._step(kind, body, is_from_client)
        if kind == mqtt.CONNECT:
            return self._connect(mqtt.read_connect(body))
        if kind in (mqtt.SUBSCRIBE, mqtt.UNSUBSCRIBE):
            number, properties, filters = mqtt.read_filters(kind, body, is_v5)
            words = [short(", ".join(topic for topic, _ in filters))]
            if kind == mqtt.SUBSCRIBE and len(levels := {options & 3 for _, options in filters}) == 1:
                words.append(f"QoS {levels.pop()}")
            shown = partial(fields.of_filters, kind, number, properties, filters, is_v5)
        elif kind in (mqtt.SUBACK, mqtt.UNSUBACK):
            number, properties, codes = body.number(2), mqtt.read_properties(body, is_v5), body.rest()
            words = [f"id {number}", *(["refused"] if any(code >= mqtt.FAILURE for code in codes) else [])]
            shown = partial(fields.of_answer, kind, number, codes, properties, is_v5)
        elif kind == mqtt.CONNACK:
            is_present, code = bool(body.number(1) & 1), body.number(1)
            words = [f"refused: {reason_name(kind, code, is_v5)}"] if code else []
            words += ["session present"] if is_present else []
            shown = partial(fields.of_connack, is_present, code, mqtt.read_properties(body, is_v5), is_v5)
        elif kind:
            codes = body.take(1) if body else b""
            words = [reason_name(kind, code, is_v5) for code in codes if code]
            shown = partial(fields.of_answer, kind, None, codes, mqtt.read_properties(body, is_v5), is_v5)
        else:
            raise Unreadable("a packet has the reserved type 0")
        return Unit(self.protocol, KINDS[kind], " ".join([KINDS[kind], *words]), shown)

    def _connect(self, connect: mqtt.Connect) -> Unit:
        self._is_v5 = connect.is_v5
        if connect.client_id:
            key = self.protocol, self._conversation.client, connect.client_id
            self._session = self._conversation.sessions.setdefault(key, self._session)
        words = ["CONNECT", short(connect.client_id), "will" if connect.will else ""]
        return Unit(
            self.protocol, "CONNECT", " ".join(filter(None, words)), partial(fields.of_connect, connect)
        )

    def _publish(self, first: int, body: Body, is_from_client: bool) -> Unit:
        conversation, aliases = self._conversation, self._aliases[is_from_client]
        topic, qos, number, properties, payload = mqtt.read_publish(first, body, self._is_v5, aliases)
        label, is_dup = _publish_label(first, topic, qos), bool(first & mqtt.DUP)
        key = self._session, is_from_client, number
        earlier = conversation.exchanges.get(key) if is_dup and qos else None
        if earlier and earlier[0] and earlier[1] == hash(payload):
            carries = list(earlier[0])
        elif topic.startswith(_OVERLAY_INBOX):
            label, carries = self._routed(payload) or (label, [])
        else:
            is_retained = bool(first & mqtt.RETAIN) and not is_from_client
            carries = conversation.carried(payload, topic, is_retained=is_retained)
        if qos:
            conversation.exchanges[key] = tuple(carries), hash(payload), False
        shown = partial(fields.of_publish, first, topic, number, properties, payload, carries)
        return Unit(self.protocol, "PUBLISH", label, shown, carries, [], is_dup)

    def _routed(self, payload: bytes) -> tuple[str, list[str]] | None:
        """Returns the label and the messages of what one routing agent says to another."""
        try:
            packet = overlay.decode(payload)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return None
        if not isinstance(packet, overlay.DataPacket):
            return f"PUBLISH routing {type(packet).__name__.lower()}", []
        inner = packet.publication
        carries = self._conversation.carried(inner.payload, inner.topic, is_retained=packet.is_replay)
        return f"PUBLISH routed {short(inner.topic)}", carries

    def _step(self, kind: int, body: Body, is_from_client: bool) -> Unit:
        """Returns a PUBACK, PUBREC, PUBREL or PUBCOMP."""
        exchanges, is_v5, name = self._conversation.exchanges, self._is_v5, KINDS[kind]
        number, label = body.number(2), ""
        codes, properties = b"", mqtt.NO_PROPERTIES
        if body:
            codes, properties = body.take(1), mqtt.read_properties(body, is_v5)
            label = f" {reason_name(kind, codes[0], is_v5)}" if codes[0] else ""
        key = self._session, is_from_client == (kind == mqtt.PUBREL), number
        messages, content, is_released = exchanges.get(key) or ((), 0, False)
        if kind == mqtt.PUBREL:
            exchanges[key] = messages, content, True
        shown = partial(fields.of_answer, kind, number, codes, properties, is_v5)
        is_repeat = kind == mqtt.PUBREL and is_released
        return Unit(self.protocol, name, f"{name} id {number}{label}", shown, [], list(messages), is_repeat)


def _publish_label(first: int, topic: str, qos: int) -> str:
    flags = (" retained" if first & mqtt.RETAIN else "") + (" DUP" if first & mqtt.DUP else "")
    return f"PUBLISH {short(topic)} QoS {qos}{flags}"


def recognise(conversation: Conversation, opening: bytes) -> MqttDissector | None:
    is_mqtt = conversation.transport == "tcp" and mqtt.OPENING.match(opening)
    return MqttDissector(conversation) if is_mqtt else None
