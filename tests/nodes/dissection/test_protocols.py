import dns.message
import dns.rrset
import pytest
from support.broker_model import packets as mqtt
from support.dissected import Wire, fields_of, stamped
from websockets.extensions.permessage_deflate import PerMessageDeflate
from websockets.frames import Frame, Opcode

from motebed.nodes.coap import message as coap
from motebed.nodes.mqtt.service_client import SERVICE_USER
from motebed.nodes.mqttsn import packets as sn
from motebed.nodes.mqttsn.settings import GatewaySettings
from motebed.nodes.tracking.settings import Trackable
from motebed.results.ledger_reader import Record

UPGRADE = b"Upgrade: websocket\r\nConnection: Upgrade\r\n\r\n"


def mqtt_connection(wire=None, properties=None, **options):
    connection = (wire or Wire()).connect(**options)
    connection.send(mqtt.connect("c", properties=properties))
    return connection


def websocket():
    connection = Wire().connect()
    assert connection.send(b"GET /ws HTTP/1.1\r\n" + UPGRADE).label == "GET /ws (WebSocket)"
    connection.get(b"HTTP/1.1 101 Switching Protocols\r\n" + UPGRADE)
    return connection


def test_connect_shows_its_will_its_properties_and_its_password():
    will = mqtt.will("status/c", "gone", qos=1, retain=True, properties=mqtt.will_delay(5))
    packet = mqtt.connect("c", False, 30, mqtt.session_expiry(9), will, "ann", "secret")
    connect = Wire().connect().send(packet)
    assert (connect.protocol, connect.label) == ("MQTT", "CONNECT c will")
    assert fields_of(connect) == {
        "Protocol name": "MQTT",
        "Version": "5",
        "Client id": "c",
        "Clean start": "no",
        "Keep alive": "30 s",
        "Session Expiry Interval": "9",
        "Will topic": "status/c",
        "Will payload": "gone",
        "Will QoS": "1",
        "Will retain": "yes",
        "Will: Will Delay Interval": "5",
        "User name": "ann",
        "Password": "secret",
    }


def test_a_bridge_of_mqtt_3_1_is_recognised_though_its_first_bytes_come_alone():
    packet = mqtt.frame(0x10, mqtt.string("MQIsdp") + b"\x83\x02\0\0" + mqtt.string("old"))
    connection = Wire().connect()
    connection.send(packet[:3])
    assert fields_of(connection.send(packet[3:]))["Version"] == "3.1, as a bridge"


@pytest.mark.parametrize("is_websocket", [False, True])
def test_the_controllers_password_is_not_shown(is_websocket):
    packet = mqtt.connect("c", user=SERVICE_USER, password="hush")
    framed = Frame(Opcode.BINARY, packet).serialize(mask=True)
    connect = websocket().send(framed) if is_websocket else Wire().connect().send(packet)
    assert fields_of(connect)["Password"] == "(not shown)"
    shown = repr([unit.fields() for unit in connect.units]) + repr(connect.headers())
    assert "hush" not in shown
    assert b"hush".hex(" ") not in shown


