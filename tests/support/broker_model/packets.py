"""Encodes MQTT for the test clients. It shares nothing with the model's encoder."""

import struct

PINGREQ, PINGRESP = b"\xc0\x00", b"\xd0\x00"
CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = 0x20, 0x30, 0x40, 0x50, 0x62, 0x70


def length(number):
    digits = [number % 128]
    while number := number // 128:
        digits[-1] += 128
        digits.append(number % 128)
    return bytes(digits)


def string(value):
    raw = value.encode() if isinstance(value, str) else value
    return struct.pack("!H", len(raw)) + raw


def frame(first, body=b""):
    return bytes([first]) + length(len(body)) + body


def block(properties):
    """Frames properties. They are bytes for MQTT 5, and None for 3.1.1, here and in all that follows."""
    return b"" if properties is None else length(len(properties)) + properties


def message_expiry(seconds):
    return struct.pack("!BI", 2, seconds)


def subscription_id(number):
    return b"\x0b" + length(number)


def session_expiry(seconds):
    return struct.pack("!BI", 17, seconds)


def will_delay(seconds):
    return struct.pack("!BI", 24, seconds)


def receive_maximum(count):
    return struct.pack("!BH", 33, count)


def topic_alias(number):
    return struct.pack("!BH", 35, number)


def user_property(name, value):
    return b"\x26" + string(name) + string(value)


def maximum_packet_size(size):
    return struct.pack("!BI", 39, size)


def will(topic, payload, qos=0, retain=False, properties=None):
    flags = 4 + 8 * qos + (32 if retain else 0)
    return flags, block(properties) + string(topic) + string(payload)


def connect(client_id, clean=True, keepalive=60, properties=None, will=(0, b""), user=None, password=None):
    flags = will[0] + (2 if clean else 0) + (0 if user is None else 128) + (0 if password is None else 64)
    header = string("MQTT") + struct.pack("!BBH", 4 if properties is None else 5, flags, keepalive)
    credentials = b"".join(string(part) for part in (user, password) if part is not None)
    return frame(0x10, header + block(properties) + string(client_id) + will[1] + credentials)


def publish(topic, payload, qos=0, packet_id=1, retain=False, dup=False, properties=None):
    numbered = struct.pack("!H", packet_id) if qos else b""
    flags = (8 if dup else 0) + 2 * qos + (1 if retain else 0)
    return frame(PUBLISH + flags, string(topic) + numbered + block(properties) + payload)


def ack(first, packet_id, tail=b""):
    return frame(first, struct.pack("!H", packet_id) + tail)


def subscribe(*requests, packet_id=1, properties=None):
    listed = b"".join(string(topic_filter) + bytes([options]) for topic_filter, options in requests)
    return frame(0x82, struct.pack("!H", packet_id) + block(properties) + listed)


def unsubscribe(*filters, packet_id=1, properties=None):
    return frame(0xA2, struct.pack("!H", packet_id) + block(properties) + b"".join(map(string, filters)))


def disconnect(reason=None, properties=None):
    return frame(0xE0, b"" if reason is None else bytes([reason]) + block(properties))


def read_packet(stream):
    """Returns the next packet's bytes, or None at the end of the stream."""
    header, size = stream.read(2), 0
    if not header:
        return None
    while header[-1] >= 128:
        header += stream.read(1)
    for digit in reversed(header[1:]):
        size = size * 128 + digit % 128
    return header + stream.read(size)


def body_of(packet):
    return packet[next(index for index in range(1, 5) if packet[index] < 128) + 1 :]


def packet_id_of(packet):
    body = body_of(packet)
    start = 2 + struct.unpack_from("!H", body)[0] if packet[0] & 0xF0 == PUBLISH else 0
    return struct.unpack_from("!H", body, start)[0]
