"""Builds packets that break the rules. Each is framed properly, so the broker can tell where it ends."""

from functools import cache

from support.broker_model import packets as mqtt


def flawed_connects(name):
    def raw(protocol="MQTT", version=4, flags=2, tail=b""):
        return mqtt.frame(
            0x10, mqtt.string(protocol) + bytes([version, flags, 0, 0]) + mqtt.string(name) + tail
        )

    return [
        raw(version=6),
        raw(protocol="MQ"),
        raw(flags=3),
        raw(flags=2 + 8),
        raw(flags=2 + 4),
        raw(flags=2 + 4 + 24),
        raw(flags=2 + 128),
        raw(tail=b"?"),
        mqtt.frame(0x10),
        b"\x11" + raw()[1:],
        mqtt.connect(b"\xff"),
        mqtt.connect(name, password="alone"),
        mqtt.connect(name, will=mqtt.will("", "x")),
        mqtt.connect(name, will=mqtt.will("a/#", "x")),
        mqtt.connect(name, will=mqtt.will(b"\xff", "x")),
        mqtt.connect(name, properties=mqtt.receive_maximum(0)),
        mqtt.connect(name, properties=mqtt.topic_alias(1)),
        mqtt.connect(name, properties=2 * mqtt.session_expiry(1)),
        mqtt.connect(name, properties=b"\x15" + mqtt.string("SCRAM-SHA-1")),
        mqtt.publish("a", b"too early"),
        mqtt.PINGREQ,
    ]


@cache
def flawed_packets(v5):
    none = b"" if v5 else None
    bad_topics = ["", "a/+", "a#", b"\xff", "a\x00", "\x7f", "\uffff", "/" * 201]
    bad_filters = ["", "a/#/b", "a+", b"\xc0\x80", "/" * 201]
    flawed = [
        *(mqtt.publish(topic, b"x", properties=none) for topic in bad_topics),
        *(mqtt.subscribe(("b", 1), (bad, 0), properties=none) for bad in bad_filters),
        *(mqtt.unsubscribe("#", bad, properties=none) for bad in bad_filters),
        mqtt.publish("a", b"x", qos=3, properties=none),
        mqtt.publish("a", b"x", qos=1, packet_id=0, properties=none),
        mqtt.publish("a", b"x", dup=True, properties=none),
        mqtt.subscribe(properties=none),
        mqtt.subscribe(("a", 3), properties=none),
        mqtt.subscribe(("a", 0x30), properties=none),
        mqtt.subscribe(("a", 0), packet_id=0, properties=none),
        b"\x80" + mqtt.subscribe(("a", 0), properties=none)[1:],
        mqtt.unsubscribe(properties=none),
        mqtt.connect("again", properties=none),
        mqtt.ack(mqtt.PUBACK, 0),
        mqtt.ack(0x60, 1),
        mqtt.ack(0x41, 999),
        mqtt.ack(mqtt.PUBACK, 999, b"\x00\x00\x00"),
        mqtt.frame(mqtt.PUBLISH, b"\x00\x09a"),
        mqtt.frame(mqtt.PUBACK, b"\x01"),
        mqtt.frame(0x00),
        mqtt.frame(0xF0),
        b"\x30\xff\xff\xff\xff\x01",
    ]
    if v5:
        bad_properties = [
            mqtt.topic_alias(0),
            mqtt.topic_alias(11),
            mqtt.session_expiry(1),
            2 * mqtt.message_expiry(1),
            2 * mqtt.message_expiry(1) + b"\x02",
            mqtt.user_property(b"\xff", ""),
            mqtt.subscription_id(1),
        ]
        flawed += [mqtt.publish("a", b"x", properties=properties) for properties in bad_properties]
        flawed += [
            mqtt.subscribe(("a", 0), properties=properties)
            for properties in (mqtt.subscription_id(0), mqtt.topic_alias(1))
        ]
    return flawed
