"""Plays seeded client scripts.

A script reacts to what it receives, so brokers that agree get the same one.
"""

import random
import re
from collections import defaultdict
from dataclasses import dataclass, field

from support.broker_model import packets as mqtt
from support.broker_model.flaws import flawed_connects, flawed_packets

from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig

STEPS = 200
CLIENT_IDS = ["ann", "bob", "cy", "d\u00e9e"]
TOPICS = ["a", "a/b", "a/b", "a/c", "a/b/c", "b", "/a", "a/", "a//c", "$x/b", "$SYS/b"]
FILTERS = [*TOPICS, "#", "#", "a/#", "a/+", "+", "+/+", "+/b/#", "+/#", "/#", "a/+/c", "$x/#", "$SYS/+"]
FORWARDED = [
    b"\x01\x01",
    b"\x03" + mqtt.string("text/plain"),
    b"\x08" + mqtt.string("reply/here"),
    b"\x09" + mqtt.string(b"\x00\xff"),
    mqtt.user_property("unit", "K"),
    mqtt.user_property("unit", ""),
    # The real clock runs while a script plays, so the last byte of this one is masked.
    mqtt.message_expiry(0x0A0B0CFF),
]
AUTO_ID = "auto-[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}"


def config_for(seed, portable=False):
    rng = random.Random(f"config {seed}")
    return MosquittoConfig(
        users={"ann": "secret"} if rng.random() < 0.25 else {},
        allow_anonymous=rng.random() < 0.93,
        max_inflight_messages=20 if portable else rng.choice([0, 1, 2, 3, 20]),
        max_queued_messages=1000 if portable else rng.choice([0, 1, 2, 5, 1000]),
        persistence=not portable and rng.random() < 0.5,
        log_packets=rng.random() < 0.8,
    )


@dataclass
class Actor:
    link: object
    v5: bool
    withholds: bool
    client_id: str
    owed: list = field(default_factory=list)
    repeatable: list = field(default_factory=list)


