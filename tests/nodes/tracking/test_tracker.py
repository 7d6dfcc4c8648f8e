import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.broker_model import packets as mqtt
from support.runs import write_scenario
from support.tracking import BROKER, Bench
from websockets.extensions.permessage_deflate import PerMessageDeflate
from websockets.frames import Frame, Opcode

from motebed.errors import BadInput
from motebed.nodes.dissection.stream import Stream
from motebed.nodes.tracking.packets import Flags
from motebed.results.sightings import sight
from motebed.scenario.loader import load_study

WIRE = {"wire": True}
ACCEPTED, ACCEPTED_5 = mqtt.frame(mqtt.CONNACK, b"\0\0"), mqtt.frame(mqtt.CONNACK, b"\0\0\0")
GRANTED = mqtt.ack(0x90, 1, b"\x01")
UPGRADE = b"GET /mqtt HTTP/1.1\r\nUpgrade: websocket\r\nSec-WebSocket-Protocol: mqtt\r\n\r\n"


def client(bench, name):
    return bench.connect(name).send(mqtt.connect(name)).get(ACCEPTED)


def subscriber(bench, name="reader"):
    return client(bench, name).send(mqtt.subscribe(("#", 1))).get(GRANTED)


@given(st.binary(min_size=1, max_size=200), st.sampled_from([0, 2**32 - 50]), st.data())
def test_a_stream_comes_out_once_and_in_order_however_it_is_cut_and_repeated(data, first, choices):
    cuts = sorted({0, len(data), *choices.draw(st.lists(st.integers(0, len(data))))})
    pieces = [*zip(cuts, cuts[1:], strict=False)]  # noqa: RUF007
    pieces += choices.draw(st.lists(st.tuples(st.sampled_from(cuts), st.sampled_from(cuts))))
    stream, order = Stream(first), choices.draw(st.permutations(pieces))
    assert b"".join(stream.add((first + start) % 2**32, data[start:end]) for start, end in order) == data


def test_a_segment_that_tcp_sends_again_is_no_duplicate():
    bench = Bench(sensor=WIRE, reader=WIRE)
    reader, sensor, packet = subscriber(bench), client(bench, "sensor"), mqtt.publish("t", b"a")
    for connection, is_outgoing in ((sensor, True), (reader, False)):
        for _ in range(3):
            connection.segment(is_outgoing, packet, connection.seqs[is_outgoing])
    assert len(bench.finish().records("sent")) == 1
    assert bench.arrivals() == ["a"]


def test_topic_aliases_stand_for_their_topics_in_each_direction():
    bench = Bench(sensor=WIRE, reader=WIRE)
    reader = bench.connect("reader").send(mqtt.connect("r", properties=b"")).get(ACCEPTED_5)
    sensor = bench.connect("sensor").send(mqtt.connect("s", properties=b"")).get(ACCEPTED_5)
    for topic, payload in (("first", b"a"), ("", b"b"), ("second", b"c"), ("", b"d")):
        sensor.send(
            mqtt.publish(topic, payload, properties=mqtt.user_property("k", "v") + mqtt.topic_alias(1))
        )
        reader.get(mqtt.publish(topic, payload, properties=mqtt.subscription_id(300) + mqtt.topic_alias(9)))
    assert [sent["topic"] for sent in bench.finish().records("sent")] == [
        "first",
        "first",
        "second",
        "second",
    ]
    assert bench.arrivals() == list("abcd")


@pytest.mark.parametrize("is_compressed", [False, True])
def test_mqtt_in_a_websocket_whose_frames_cut_across_packets(is_compressed):
    bench, extensions = Bench(sensor=WIRE), [PerMessageDeflate(False, False, 15, 15)] if is_compressed else []
    sensor = bench.connect("sensor").send(UPGRADE[:20]).send(UPGRADE[20:]).get(b"HTTP/1.1 101 OK\r\n\r\n")
    content = mqtt.connect("sensor") + mqtt.publish("t", b"a" * 300) + mqtt.publish("t", b"b")
    for part in (content[:5], content[5:200], content[200:]):
        framed = Frame(Opcode.BINARY, part).serialize(mask=True, extensions=extensions)
        sensor.send(framed[:3]).send(framed[3:], Frame(Opcode.PING, b"?").serialize(mask=True))
    assert [sent["name"][0] for sent in bench.finish().records("sent")] == ["a", "b"]


