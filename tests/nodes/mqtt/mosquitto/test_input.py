from hypothesis import given, settings
from hypothesis import strategies as st
from support.broker_model import packets as mqtt
from support.broker_model.conversation import conversation
from support.broker_model.model import Model

from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig


@st.composite
def damaged_streams(draw):
    """Draws a sound conversation with some damage, since noise alone hardly ever gets past the CONNECT."""
    packets = conversation(v5=draw(st.booleans()))
    noise = st.builds(mqtt.frame, st.integers(0, 255), st.binary(max_size=12)) | st.binary(max_size=30)
    for _ in range(draw(st.integers(1, 3))):
        index = draw(st.integers(0, len(packets) - 1))
        if packets[index] and draw(st.booleans()):
            damaged = bytearray(packets[index])
            damaged[draw(st.integers(0, min(len(damaged), 60) - 1))] = draw(st.integers(0, 255))
            packets[index] = bytes(damaged)
        else:
            packets.insert(index, draw(noise))
    return b"".join(packets)


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.lists(damaged_streams(), min_size=1, max_size=3))
def test_arbitrary_bytes_never_raise_or_harm_another_client(streams):
    model = Model(MosquittoConfig(max_inflight_messages=1, persistence=True, log_packets=True))
    bystander = model.client(mqtt.connect("bystander", keepalive=0), mqtt.subscribe(("#", 2)))
    for stream in streams:
        model.client(stream)
        model.run_until(model.now + 4)
    model.run_until(1000)
    assert bystander.exchange()[-1] == mqtt.PINGRESP
    model.stop()
    model.start()


def test_it_makes_no_difference_how_the_stream_is_cut():
    stream = b"".join(conversation(v5=True))
    whole, piecemeal = Model().open().send(stream), Model().open()
    assert len(whole) > 5
    assert [packet for byte in stream for packet in piecemeal.send(bytes([byte]))] == whole


def test_the_deepest_topic_allowed_is_routed_and_retained():
    topic = "/" * 200
    client = Model().client(mqtt.connect("thing"), mqtt.publish(topic, b"x", retain=True))
    assert client.send(mqtt.subscribe((topic, 0), ("#", 0)))[1:] == 2 * [
        mqtt.publish(topic, b"x", retain=True)
    ]
    assert client.send(mqtt.publish(topic, b"y")) == [mqtt.publish(topic, b"y")]


def test_what_is_left_out_is_refused_openly():
    model = Model()
    mqtt_3_1 = mqtt.frame(0x10, mqtt.string("MQIsdp") + b"\x03\x02\x00\x00" + mqtt.string("old"))
    assert model.open().send(mqtt_3_1) == [b"\x20\x02\x00\x01"]
