"""Whatever the bytes, decoding and showing them does not raise, and no dissector fails by a fault of ours."""

from hypothesis import given, settings
from hypothesis import strategies as st
from support.broker_model.conversation import conversation
from support.dissected import ADDRESSES, Wire, ip_packet, stamped
from websockets.frames import Frame, Opcode

from motebed.nodes.mqttsn import packets as sn

UPGRADE = b"Upgrade: websocket\r\n\r\n"
STREAMS = [
    *([b"".join(conversation(v5))] * 2 for v5 in (False, True)),
    [
        b"POST /a HTTP/1.1\r\nContent-Length: 20\r\n\r\n" + stamped(1),
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n",
    ],
    [
        b"GET / HTTP/1.1\r\n" + UPGRADE,
        b"HTTP/1.1 101 Yes\r\n" + UPGRADE + b"\xc1\x07\xf2\x48\xcd\xc9\xc9\x07\x00\x88\x02\x03\xe8",
        b"".join(Frame(Opcode.BINARY, each).serialize(mask=True) for each in conversation(True)),
    ],
    [b"\x16\3\1\0\2\1\0\x17\3\3\0\1a"] * 2,
    [b'{"op":"update","id":1,"triples":[["a","b","\\"1 fe00000000000001\\""]]}\n', b'{"id":1,"rows":true}\n'],
    [b"", b'{"type":"Hello","users":null,"admits_anonymous":true,"clients":[],"retained":[]}\n'],
]
DATAGRAMS = [
    bytes.fromhex("42011234 abcd 60 5161 1132 33713d31 d107 61 ff 7b7d"),
    bytes.fromhex("42031234 abcd d10e08 ff") + b'[{"id":"/gAAAAAAAAE="}]',
    bytes.fromhex("0001 8100 0001 0001 0000 0000 0161 00 0001 0001 c00c 0001 0001 0000003c 0004 0a000001"),
    b"\x16\xfe\xfd" + bytes(8) + b"\0\2\1\0",
    sn.Connect(sn.WILL, 1, 60, b"thing").encode(),
    sn.WillTopic(b"\x20gone").encode(),
    sn.Publish(sn.qos_flags(1), 5, 6, stamped(1)).encode(),
    sn.Subscribe(sn.SHORT_TOPIC, 6, b"ab").encode(),
    sn.Suback(0, 5, 6, 0).encode(),
    sn.Disconnect(b"\0\5").encode(),
]
EDITS = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 3), st.binary(max_size=3)), max_size=4)
searched = settings(max_examples=300, deadline=None, derandomize=True)


def damaged(data, edits):
    for place, cut, added in edits:
        place %= len(data) + 1
        data = data[:place] + added + data[place + cut :]
    return data


def check(wire):
    for decoded in wire.decoded:
        fields = [field for _, own in decoded.headers() for field in own]
        fields += (field for unit in decoded.units for field in unit.fields())
        assert decoded.label.isprintable()
        assert 0 < len(decoded.label) < 500
        assert all(value.isprintable() and "its dissector failed" not in value for _, value in fields)


@searched
@given(st.sampled_from(STREAMS), st.lists(EDITS, min_size=3, max_size=3), st.integers(1, 200))
def test_damaged_streams(turns, edits, step):
    wire = Wire()
    connection = wire.connect()
    for number, turn in enumerate(map(damaged, turns, edits)):
        for start in range(0, len(turn), step):
            connection.send(turn[start : start + step], back=number == 1)
    check(wire)


@searched
@given(st.lists(st.tuples(st.sampled_from(DATAGRAMS) | st.binary(), EDITS, st.booleans()), max_size=5))
def test_damaged_datagrams(datagrams):
    wire = Wire()
    for data, edits, back in datagrams:
        wire.datagram(damaged(data, edits), back)
    check(wire)


@searched
@given(st.lists(st.tuples(st.integers(0, 6), EDITS, EDITS, *[st.booleans()] * 3), max_size=12))
def test_damaged_headers_in_any_order(choices):
    sound = Wire()
    sound.connect().send(STREAMS[0][0][:40])
    sound.datagram(DATAGRAMS[0])
    packets = [each.record.data for each in sound.decoded]
    packets += [ip_packet(1, *[ADDRESSES["client"]] * 2, b"\3\3" + bytes(6) + packets[-1]), b""]
    wire = Wire()
    for index, edits, on_the_way, lost, is_copy, is_injected in choices:
        data = damaged(packets[index], edits)
        arrived_as = damaged(data, on_the_way) if on_the_way else None
        wire.packet(
            "client", "server", data, lost, arrived_as=arrived_as, is_copy=is_copy, is_injected=is_injected
        )
    check(wire)
