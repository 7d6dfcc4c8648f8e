import gc
import tracemalloc

import pytest
from support.broker_model import packets as mqtt
from support.dissected import ADDRESSES, Wire, fields_of, ip_packet, stamped, tcp_packet, udp_body

from motebed.nodes.coap import message as coap
from motebed.nodes.dissection.ip import ACK, FIN, ICMP, MORE_FRAGMENTS, RST, UDP
from motebed.results.ledger_reader import Record


def connected(wire=None, **options):
    connection = (wire or Wire()).connect(**options)
    connection.send(mqtt.connect("c"))
    return connection


def publish(number, size=20):
    return mqtt.publish("t", stamped(number, size), qos=1, packet_id=number)


def test_a_handshake_counts_from_each_syn():
    wire = Wire()
    wire.connect().send(b"x" * 20)
    assert [each.label for each in wire.decoded] == ["SYN", "SYN ACK", "ACK", "TCP 20 bytes"]
    numbers = [(s.is_from_client, s.seq, s.end, s.ack) for each in wire.decoded if (s := each.segment)]
    assert numbers == [(True, 0, 1, None), (False, 0, 1, 1), (True, 1, 1, 1), (True, 1, 21, 1)]
    assert [each.is_bare_tcp for each in wire.decoded] == [True, True, True, False]
    assert dict(wire.decoded[3].headers())["Data"] == [("Bytes", "x" * 20)]


def test_one_segment_holds_several_units():
    both = connected().send(publish(1), publish(2))
    assert both.label == "PUBLISH t QoS 1 + PUBLISH t QoS 1"
    assert both.carries == ["client/1", "client/2"]
    assert connected().send(*map(publish, range(1, 6))).label == "PUBLISH t QoS 1 + 4 more"


@pytest.mark.parametrize("first_seq", [1000, 2**32 - 1500])
def test_each_part_of_a_long_unit_carries_its_message(first_seq):
    connection, whole = connected(first_seq=first_seq), publish(7, 3000)
    parts = [connection.send(whole[start : start + 1200]) for start in (0, 1200, 2400)]
    assert [each.label for each in parts] == ["PUBLISH t QoS 1 (part)"] * 2 + ["PUBLISH t QoS 1"]
    assert [each.carries for each in parts] == [["client/7"]] * 3
    assert [len(each.units) for each in parts] == [0, 0, 1]
    again = connection.segment(whole[1200:2400], behind=len(whole) - 1200)
    assert (again.label, again.carries) == ("PUBLISH t QoS 1 (part)", ["client/7"])
    assert again.is_resent_by_tcp


def test_a_retransmission_may_be_cut_anew_and_hold_new_bytes():
    connection = connected()
    first, second = connection.send(publish(1), lost=True), connection.send(publish(2), lost=True)
    again = connection.segment(publish(1) + publish(2) + publish(3), behind=2 * len(publish(1)))
    assert again.units[:2] == [*first.units, *second.units]
    assert again.carries == ["client/1", "client/2", "client/3"]
    assert [each.is_retransmission for each in (first, second, again)] == [False, False, True]
    assert first.target == "server"


def test_a_lost_acknowledgement_leaves_the_units_known():
    connection = connected()
    connection.send(publish(1))
    for _ in range(300):
        connection.segment(b"", back=True, lost=True)
    assert connection.segment(publish(1), behind=len(publish(1))).carries == ["client/1"]


def test_a_copy_is_no_retransmission():
    connection = connected()
    connection.send(publish(1))
    copy = connection.segment(publish(1), behind=len(publish(1)), is_copy=True)
    assert (copy.label, copy.carries, copy.is_retransmission) == ("PUBLISH t QoS 1", ["client/1"], False)


@pytest.mark.parametrize("garbage", [b"", b"\0"])
@pytest.mark.parametrize(("window", "label"), [(100, "TCP keepalive"), (0, "TCP window probe")])
def test_a_probe_is_no_retransmission(garbage, window, label):
    connection = connected()
    connection.segment(b"", back=True, window=window)
    probe = connection.segment(garbage, behind=1)
    assert (probe.label, probe.is_retransmission) == (label, False)
    assert connection.send(publish(1)).carries == ["client/1"]


@pytest.mark.parametrize("first_seq", [1000, 5000])
def test_a_port_that_is_used_again_is_a_new_connection(first_seq):
    wire = Wire()
    before = connected(wire).send(publish(1)[:5])
    after = connected(wire, first_seq=first_seq).send(publish(2))
    assert (after.carries, after.is_retransmission) == (["client/2"], False)
    assert after.segment.connection != before.segment.connection


