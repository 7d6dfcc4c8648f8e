"""The 802.15.4 model keeps the standard's times and sizes, and loses packets for the right reasons."""

import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.bare_medium import BareMedium

from motebed.results.causes.cause import Cause
from motebed.topologies.radio.medium import Outline, Periods, Troubles
from motebed.topologies.radio.wpan_frames import bit_error_rate, frames_of

LINE = {"near": (25, 0), "middle": (50, 0), "far": (75, 0)}


def wpan(places, troubles=None, **keys):
    return BareMedium(places, troubles, kind="802.15.4", **keys)


def test_a_lone_frame_takes_a_backoff_an_assessment_a_turnaround_and_its_bytes():
    air = wpan({"a": None})
    for second in range(400):
        air.up(second, "a", 28 + 32)
    air.run()
    # 32 bytes of data, 17 of compressed headers, 11 of the MAC and 6 of the PHY, at 32 µs each.
    backoffs = {round((end.time % 1 * 1e6 - 128 - 192 - 66 * 32) / 320, 3) for end in air.ends}
    assert backoffs == set(range(8))
    assert air.station("a").sending == pytest.approx(400 * 66 * 32e-6)
    assert air.medium.space.gateways[0].sending == pytest.approx(400 * 352e-6)


def test_a_saturated_sender_has_the_standards_throughput():
    air = wpan({"a": None}, queue="5000")
    for _ in range(5000):
        air.up(0, "a", 28 + 99)
    assert set(air.run()) == {"up"}
    # The mean backoff, CCA, turnaround, 133 bytes, turnaround, ACK and LIFS.
    assert air.time / 5000 == pytest.approx((1120 + 128 + 192 + 4256 + 192 + 352 + 640) * 1e-6, rel=0.005)


@pytest.mark.parametrize(
    ("payload", "frames"), [(99, (127,)), (100, (120, 28)), (192, (120, 120)), (193, (120, 120, 17))]
)
def test_a_datagram_is_cut_into_frames_of_at_most_127_bytes(payload, frames):
    assert frames_of(Outline(28 + payload, True)) == frames


def test_the_bit_error_rate_falls_as_the_standards_curve_does():
    assert bit_error_rate(0.0) == pytest.approx(0.5)
    assert bit_error_rate(1.0) == pytest.approx(1.6e-4, rel=0.05)
    assert bit_error_rate(4.0) < 1e-15


def test_a_node_out_of_range_tries_four_times():
    air = wpan({"in": (30, 0), "out": (32, 0)})
    air.up(0, "in")
    air.up(1, "out")
    assert air.run() == ["up", "out_of_range"]
    assert air.station("out").sending == pytest.approx(4 * air.station("in").sending)


def together(places, size, **keys):
    air = wpan(places, **keys)
    for second in range(300):
        for name in places:
            air.up(second, name, size)
    return Counter(air.run())


def test_hidden_terminals_collide_where_neighbours_take_turns():
    neighbours = together({"a": (25, 0), "b": (25, 1)}, 127, retries="0")
    hidden = together({"a": (25, 0), "b": (-25, 0)}, 127, retries="0")
    # Neighbours collide only if they draw the same of eight backoffs. A long frame outlasts any difference.
    assert 20 < neighbours["collision"] < 75
    assert hidden["collision"] >= 300


def test_one_lost_fragment_loses_the_packet():
    air = wpan({"a": None}, Troubles(jams=Periods([(0.02, 0.2)])))
    air.up(0, "a", 1000)
    assert air.run() == ["jammed"]
    assert air.medium.space.gateways[0].sending > 0


def test_a_crowd_finds_no_access_and_a_burst_overflows_its_queue():
    assert together({str(n): None for n in range(20)}, 127)["no_access"] > 1000
    air = wpan({"a": None}, queue="2")
    for _ in range(5):
        air.up(0, "a")
    assert air.run() == ["link_overflow"] * 2 + ["up"] * 3


def test_a_broadcast_is_sent_once_and_heard_by_all_in_range():
    air, packet = wpan({"a": (5, 0), "b": (0, 20), "far": (90, 0)}), Outline(60, True, "news", "server")
    for name in ("a", "b", "far"):
        air.down(0, name, packet)
    assert air.run() == ["down", "down", "out_of_range"]
    assert air.medium.space.gateways[0].sending == pytest.approx(66 * 32e-6)


def test_a_nodes_broadcast_reaches_its_neighbours_though_no_gateway_hears_it():
    air = wpan(LINE)
    air.up(0, "far", Outline(60, True, "news", "far"))
    air.run()
    assert [end[1:] for end in air.ends] == [("middle", "overheard"), ("far", "out_of_range")]


def test_each_hop_of_a_mesh_takes_the_air():
    air = wpan(LINE, mesh="true")
    air.up(0, "far")
    air.down(1, "far")
    assert air.run() == ["up", "down"]
    frame, ack = 66 * 32e-6, 352e-6
    assert [air.station(name).sending for name in LINE] == pytest.approx(
        [2 * (frame + ack)] * 2 + [frame + ack]
    )


def test_a_path_mends_when_its_relay_dies_and_goes_when_the_last_does():
    places = {"best": (25, 0), "spare": (25, 15), "leaf": (50, 0)}
    halts = {"best": Periods([(1.5, 6.5)]), "spare": Periods([(4.5, math.inf)])}
    air = wpan(places, Troubles(halts=halts), mesh="true")
    for second in range(1, 8):
        air.up(second, "leaf")
    assert air.run() == ["up", "relay_died", "up", "up", "relay_died", "relay_died", "up"]


def test_a_node_moves_out_of_range_and_on_to_another_gateway():
    air = wpan({"a": (0, 0)}, waypoints={"a": ((10, (100, 0)),)}, gateways=[["0", "0"], ["100", "0"]])
    for second in (1, 5, 9):
        air.up(second, "a")
    assert air.run() == ["up", "out_of_range", "up"]
    assert [gateway.sending for gateway in air.medium.space.gateways] == pytest.approx([352e-6] * 2)


@given(
    st.lists(st.tuples(st.integers(-60, 60), st.integers(-60, 60)), min_size=1, max_size=8),
    st.lists(
        st.tuples(st.floats(0, 0.1), st.integers(0, 7), st.booleans(), st.integers(28, 400), st.booleans())
    ),
    st.booleans(),
)
def test_every_packet_gets_one_fate(points, packets, is_mesh):
    places = {str(number): point for number, point in enumerate(points)}
    troubles = Troubles(
        Periods([(0.05, 0.06)]), {"0": Periods([(0.02, 0.08)])}, {"1": Periods([(0.03, 0.07)])}
    )
    air = wpan(places, troubles, mesh=str(is_mesh), queue="3", gateways=[["0", "0"], ["40", "0"]])
    for time, number, is_up, size, is_broadcast in packets:
        packet = Outline(size, True, size if is_broadcast else None)
        (air.up if is_up else air.down)(time, str(number % len(places)), packet)
    fates = [fate for fate in air.run() if fate != "overheard"]
    assert len(fates) == len(packets)
    assert set(fates) <= {"up", "down", *Cause}
    assert list(air.medium.held()) == []


def test_a_short_loss_of_power_empties_the_queue():
    air = wpan({"a": None}, Troubles(blackouts={"a": Periods([(0.003, 0.0031)])}))
    for time in (0, 0, 0, 1):
        air.up(time, "a", 127)
    assert air.run() == ["power_off"] * 3 + ["up"]
