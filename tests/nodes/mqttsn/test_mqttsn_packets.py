"""Tests the MQTT-SN codec, and a gateway that is sent nonsense."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.datagram_peers import Socket, play

from motebed.nodes.mqttsn import packets as sn


def packets(kinds, **fields):
    def of_kind(kind):
        return st.builds(kind, *(fields[{"*": "rest"}.get(code, code)] for code in sn.FORMATS[kind][1]))

    return st.sampled_from(list(kinds)).flatmap(of_kind)


ANY_PACKET = packets(
    sn.FORMATS,
    B=st.integers(0, 0xFF),
    H=st.integers(0, 0xFFFF),
    rest=st.binary(max_size=3) | st.integers(245, 260).map(bytes),
)


@given(ANY_PACKET)
def test_a_packet_comes_back_as_it_was_or_has_a_field_that_it_cannot_have(packet):
    data = packet.encode()
    assert (data[0] == 1) == (len(data) > 255)
    flags, is_request = getattr(packet, "flags", 0), isinstance(packet, sn.Subscribe | sn.Unsubscribe)
    if (
        (isinstance(packet, sn.Disconnect) and len(packet.duration) not in (0, 2))
        or ((is_request or isinstance(packet, sn.Publish)) and flags & 3 == 3)
        or (is_request and flags & 3 and len(packet.topic) != 2)
    ):
        with pytest.raises(sn.MalformedError):
            sn.decode(data)
    else:
        assert sn.decode(data) == packet


@given(ANY_PACKET, st.data())
def test_a_packet_cut_short_or_padded_is_malformed(packet, data):
    whole = packet.encode()
    for damaged in (whole[: data.draw(st.integers(0, len(whole) - 1))], whole + b"\0"):
        with pytest.raises(sn.MalformedError):
            sn.decode(damaged)


@given(st.integers(0, 0x20), st.binary(max_size=9))
def test_any_body_is_malformed_or_is_encoded_as_it_came(kind, body):
    data = bytes([len(body) + 2, kind]) + body
    try:
        packet = sn.decode(data)
    except sn.MalformedError:
        return
    assert packet.encode() == data


@pytest.mark.parametrize(
    ("packet", "hexadecimal"),
    [
        (sn.Connect(sn.CLEAN_SESSION | sn.WILL, 1, 60, b"ab"), "08 04 0c 01 003c 6162"),
        (sn.Register(0, 0x0102, b"t"), "07 0a 0000 0102 74"),
        (sn.Publish(sn.qos_flags(-1) | sn.SHORT_TOPIC, 0x6162, 0, b"x"), "08 0c 62 6162 0000 78"),
        (sn.Publish(sn.DUP | sn.qos_flags(1), 5, 6, bytes(249)), "01 0102 0c a0 0005 0006" + "00" * 249),
        (sn.Suback(sn.qos_flags(2), 7, 8, 0), "08 13 40 0007 0008 00"),
        (sn.Disconnect((300).to_bytes(2)), "04 18 012c"),
    ],
)
def test_layouts_of_the_specification(packet, hexadecimal):
    assert packet.encode() == bytes.fromhex(hexadecimal)


NAMES = [b"", b"a", b"ab", b"t/a", b"t/#", b"+", b"#/x", b"\0\1", b"\xff", b"$SYS/x", b"$share/g", b"/" * 250]
NAMES += ["\uffff".encode(), b" t/a", b"@t/a", b"`t/a", b"gateway", bytes(1500)]
PLAUSIBLE = packets(
    [*sn.FORMATS, *[sn.Publish, sn.Subscribe] * 6, *[sn.Puback, sn.Pubrec, sn.Disconnect, sn.PingReq] * 2],
    B=st.sampled_from([0, 1, 2, 0x21, 0x22, 0x41, 0x42, 0x52, 0x61, 0xC2, 0x20, 0x40]),
    H=st.sampled_from([0, 1, 2, 0x6162, 0x2323]),
    rest=st.sampled_from(NAMES),
)
CONNECTS = st.builds(
    sn.Connect, st.sampled_from([0, 4, 8, 12]), st.just(1), st.integers(0, 2), st.sampled_from([b"a", b"b"])
)
STEPS = st.tuples(
    st.integers(0, 1),
    st.one_of(PLAUSIBLE, PLAUSIBLE, CONNECTS, st.binary(max_size=8)),
    st.sampled_from([0, 0.1, 2]),
)
BYSTANDERS = """
duration: 100s
nodes:
  broker: {role: mqtt.broker}
  gateway: {role: mqttsn.gateway, broker: broker, mode: %s, predefined: {1: t/a}, retry: 1s}
  device: {role: mqttsn.device, gateway: gateway, topic: own, subscribe: own, qos: 2, every: 10s}
"""


@pytest.mark.parametrize("mode", ["transparent", "aggregating"])
@settings(max_examples=15)
@given(steps=st.lists(STEPS, min_size=25, max_size=45))
def test_nothing_stops_a_gateway_or_harms_its_other_devices(tmp_path_factory, mode, steps):
    async def script(node):
        sockets = [await Socket.open(node, "gateway", sn.decode) for _ in range(2)]
        await sockets[0].ask(sn.Connect(0, 1, 0, b"a"))
        for which, packet, pause in steps:
            sockets[which].send(packet)
            await asyncio.sleep(pause)

    results = play(tmp_path_factory.mktemp("fuzz"), BYSTANDERS % mode, script)
    device = results.of_node("device")
    assert device["acked"] == 10
    assert device["delivered"] == 10
    assert device["duplicates"] == 0
    assert [record for record in results.records("disconnected") if record.get("of") != "script"] == []
