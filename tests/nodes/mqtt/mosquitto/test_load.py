import gc
import sys

from support.broker_model import packets as mqtt
from support.broker_model.model import Model

from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig


def lines_run_by_one_visit(crowd):
    model, lines = Model(), 0
    for number in range(crowd):
        model.client(mqtt.connect(f"c{number}"), mqtt.subscribe((f"things/{number}/#", 1)))

    def count(_frame, event, _argument):
        nonlocal lines
        lines += event == "line"
        return count

    # Otherwise the finalizers of what earlier tests left may run, and be counted.
    gc.collect()
    previous = sys.gettrace()
    sys.settrace(count)
    try:
        model.run_until(30)
        model.client(mqtt.connect("c1"), mqtt.publish("things/2/x", b"x", qos=1), mqtt.disconnect())
    finally:
        sys.settrace(previous)
    return lines


def test_the_work_for_one_client_does_not_grow_with_the_others():
    assert 0 < lines_run_by_one_visit(crowd=2000) == lines_run_by_one_visit(crowd=5)


def test_a_subscriber_that_stops_reading_loses_qos_0_beyond_the_queue_limit():
    model = Model(MosquittoConfig(max_queued_messages=3))
    slow = model.client(mqtt.connect("slow"), mqtt.subscribe(("a", 0)))
    messages = [mqtt.publish("a", b"%d" % number) for number in range(6)]
    slow.connection.pause()
    model.client(mqtt.connect("thing"), *messages)
    assert slow.read() == []
    slow.connection.resume()
    assert slow.read() == messages[:3]
    assert model.log.count("Outgoing messages are being dropped for client slow.") == 1


def test_qos_1_that_a_congested_connection_lost_comes_with_the_next():
    model, hello = Model(MosquittoConfig(max_queued_messages=1)), mqtt.connect("slow", clean=False)
    slow = model.client(hello, mqtt.subscribe(("a", 1)))
    slow.connection.pause()
    model.client(mqtt.connect("thing"), mqtt.publish("a", b"first"), mqtt.publish("a", b"second", qos=1))
    slow.connection.resume()
    assert slow.read() == [mqtt.publish("a", b"first")]
    assert model.log[-1] == "Outgoing messages are being dropped for client slow."
    assert model.open().send(hello)[1:] == [mqtt.publish("a", b"second", qos=1, dup=True)]
