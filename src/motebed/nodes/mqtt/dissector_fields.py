"""Lists the fields of each MQTT packet, by the names that the specification gives them."""

from collections.abc import Sequence
from functools import cache

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties as PahoProperties
from paho.mqtt.reasoncodes import ReasonCode

from motebed.nodes.dissection.decoded import Field
from motebed.nodes.dissection.dissector import payload_fields
from motebed.nodes.dissection.text import printable, shown, yes_or_no
from motebed.nodes.mqtt import decoder_packets as mqtt
from motebed.nodes.mqtt.decoder_packets import Properties
from motebed.nodes.mqtt.service_client import SERVICE_USER

KINDS = ("reserved", *(name.upper() for name in PacketTypes.Names[1:16]))
"""The name of each packet type, by its number."""

_VERSIONS = {3: "3.1", 4: "3.1.1", 5: "5"}
_RETURN_CODES = (
    "Accepted",
    "Unacceptable protocol version",
    "Identifier rejected",
    "Server unavailable",
    "Bad user name or password",
    "Not authorized",
)
_PROPERTY_NAMES = {number: name for name, number in PahoProperties(PacketTypes.PUBLISH).names.items()}
_BRIDGE, _WILL_RETAIN, _RETAIN_AS_PUBLISHED = 0x80, 0x20, 0x08


@cache
def reason_name(kind: int, code: int, is_v5: bool) -> str:
    if kind == mqtt.CONNACK and not is_v5 and code < len(_RETURN_CODES):
        return _RETURN_CODES[code]
    try:
        return str(ReasonCode(kind, identifier=code).getName())
    except (KeyError, ValueError):
        return f"code {code:#04x}"


def _of_properties(properties: Properties, prefix: str = "") -> list[Field]:
    fields = []
    for number, value in properties.in_order:
        text = (
            shown(value)
            if isinstance(value, bytes)
            else " = ".join(value)
            if isinstance(value, tuple)
            else str(value)
        )
        fields.append((prefix + _PROPERTY_NAMES.get(number, f"Property {number}"), printable(text)))
    return fields


def _of_code(kind: int, code: int, is_v5: bool) -> Field:
    return "Reason code" if is_v5 else "Return code", f"{code:#04x} ({reason_name(kind, code, is_v5)})"


def of_connect(connect: mqtt.Connect) -> list[Field]:
    level, flags = connect.level & ~_BRIDGE, connect.flags
    fields = [
        ("Protocol name", printable(connect.protocol)),
        (
            "Version",
            _VERSIONS.get(level, f"level {level}") + (", as a bridge" if connect.level & _BRIDGE else ""),
        ),
        ("Client id", printable(connect.client_id)),
        ("Clean start" if connect.is_v5 else "Clean session", yes_or_no(flags & mqtt.CLEAN)),
        ("Keep alive", f"{connect.keepalive} s"),
        *_of_properties(connect.properties),
    ]
    if will := connect.will:
        fields += [
            ("Will topic", printable(will.topic)),
            ("Will payload", shown(will.payload)),
            ("Will QoS", str(flags >> 3 & 3)),
            ("Will retain", yes_or_no(flags & _WILL_RETAIN)),
            *_of_properties(will.properties, "Will: "),
        ]
    if connect.username is not None:
        fields.append(("User name", printable(connect.username)))
    if connect.password is not None:
        fields.append(
            ("Password", "(not shown)" if connect.username == SERVICE_USER else shown(connect.password))
        )
    return fields


def of_connack(is_present: bool, code: int, properties: Properties, is_v5: bool) -> list[Field]:
    present = "Session present", yes_or_no(is_present)
    return [present, _of_code(mqtt.CONNACK, code, is_v5), *_of_properties(properties)]


def of_publish(
    first: int, topic: str, number: int, properties: Properties, payload: bytes, carries: Sequence[str]
) -> list[Field]:
    qos = first >> 1 & 3
    return [
        ("Topic", printable(topic)),
        ("QoS", str(qos)),
        ("Retain", yes_or_no(first & mqtt.RETAIN)),
        ("DUP", yes_or_no(first & mqtt.DUP)),
        *([("Packet id", str(number))] if qos else []),
        *_of_properties(properties),
        *payload_fields(payload, carries),
    ]


def of_filters(
    kind: int, number: int, properties: Properties, filters: Sequence[tuple[str, int]], is_v5: bool
) -> list[Field]:
    fields = [("Packet id", str(number)), *_of_properties(properties)]
    for topic_filter, options in filters:
        fields.append(("Topic filter", printable(topic_filter)))
        if kind == mqtt.SUBSCRIBE:
            fields.append(("QoS", str(options & 3)))
        if kind == mqtt.SUBSCRIBE and is_v5:
            fields.append(("No local", yes_or_no(options & mqtt.NO_LOCAL)))
            fields.append(("Retain as published", yes_or_no(options & _RETAIN_AS_PUBLISHED)))
            fields.append(("Retain handling", str(options >> 4 & 3)))
    return fields


def of_answer(
    kind: int, number: int | None, codes: bytes, properties: Properties, is_v5: bool
) -> list[Field]:
    """Returns the fields of a packet that has at most a packet id, codes and properties."""
    fields = [("Type", KINDS[kind])] if number is None else [("Packet id", str(number))]
    return [*fields, *(_of_code(kind, code, is_v5) for code in codes), *_of_properties(properties)]
