"""Builds one client's packets, which use most of what a broker reads."""

from support.broker_model import packets as mqtt


def conversation(v5):
    def only_v5(properties):
        return properties if v5 else None

    will = mqtt.will("gone", "bye", 1, True, only_v5(mqtt.will_delay(3)))
    decorated = mqtt.topic_alias(1) + mqtt.user_property("k", "v") + mqtt.message_expiry(2)
    return [
        mqtt.connect("thing", False, 5, only_v5(mqtt.session_expiry(9)), will, "ann", "secret"),
        mqtt.subscribe(("a/#", 2), ("+/b", 1), properties=only_v5(mqtt.subscription_id(300))),
        mqtt.publish("a/b", 200 * b"x", qos=2, retain=True, properties=only_v5(decorated)),
        *(mqtt.ack(first, 1) for first in (mqtt.PUBREL, mqtt.PUBREC, mqtt.PUBCOMP, mqtt.PUBACK)),
        mqtt.unsubscribe("a/#", properties=only_v5(b"")),
        mqtt.disconnect(),
    ]