@pytest.mark.parametrize(
    ("properties", "packet", "label"),
    [
        (None, b"\x20\x02\x00\x04", "CONNACK refused: Bad user name or password"),
        (b"", b"\x20\x03\x00\x87\x00", "CONNACK refused: Not authorized"),
        (None, b"\x20\x02\x01\x00", "CONNACK session present"),
        (None, mqtt.publish("a/b", b"", qos=1, retain=True), "PUBLISH a/b QoS 1 retained"),
        (None, mqtt.publish("a\n\x1b", b""), r"PUBLISH a\n\x1b QoS 0"),
        (None, mqtt.publish("x" * 999, b""), f"PUBLISH {'x' * 60}… QoS 0"),
        (b"", mqtt.ack(0x40, 3, b"\x10"), "PUBACK id 3 No matching subscribers"),
        (None, mqtt.ack(0x50, 3), "PUBREC id 3"),
        (None, mqtt.subscribe(("a", 1), ("b/#", 1)), "SUBSCRIBE a, b/# QoS 1"),
        (None, mqtt.ack(0x90, 1, b"\x80"), "SUBACK id 1 refused"),
        (b"", mqtt.unsubscribe("a", properties=b""), "UNSUBSCRIBE a"),
        (b"", mqtt.ack(0xB0, 2, b"\x00\x11"), "UNSUBACK id 2"),
        (None, b"\xd0\x00", "PINGRESP"),
        (b"", mqtt.disconnect(0x8E), "DISCONNECT Session taken over"),
        (b"", b"\xf0\x02\x18\x00", "AUTH Continue authentication"),
        (None, b"\x32\x02\x00\x09", "unreadable MQTT"),
    ],
)
def test_mqtt_labels(properties, packet, label):
    connection = mqtt_connection(properties=properties)
    decoded = connection.get(packet)
    assert decoded.label == label
    assert fields_of(decoded)
    assert connection.get(b"\xd0\x00").label == "PINGRESP"


@pytest.mark.parametrize(
    ("payload", "shown"),
    [
        (stamped(17), "message client/17"),
        ("21 °C\n".encode(), r"21 °C\n"),
        (b"\x00\xff", "00 ff"),
        (b"a" * 999, "a" * 300 + "…"),
    ],
)
def test_a_payload_is_shown_as_what_it_is(payload, shown):
    assert fields_of(mqtt_connection().send(mqtt.publish("t", payload)))["Payload"] == shown


def test_a_topic_alias_keeps_the_meaning_that_it_had():
    connection, alias = mqtt_connection(properties=b""), mqtt.topic_alias(1) + mqtt.user_property("k", "v")
    sent = [connection.send(mqtt.publish(topic, b"", properties=alias)) for topic in ("a", "", "b", "")]
    assert [fields_of(each)["Topic"] for each in sent] == ["a", "a", "b", "b"]
    assert fields_of(sent[0])["User Property"] == "k = v"


def test_each_step_of_qos_2_answers_its_message_across_connections():
    wire = Wire()
    first = mqtt_connection(wire)
    first.send(mqtt.publish("t", stamped(1), qos=2, packet_id=5))
    first.get(mqtt.publish("t", stamped(2), qos=1, packet_id=5))
    steps = [first.get(mqtt.ack(0x50, 5)), first.send(mqtt.ack(0x62, 5))]
    second = mqtt_connection(wire, port=40001)
    steps += [second.send(mqtt.ack(0x62, 5)), second.get(mqtt.ack(0x70, 5)), second.send(mqtt.ack(0x40, 5))]
    assert [each.answers for each in steps] == [["client/1"]] * 4 + [["client/2"]]
    assert [each.is_retransmission for each in steps] == [False, False, True, False, False]
    assert not steps[2].is_resent_by_tcp


@pytest.mark.parametrize("is_deflated", [False, True])
def test_mqtt_inside_a_websocket(is_deflated):
    connection, extensions = websocket(), [PerMessageDeflate(False, False, 15, 15)] * is_deflated

    def framed(data):
        return Frame(Opcode.BINARY, data).serialize(mask=True, extensions=extensions)

    connect = connection.send(framed(mqtt.connect("c")))
    assert (connect.protocol, connect.label) == ("MQTT", "CONNECT c")
    assert [unit.kind for unit in connect.units] == ["CONNECT", "BINARY"]
    long = framed(mqtt.publish("t", stamped(1) + bytes(range(256)) * 9, qos=1))
    parts = [connection.send(long[:201]), connection.send(long[201:])]
    assert [each.label for each in parts] == ["PUBLISH t QoS 1 (part)", "PUBLISH t QoS 1"]
    assert [each.carries for each in parts] == [["client/1"]] * 2
    assert connection.get(Frame(Opcode.BINARY, mqtt.ack(0x40, 1)).serialize(mask=False)).answers == [
        "client/1"
    ]