def test_both_directions_are_one_connection_though_their_addresses_differ():
    wire = Wire()
    connection = connected(wire, server="standby", seen_as=("10.1.0.1", 61000))
    sent, answer = connection.send(publish(1)), connection.get(mqtt.ack(0x40, 1))
    assert (sent.target, answer.target, answer.answers) == ("standby", "client", ["client/1"])
    assert len({each.segment.connection for each in wire.decoded}) == 1
    assert ("Arrived as", "10.1.0.1:61000 to 10.0.0.3:999") in dict(sent.headers())["IPv4"]
    assert connection.get(mqtt.ack(0x40, 1), lost=True).target == "client"


def test_a_lost_segment_was_for_the_broker_that_its_sender_was_steered_to():
    wire = Wire()
    connection = connected(wire)
    wire.dissection.note(
        Record(wire.now + 0.015, "steered", thing="client", origin="server", broker="standby")
    )
    assert [connection.send(publish(n), lost=True).target for n in (1, 2)] == ["server", "standby"]


def test_the_controllers_nudge_is_no_part_of_the_stream():
    connection = connected()
    connection.get(b"\x20\x02\0\0")
    assert connection.segment(b"\0", back=True, behind=-(10**9), is_injected=True).label == "stray ACK"
    assert connection.get(publish(1)).carries == ["client/1"]


def test_bytes_that_were_not_recorded_are_said_to_be_missing():
    connection = connected()
    connection.seqs[False] += 7
    connection.segment(b"", back=True)
    assert fields_of(connection.send(publish(1))) == {"Why": "earlier bytes were not recorded"}


def test_a_message_in_an_unknown_protocol_is_still_found():
    assert Wire().datagram(b"\x00" + stamped(4)).carries == ["client/4"]
    assert Wire().connect().send(b"mine:" + stamped(5)).carries == ["client/5"]


def test_each_fragment_carries_the_message_of_its_datagram():
    wire, body = Wire(), udp_body(40000, 999, coap.Message(2, payload=stamped(3, 2000)).encode())
    ends = ADDRESSES["client"], ADDRESSES["server"]
    for start, more in ((0, MORE_FRAGMENTS), (800, MORE_FRAGMENTS), (1600, 0)):
        wire.packet(
            "client", "server", ip_packet(UDP, *ends, body[start : start + 800], 9, start // 8 | more)
        )
    labels = ["IP fragment at byte 0", "IP fragment at byte 800", "CON POST / (last fragment)"]
    assert [each.label for each in wire.decoded] == labels
    assert [each.carries for each in wire.decoded] == [["client/3"]] * 3


def test_an_icmp_error_says_what_it_is_about():
    quoted = tcp_packet(("10.0.0.1", 4), ("10.0.0.2", 5), 0, 0, ACK)
    packet = ip_packet(ICMP, "10.0.255.254", "10.0.0.1", b"\3\4\0\0\0\0\5\0" + quoted)
    error = Wire().packet("switch", "client", packet, is_injected=True)
    assert error.label == "ICMP fragmentation needed"
    about = [("Next hop's MTU", "1280"), ("About", "TCP from 10.0.0.1:4 to 10.0.0.2:5")]
    assert dict(error.headers())["ICMP"][2:] == about


def growth(step, count):
    """Returns the bytes by which memory grows in `count` steps, after as many to fill what is bounded."""
    sizes = []
    tracemalloc.start()
    for half in range(2):
        for number in range(half * count, (half + 1) * count):
            step(number)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return sizes[1] - sizes[0]


def test_closed_connections_are_forgotten():
    wire = Wire()

    def visit(number):
        connection = wire.connect(port=1000 + number)
        connection.send(mqtt.connect("c"))
        for back in (False, True):
            connection.segment(b"", RST if number % 2 else FIN | ACK, back)
            connection.seqs[back] += 1
        connection.segment(b"")
        wire.decoded.clear()

    assert growth(visit, 2200) < 400_000


def test_acknowledged_units_are_forgotten():
    wire = Wire()
    connection = connected(wire)

    def send(number):
        connection.send(mqtt.publish("t", stamped(number, 500)))
        connection.segment(b"", back=True)
        wire.decoded.clear()

    assert growth(send, 3000) < 300_000