class Script:
    """Plays random moves of a few clients against a broker.

    A `portable` script keeps to what the standard settles, which every release of Mosquitto should share:
    no full window or queue, overlapping or repeated subscription, take-over, restart or bad input.
    """

    def __init__(self, seed, broker, portable=False):
        self.rng, self.broker, self.portable = random.Random(seed), broker, portable
        self.actors, self.transcript = {}, []
        self._serial, self._unreleased = 0, defaultdict(set)

    def play(self):
        """Returns (client, what it sent, what it received, whether it was cut off) for each exchange."""
        moves = {self.publish: 40, self.subscribe: 14, self.unsubscribe: 3, self.acknowledge: 16}
        moves |= {self.drop: 2, self.disconnect: 2}
        if not self.portable:
            moves |= {self.connect: 2, self.repeat: 1, self.stray_ack: 0.5, self.misbehave: 1}
            moves |= {self.restart: 0.5}
        for _ in range(STEPS):
            name = self.rng.choice(CLIENT_IDS)
            move = self.rng.choices(list(moves), list(moves.values()))[0]
            if name in self.actors:
                move(name)
            elif self.chance(0.35):
                self.connect(name)
            self.settle()
        self.stop()
        return self.transcript

    def chance(self, probability):
        return self.rng.random() < probability

    def quirk(self, probability):
        return not self.portable and self.chance(probability)

    def properties(self, v5, choices):
        chosen = [choice for choice in choices if self.chance(0.25)]
        self.rng.shuffle(chosen)
        return b"".join(chosen) if v5 else None

    def topic(self):
        return self.rng.choice(TOPICS[:-1] if self.portable else TOPICS)

    def payload(self):
        self._serial += 1
        return b"" if self.quirk(0.08) else b"%d" % self._serial + b"." * self.rng.choice([0, 0, 0, 150])

    def connect(self, name):
        rng = self.rng
        v5 = name < "c" if self.portable else self.chance(0.5)
        options = [mqtt.user_property("k", "v")]
        if not self.portable:
            options += [mqtt.receive_maximum(rng.choice([1, 2, 4, 100])), mqtt.maximum_packet_size(170)]
        properties = self.properties(v5, options)
        if v5 and self.chance(0.7):
            properties += mqtt.session_expiry(rng.choice([0, 9000, 9000, 0xFFFFFFFF]))
        will = (0, b"")
        # Later releases send a client its own will. Only ann's portable subscription matches "b".
        if self.chance(0.4) and not (self.portable and name == "ann"):
            # Delays lie far apart, so that their order does not hang on the real clock.
            delays = [] if self.portable else [mqtt.will_delay(1000 * (len(self.transcript) + 1))]
            will_properties = self.properties(v5, [] if self.portable else FORWARDED + delays)
            topic = "b" if self.portable else self.topic()
            will = mqtt.will(topic, self.payload(), rng.randrange(3), self.quirk(0.3), will_properties)
        user, password = rng.choices(
            [(None, None), ("ann", "secret"), ("ann", "wrong"), ("eve", "secret"), ("ann", None)],
            [10, 10, 1, 1, 1],
        )[0]
        keepalive = 600 if self.portable else rng.choice([0, 600, 65535])
        client_id = "" if self.quirk(0.04) else name
        packet = mqtt.connect(client_id, self.chance(0.25), keepalive, properties, will, user, password)
        if self.quirk(0.03):
            packet = rng.choice(flawed_connects(name))
        if name in self.actors:
            self.actors[f"{name} before {len(self.transcript)}"] = self.actors.pop(name)
        self.actors[name] = Actor(self.broker.open(), v5, self.quirk(0.5), client_id)
        self.exchange(name, packet)

    def subscribe(self, name):
        rng, v5 = self.rng, self.actors[name].v5
        requests = []
        for _ in range(1 if self.portable else rng.choice([1, 1, 2, 3])):
            options = rng.choice([0, 1, 1, 2, 2])
            if v5 and not self.portable:
                no_local = 4 if self.chance(0.2) else 0
                retain_as_published = 8 if self.chance(0.3) else 0
                options += no_local + retain_as_published + 16 * rng.choice([0, 0, 1, 2])
            requests.append((self.topic_filter(name), options))
        properties = self.properties(v5, [mqtt.subscription_id(rng.choice([1, 7, 300_000]))])
        self.exchange(name, mqtt.subscribe(*requests, packet_id=rng.randint(1, 999), properties=properties))

    def topic_filter(self, name):
        if self.portable:
            return dict(zip(CLIENT_IDS, ["#", "a/+", "+/b/#", "a/#"], strict=True))[name]
        chosen = self.rng.choice(FILTERS)
        is_shared = chosen[0] != "$" and self.rng.random() < 0.2
        return f"$share/{self.rng.choice('gh')}/{chosen}" if is_shared else chosen

    def unsubscribe(self, name):
        filters = [self.topic_filter(name) for _ in range(self.rng.randint(1, 3))]
        self.exchange(name, mqtt.unsubscribe(*filters, properties=self.properties(self.actors[name].v5, [])))

    def publish(self, name):
        actor, topic, qos = self.actors[name], self.topic(), self.rng.randrange(3)
        properties = self.properties(actor.v5, FORWARDED)
        if actor.v5 and self.quirk(0.15):
            properties += mqtt.topic_alias(self.rng.choice([1, 1, 1, 10]))
            topic = "" if self.chance(0.3) else topic
        packet_id = self.rng.randint(1, 30)
        retain = self.chance(0.25) and (not self.portable or topic == "a/b")
        packet = mqtt.publish(topic, self.payload(), qos, packet_id, retain, properties=properties)
        if qos == 2:
            actor.repeatable = [*actor.repeatable[-2:], packet]
        self.exchange(name, packet)

    def repeat(self, name):
        if earlier := self.actors[name].repeatable:
            packet = self.rng.choice(earlier)
            for _ in range(self.rng.randint(1, 2)):
                if name in self.actors:
                    self.exchange(name, bytes([packet[0] | 8]) + packet[1:])

    def acknowledge(self, name):
        actor = self.actors[name]
        if actor.owed:
            first, packet_id = actor.owed.pop(self.rng.randrange(len(actor.owed)) if self.chance(0.3) else 0)
            refusal = actor.v5 and first in (mqtt.PUBACK, mqtt.PUBREC) and self.quirk(0.1)
            tail = self.rng.choice([b"\x80", b"\x97\x00"]) if refusal else b""
            self.exchange(name, mqtt.ack(first, packet_id, tail))

    def stray_ack(self, name):
        first = self.rng.choice([mqtt.PUBACK, mqtt.PUBREC, mqtt.PUBREL, mqtt.PUBCOMP])
        self.exchange(name, mqtt.ack(first, self.rng.randint(1, 12)))

    def misbehave(self, name):
        self.exchange(name, self.rng.choice(flawed_packets(self.actors[name].v5)))

    def disconnect(self, name):
        packet = mqtt.disconnect()
        if self.actors[name].v5 and self.quirk(0.6):
            expiry = mqtt.session_expiry(self.rng.choice([0, 9000]))
            packet = mqtt.disconnect(self.rng.choice([0, 4]), self.rng.choice([None, b"", expiry]))
        self.exchange(name, packet)

    def drop(self, name):
        self.record(name, "drop", self.actors[name].link.drop())

    def restart(self, _):
        # Not modelled: a restart while a client has more QoS 2 messages unreleased than the window holds.
        if 0 < self.broker.config.max_inflight_messages < max(map(len, self._unreleased.values()), default=0):
            return
        self.stop()
        self.broker.start()

    def stop(self):
        while self.portable and self.actors:
            self.disconnect(next(iter(self.actors)))
        # Mosquitto can miss a SIGTERM just after it says "running". Any answer shows it is past that.
        self.broker.open().exchange()
        self.broker.stop()
        for name in list(self.actors):
            self.exchange(name)

    def settle(self):
        """Collects what everyone was sent, until those who acknowledge at once have no more to say."""
        while True:
            for name in list(self.actors):
                self.exchange(name)
            prompt = [name for name, actor in self.actors.items() if actor.owed and not actor.withholds]
            if not prompt:
                return
            self.acknowledge(prompt[0])

    def exchange(self, name, data=b""):
        self.record(name, data, self.actors[name].link.exchange(data))

    def record(self, name, sent, received):
        actor = self.actors[name]
        for packet in received:
            if answer := _answer_to(packet[0]):
                actor.owed.append((answer, mqtt.packet_id_of(packet)))
            if packet[0] == mqtt.PUBREC:
                self._unreleased[actor.client_id].add(mqtt.packet_id_of(packet))
            elif packet[0] == mqtt.PUBCOMP:
                self._unreleased[actor.client_id].discard(mqtt.packet_id_of(packet))
        if actor.link.closed:
            del self.actors[name]
        if sent or received != [mqtt.PINGRESP]:
            self.transcript.append((name, sent, [_masked(packet) for packet in received], actor.link.closed))


def _answer_to(first):
    if first & 0xF0 == mqtt.PUBLISH:
        return [None, mqtt.PUBACK, mqtt.PUBREC][first >> 1 & 3]
    return {mqtt.PUBREC: mqtt.PUBREL, mqtt.PUBREL: mqtt.PUBCOMP}.get(first)


def _masked(packet):
    packet = re.sub(rb"(?s)(\x02\x0a\x0b\x0c).", rb"\1?", packet)
    return re.sub(AUTO_ID.encode(), b"auto", packet)


def comparable(log):
    """Returns the log less ports, made-up ids, the lines of start-up, and complaints about root and epoll."""
    lines, starting = [], False
    for line in log:
        if line.startswith("mosquitto version") and not line.endswith("terminating"):
            starting = line.endswith("starting")
        elif not starting and not re.search("be run as root|^Error in epoll", line):
            line = re.sub(r"(127\.0\.0\.1:|on port )\d+", r"\1PORT", line)
            lines.append(re.sub(AUTO_ID, "auto", line))
    return lines