def test_websocket_frames():
    connection = websocket()
    frames = [
        Frame(Opcode.BINARY, stamped(1), fin=False),
        Frame(Opcode.PING, b""),
        Frame(Opcode.CONT, b"." * 70000),
        Frame(Opcode.TEXT, b"hello"),
        Frame(Opcode.CLOSE, b"\x03\xe8"),
    ]
    wire = b"".join(frame.serialize(mask=True) for frame in frames)
    units = [unit for at in range(0, len(wire), 29) for unit in connection.send(wire[at : at + 29]).units]
    assert [(unit.label, unit.carries) for unit in units] == [
        ("BINARY 20 bytes", ["client/1"]),
        ("PING", []),
        ("CONTINUATION 70000 bytes", ["client/1"]),
        ("TEXT 5 bytes", []),
        ("CLOSE 1000", []),
    ]
    assert dict(units[3].fields())["Payload"] == "hello"


def test_http_answers_in_order():
    connection = Wire().connect()
    posts = [b"POST /data HTTP/1.1\r\nContent-Length: 20\r\n\r\n" + stamped(n) for n in (1, 2)]
    sent = connection.send(posts[0], b"HEAD / HTTP/1.1\r\n\r\n", posts[1])
    assert sent.label == "POST /data + HEAD / + POST /data"
    answers = [
        connection.get(b"HTTP/1.1 100 Continue\r\n\r\n"),
        connection.get(b"HTTP/1.1 204 No Content\r\n\r\n"),
        connection.get(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n"),
        connection.get(b"HTTP/1.0 500 Oops\r\n\r\nuntil"),
        connection.get(b" the end"),
    ]
    assert [(each.label, each.answers) for each in answers] == [
        ("100 Continue", []),
        ("204 No Content", ["client/1"]),
        ("200 OK", []),
        ("500 Oops", ["client/2"]),
        ("500 Oops (part)", ["client/2"]),
    ]


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_a_chunked_batch_carries_all_its_messages(step):
    connection, body = Wire().connect(), stamped(1) + stamped(0x2E2E) + stamped(3)
    connection.send(b"GET /commands HTTP/1.1\r\n\r\n")
    chunks = b"".join(b"%x;a=b\r\n%s\r\n" % (len(part), part) for part in (body[:23], body[23:]))
    wire = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks + b"0\r\nA: b\r\n\r\n"
    *parts, last = (connection.get(wire[at : at + step]) for at in range(0, len(wire), step))
    assert not any(each.units for each in parts)
    assert (last.label, last.carries) == ("200 OK", ["client/1", "client/11822", "client/3"])
    assert fields_of(last)["Payload size"] == "60 bytes"


def coap_message(code, mtype, mid, payload=b"", token=b"t", **options):
    return coap.Message(
        code, coap.encode_options(**options), payload, token * bool(code), mtype, mid
    ).encode()


def test_coap_pairs_by_message_id_and_by_token():
    wire, post = Wire(), coap_message(2, coap.CON, 7, stamped(1), uri_path=("readings",), content_format=50)
    wire.datagram(post, lost=True)
    wire.datagram(post)
    wire.datagram(post, is_copy=True)
    wire.datagram(coap_message(0, coap.ACK, 7), back=True)
    wire.datagram(coap_message(68, coap.CON, 7), back=True)
    wire.datagram(coap_message(0, coap.ACK, 7))
    assert [(each.label, each.carries, each.answers, each.is_retransmission) for each in wire.decoded] == [
        ("CON POST /readings", ["client/1"], [], False),
        ("CON POST /readings", ["client/1"], [], True),
        ("CON POST /readings", ["client/1"], [], False),
        ("ACK", [], ["client/1"], False),
        ("CON 2.04 Changed", [], ["client/1"], False),
        ("ACK", [], ["client/1"], False),
    ]
    fields = fields_of(wire.decoded[0])
    assert (fields["Token"], fields["Content-Format"]) == ("74", "50 (application/json)")


def test_each_coap_block_carries_the_message():
    wire = Wire()
    first = wire.datagram(coap_message(3, coap.CON, 1, stamped(1, 16), block1=(0, True, 0)))
    last = wire.datagram(coap_message(3, coap.CON, 2, b"....", block1=(1, False, 0)))
    assert (first.carries, last.carries, last.label) == (["client/1"], ["client/1"], "CON PUT / block 1")
    assert fields_of(first)["Block1"] == "number 0, size 16, more follow"


def test_coap_is_not_taken_for_mqtt_sn_of_the_same_length():
    post = coap_message(2, coap.CON, 1, stamped(1, 59), b"four")
    assert isinstance(sn.decode(post), sn.GwInfo)
    assert Wire().datagram(post).protocol == "CoAP"


def test_mqtt_sn_names_its_topics():
    wire = Wire(server=GatewaySettings.model_validate({"broker": "standby", "predefined": {5: "of/{name}"}}))
    wire.datagram(sn.Register(0, 1, b"farm/soil").encode())
    wire.datagram(sn.Regack(5, 1, 0).encode(), back=True)
    for flags, topic_id in ((0, 5), (sn.PREDEFINED_TOPIC, 5), (sn.SHORT_TOPIC, 0x6162), (0, 6)):
        wire.datagram(sn.Publish(flags, topic_id, 0, b"on").encode(), port=40001)
    topics = "farm/soil", "of/client", "ab", "topic id 6"
    assert [each.label for each in wire.decoded[2:]] == [f"PUBLISH {topic} QoS 0" for topic in topics]
    assert not any(each.is_retransmission for each in wire.decoded)


def test_an_mqtt_sn_request_is_a_repeat_until_its_answer_has_arrived():
    wire, ping = Wire(), sn.PingReq().encode()
    pings = [wire.datagram(ping)]
    for is_lost in (True, False):
        wire.datagram(sn.PingResp().encode(), back=True, lost=is_lost)
        pings.append(wire.datagram(ping))
    assert [each.is_retransmission for each in pings] == [False, True, False]


def test_a_printed_id_is_joined_to_a_body_and_only_once():
    wire = Wire(client=Trackable.model_validate({"track": {"sent": "sent (.+)", "to": "server"}}))
    connection = wire.connect()
    post = b"POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\non"
    found = []
    for number in (1, 2):
        wire.dissection.note(Record(wire.now, "sent", "client", f"client/{number}", "server", name="on"))
        found.append(connection.send(post).carries)
    # The second line may as well have been printed after the first request.
    assert found == [["client/1"], []]


def test_dns():
    wire, query = Wire(), dns.message.make_query("hub.test", "A")
    response = dns.message.make_response(query)
    response.answer.append(dns.rrset.from_text("hub.test.", 60, "IN", "A", "10.0.0.9"))
    assert wire.datagram(query.to_wire()).label == "query A hub.test"
    assert wire.datagram(response.to_wire(), back=True).label == "response A hub.test: 10.0.0.9"


def test_tls_and_dtls_show_their_records():
    connection = Wire().connect()
    assert connection.send(b"\x16\3\1\0\2\1\0").label == "ClientHello"
    answer = connection.get(b"\x16\3\3\0\1\2", b"\x14\3\3\0\1\1", b"\x16\3\3\0\1\2")
    assert answer.label == "ServerHello + ChangeCipherSpec + Handshake (encrypted)"
    assert connection.get(b"\x17\3\3\1\0abc").label == "ApplicationData (part)"
    wire = Wire()
    hellos = [wire.datagram(b"\x16\xfe\xfd" + bytes(7) + bytes([number]) + b"\0\2\1\0") for number in (0, 1)]
    assert [(each.protocol, each.label) for each in hellos] == [("DTLS", "ClientHello")] * 2
    assert [each.is_retransmission for each in hellos] == [False, True]