def test_a_refusal_is_no_acknowledgement():
    bench = Bench(sensor=WIRE)
    sensor = bench.connect("sensor").send(mqtt.connect("s", properties=b"")).get(ACCEPTED_5)
    sensor.send(mqtt.publish("t", b"a", qos=2, properties=b"")).get(mqtt.ack(mqtt.PUBREC, 1, b"\x97"))
    sensor.get(mqtt.ack(mqtt.PUBCOMP, 1))
    assert bench.finish().records("acknowledged") == []
    assert [dropped["cause"] for dropped in bench.records("dropped")] == ["refused"]


def test_a_program_that_publishes_again_on_a_new_connection_sends_no_new_message():
    bench = Bench(sensor={"json": "seq"})
    client(bench, "sensor").send(mqtt.publish("t", b'{"seq": 1, "try": 1}', qos=1, packet_id=7)).reset()
    client(bench, "sensor").send(mqtt.publish("t", b'{"seq": 1, "try": 2}', qos=1)).get(
        mqtt.ack(mqtt.PUBACK, 1)
    )
    counts = [len(bench.records(event)) for event in ("sent", "retransmitted", "acknowledged")]
    assert counts == [1, 1, 1]


def test_a_redelivery_of_a_repeated_payload_fills_no_other_message_s_place():
    bench = Bench(sensor=WIRE, reader=WIRE)
    reader, sensor = subscriber(bench), client(bench, "sensor")
    sensor.send(mqtt.publish("t", b"on"), mqtt.publish("t", b"on"))
    reader.get(mqtt.publish("t", b"on", qos=1), mqtt.publish("t", b"on", qos=1, dup=True))
    assert [arrival["id"] for arrival in bench.finish().records("received")] == ["sensor/1", "sensor/1"]


def test_a_message_at_qos_2_arrives_once_and_only_when_it_is_released():
    bench = Bench(sensor=WIRE, reader=WIRE)
    reader = subscriber(bench)
    client(bench, "sensor").send(mqtt.publish("t", b"a"), mqtt.publish("t", b"b"))
    reader.get(
        mqtt.publish("t", b"a", qos=2), mqtt.publish("t", b"a", qos=2, dup=True), mqtt.ack(mqtt.PUBREL, 1)
    )
    reader.get(mqtt.publish("t", b"b", qos=2, packet_id=2))
    assert bench.finish().arrivals() == ["a"]


def test_a_subscription_that_is_never_answered_is_wanted_all_the_same():
    bench = Bench(reader=WIRE)
    client(bench, "reader").send(mqtt.subscribe(("a/#", 1)))
    assert [wants["topic"] for wants in bench.finish().records("wants")] == ["a/#"]


def test_a_message_that_is_first_sent_in_the_drain_is_not_counted():
    bench = Bench(duration=0.5, sensor=WIRE, reader=WIRE)
    reader = subscriber(bench)
    client(bench, "sensor").send(mqtt.publish("t", b"late"))
    reader.get(mqtt.publish("t", b"late"))
    assert [bench.finish().records(event) for event in ("sent", "received", "untracked")] == [[], [], []]


def test_a_message_may_be_printed_long_after_it_has_arrived():
    bench = Bench(sensor={"sent": "(.*)", "to": "reader"}, reader={"received": "(.*)"})
    bench.printed("reader", "received", "7")
    bench.now += 30
    bench.printed("sensor", "sent", "7")
    bench.printed("reader", "received", "8")
    assert bench.finish().arrivals() == ["7"]
    assert bench.records("sent")[0]["t"] == bench.records("received")[0]["t"]
    assert [stray["text"] for stray in bench.records("untracked")] == ["8"]


def test_two_senders_with_the_same_ids_are_told_apart_by_topic():
    sender = {"sent": "(.*)", "to": "broker", "topic": "farm/{name}"}
    bench = Bench(a=sender, b=sender, reader={"received": "(.*)", "broker": "broker", "subscribe": "#"})
    for name in "ab":
        bench.printed(name, "sent", "1")
    for _ in range(2):
        bench.printed("reader", "received", "1", "farm/b")
    assert [arrival["id"] for arrival in bench.finish().records("received")] == ["b/1", "b/1"]
    assert bench.notices == []


def hung(bench):
    subscriber(bench, "it").get(mqtt.publish("t", b"a", qos=1))
    bench.now += 5


def printing_other_ids(bench):
    client(bench, "it").send(mqtt.publish("t", b'{"seq": 1}'))
    bench.printed("it", "sent", "one")


@pytest.mark.parametrize(
    ("track", "act", "said"),
    [
        (WIRE, lambda bench: bench.connect("it").send(b"\x16\x03\x01\x02\x00"), "it is encrypted"),
        (
            WIRE,
            lambda bench: bench.packet("it", "udp", True, "10.0.0.1", 5684, 9, b"\x16\xfe\xfd"),
            "encrypted",
        ),
        (WIRE, lambda bench: client(bench, "it").send(b"\x30\x02\x00\x09"), "shorter than its fields"),
        (WIRE, lambda bench: client(bench, "it"), "was not seen to send, subscribe to or get anything"),
        (WIRE, hung, "may not have read what reached it"),
        ({"sent": "(x)", "to": "broker"}, lambda bench: None, "no line of it matched"),
        ({"received": "(x)"}, lambda bench: None, "Check its pattern"),
        (
            {"sent": "(x)", "to": "broker", "json": "seq", "wire": True},
            printing_other_ids,
            "no id that it printed",
        ),
    ],
)
def test_what_cannot_be_followed_puts_the_run_in_doubt(track, act, said):
    bench = Bench(it=track)
    act(bench)
    assert said in bench.finish().doubts[0]


@pytest.mark.parametrize(
    ("payload", "field", "value"),
    [
        (b'{"seq": 17}', "seq", "17"),
        (b' {"seq": "a b"}\n', "seq", "a b"),
        (b'{"meta": {"ids": [4, 5]}}', "meta.ids.1", "5"),
        (b'{"a.b": 0}', "a.b", "0"),
        (b'{"seq": null}', "seq", None),
        (b'{"seq": 1', "seq", None),
        (b"[" * 100_000, "0", None),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_field_of_a_payload(payload, field, value):
    assert sight(payload, [field]).values.get(field) == value


@pytest.mark.parametrize(
    ("track", "said"),
    [
        ("yes", "write `track: wire`"),
        ("{sent: 'sent', to: broker}", "needs a group in brackets"),
        ("{sent: '(', to: broker}", "not a regular expression"),
        ("{sent: '(.)'}", "`sent` needs `to`"),
        ("{sent: '(.)', to: brokr}", "Did you mean 'broker'?"),
        ("{sent: '(.)', to: broker}", "is a broker, where messages need a topic"),
        ("{sent: '(.)', to: reader, topic: t}", "is no broker"),
        ("{received: '(.)', topic: t}", "names its topics in `subscribe`"),
        ("{received: '(.)', broker: broker}", "`broker` needs `subscribe`"),
        ("{received: '(.)', broker: reader, subscribe: t}", "is no broker"),
        ("{wire: false}", "give a pattern"),
    ],
)
def test_a_wrong_track_is_refused_with_its_line(track, said, tmp_path):
    nodes = "  broker: {role: mqtt.broker}\n  reader: {role: mqtt.subscriber, broker: broker, topic: t}\n"
    scenario = f"duration: 1s\nnodes:\n{nodes}  it: {{role: command, command: it, track: {track}}}"
    with pytest.raises(BadInput) as refusal:
        load_study(write_scenario(tmp_path, scenario))
    assert said in refusal.value.cause
    assert refusal.value.place.line == 5


def test_two_senders_with_the_same_ids_are_told_apart_by_the_rest_of_the_payload():
    bench = Bench(far={"json": "seq"}, near={"json": "seq"}, reader=WIRE)
    reader = subscriber(bench)
    for name in ("far", "near"):
        client(bench, name).send(packet := mqtt.publish("t", b'{"seq": 1, "by": "%s"}' % name.encode()))
    reader.get(packet)
    assert [arrival["id"] for arrival in bench.finish().records("received")] == ["near/1"]
    assert bench.doubts == []


@pytest.mark.parametrize(("arrivals", "doubts"), [(1, 1), (2, 0)])
def test_a_loss_that_may_be_either_sender_s_is_blamed_on_neither(arrivals, doubts):
    bench = Bench(a=WIRE, b=WIRE, reader=WIRE)
    reader = subscriber(bench)
    for name in "ab":
        client(bench, name).send(mqtt.publish("t", b"on"))
    reader.get(*[mqtt.publish("t", b"on")] * arrivals)
    assert sum("nothing shows whose" in doubt for doubt in bench.finish().doubts) == doubts


def test_a_node_wants_a_topic_until_its_last_client_unsubscribes():
    bench = Bench(reader=WIRE)
    clients = [bench.connect("reader").send(mqtt.connect(name)).get(ACCEPTED) for name in "ab"]
    for each in clients:
        each.send(mqtt.subscribe(("#", 1))).get(GRANTED)
    for ended, each in enumerate(clients):
        each.send(mqtt.frame(0xA2, b"\0\2\0\1#"))
        assert len(bench.records("unwants")) == ended


@pytest.mark.parametrize(
    ("answer", "words"), [(Flags.RST, "was refused a"), (Flags.SYN, "had to wait for a")]
)
def test_a_sender_that_could_not_connect_is_said_to_be_undercounted(answer, words):
    bench = Bench(sensor=WIRE)
    client(bench, "sensor").send(mqtt.publish("t", b"a"), mqtt.frame(0xE0, b""))
    for flags in (Flags.SYN, answer):
        bench.packet("sensor", "tcp", flags == Flags.SYN, BROKER, 1883, 999, b"", 1, int(flags))
    [notice] = bench.finish().notices
    assert notice.startswith(f"sensor {words} connection. What its library dropped")


@pytest.mark.parametrize(("options", "expected"), [(0x01, 1), (0x05, 0)])
def test_no_local_leaves_a_client_s_own_messages_out(options, expected):
    bench = Bench(both=WIRE)
    both = bench.connect("both").send(mqtt.connect("b", properties=b"")).get(ACCEPTED_5)
    both.send(mqtt.frame(0x82, b"\0\1\0\0\1#" + bytes([options]))).get(mqtt.ack(0x90, 1, b"\0\1"))
    both.send(mqtt.publish("t", b"a", properties=b""))
    assert bench.finish().tally().total().expected == expected


def coap(kind, code, mid, payload=b""):
    return bytes([0x41 | kind << 4, code, 0, mid, 7]) + (b"\xff" + payload if payload else b"")


@pytest.mark.parametrize(("answer", "arrivals"), [(0x44, ["v"]), (0x84, []), (None, ["v"])])
def test_an_unconfirmed_coap_request_arrives_unless_it_is_refused(answer, arrivals):
    bench, request = Bench(device=WIRE, server=WIRE), coap(1, 3, 1, b"v")
    bench.packet("device", "udp", True, "10.0.0.3", 5683, 999, request)
    bench.packet("server", "udp", False, "10.0.0.2", 999, 5683, request)
    if answer:
        bench.packet("server", "udp", True, "10.0.0.2", 999, 5683, coap(1, answer, 2))
    assert bench.finish().arrivals() == arrivals


def test_a_coap_request_is_its_own_sender_s_though_another_sent_the_same():
    bench, request = Bench(a=WIRE, b=WIRE, server=WIRE), coap(1, 3, 1, b"v")
    for name in "ab":
        bench.packet(name, "udp", True, "10.0.0.4", 5683, 999, request)
    bench.packet("server", "udp", False, "10.0.0.3", 999, 5683, request)
    assert [arrival["id"] for arrival in bench.finish().records("received")] == ["b/1"]
