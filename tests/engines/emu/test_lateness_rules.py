"""Packets are timed through the switches, and only some lateness spoils a run."""

import struct
from itertools import pairwise

import pytest

from motebed.engines.emu.lag import Lag
from motebed.engines.emu.network.switch_waits import SwitchWaits
from motebed.engines.emu.network.timing import ShaperTiming, SwitchTiming, doubt_on_air
from motebed.engines.emu.network.wiring import Port, most_on_one_path
from motebed.engines.emu.processes.switch_tap import next_share
from motebed.topologies.graph import Host, Link, Network
from motebed.topologies.link import Profile
from motebed.topologies.radio.settings import ChannelSettings

TCP, UDP = 6, 17
PORTS = {
    "a-host": Port("a", None),
    "a-other": Port("a", None),
    "a-b": Port("a", "b"),
    "b-a": Port("b", "a"),
    "b-host": Port("b", None),
}


def frame(number=1, protocol=UDP, source=1, port=1883):
    ip = struct.pack("!HHHHBBHII", 0x4500, 40, number, 0, 64, protocol, source, source, 9)
    return bytes(12) + b"\x08\x00" + ip + struct.pack("!HHII", 5000, port, 77, 88) + bytes(8)


def lag_of(*lateness):
    lag = Lag(threshold=0.02)
    for each in lateness:
        lag.add(each)
    return lag


@pytest.fixture
def waits():
    return SwitchWaits(PORTS, threshold=0.02)


def test_waits_add_up_over_a_path_and_leave_out_its_links(waits):
    waits.entered("a-host", frame(), 0)
    waits.left("a-b", frame(), 1)
    waits.entered("the shaper's", frame(), 1)
    waits.left("the shaper's", frame(), 50)
    waits.entered("b-a", frame(), 50)
    waits.left("b-host", frame(), 52)
    assert waits.lags == {2: lag_of(3)}


def test_a_broadcast_is_timed_to_each_host(waits):
    waits.entered("a-host", frame(), 0)
    waits.left("a-other", frame(), 1)
    waits.left("a-b", frame(), 2)
    waits.entered("b-a", frame(), 10)
    waits.left("b-host", frame(), 14)
    assert waits.lags == {1: lag_of(1), 2: lag_of(6)}


@pytest.mark.parametrize("other", [frame(number=2), frame(source=2)], ids=["id", "sender"])
def test_packets_are_told_apart(waits, other):
    waits.entered("a-host", frame(), 0)
    waits.entered("a-host", other, 5)
    waits.left("a-other", frame(), 6)
    waits.left("a-other", other, 7)
    assert waits.lags == {1: lag_of(6, 2)}


def test_a_segment_is_followed_through_a_failover_s_rewriting(waits):
    waits.entered("a-host", frame(protocol=TCP), 0)
    waits.left("a-other", frame(protocol=TCP, source=2, port=1884), 1)
    assert waits.lags == {1: lag_of(1)}


def test_a_packet_whose_entry_was_missed_is_not_timed_from_its_twin_s(waits):
    waits.left("a-other", frame(), 0)
    waits.entered("a-host", frame(), 1)
    waits.left("a-other", frame(), 2)
    waits.left("a-other", frame(), 60)
    assert waits.lags == {1: lag_of(1)}


def test_lost_packets_are_forgotten_in_time(waits):
    for number in range(30_000):
        waits.entered("a-host", frame(number), number)
    waits.left("a-other", frame(0), 30_000)
    waits.left("a-other", frame(29_999), 30_000)
    assert waits.lags == {1: lag_of(1)}


def test_the_share_that_is_followed_falls_at_once_and_comes_back():
    assert next_share(1.0, frames=100, seconds=1) == 1
    assert next_share(1.0, frames=400_000, seconds=1) == pytest.approx(0.01)
    assert 0.01 < next_share(0.01, frames=0, seconds=1) < 0.02
    assert next_share(1e-4, frames=10**9, seconds=1) > 1e-5


@pytest.mark.parametrize(
    "timing",
    [
        SwitchTiming({}),
        SwitchTiming({20: lag_of(*[0.019] * 100)}),
        SwitchTiming({1: lag_of(*[0.001] * 100, 0.4)}, stuck_for=0.4),
        ShaperTiming(lag_of(), most_links=20),
        ShaperTiming(lag_of(*[0.002] * 100), most_links=9),
        ShaperTiming(lag_of(*[0.0001] * 100, 0.4), most_links=20),
    ],
)
def test_slight_lateness_and_a_hiccup_are_forgiven(timing):
    assert timing.doubt() is None


@pytest.mark.parametrize(
    ("timing", "cause"),
    [
        (SwitchTiming({1: lag_of(0.6)}), "switch was up to 0.60 s late."),
        (
            SwitchTiming({1: lag_of(*[0.001] * 9000), 20: lag_of(*[0.317] * 10)}),
            "switch was over 20 ms late 100% of the time, on a path over 20 switches.",
        ),
        (SwitchTiming({}, stuck_for=2), "switch was 2.00 s late when the run ended."),
        (SwitchTiming({1: lag_of(0.6)}, dropped=3), "switch dropped 3 packets that no link lost."),
        (ShaperTiming(lag_of(0.6), most_links=1), "shaper was up to 0.60 s late."),
        (
            ShaperTiming(lag_of(*[0.002] * 100), most_links=19),
            "shaper was 38 ms late on average, on a path over 19 links.",
        ),
        (ShaperTiming(lag_of(), most_links=1, dropped=3), "shaper dropped 3 packets that no link lost."),
    ],
)
def test_a_doubt_names_its_cause_and_says_what_to_do(timing, cause):
    assert timing.doubt().startswith(f"the machine fell behind: the userspace {cause} Send less")


def test_the_record_is_of_the_worst_length_of_path():
    timing = SwitchTiming({1: lag_of(0, 0, 0, 4), 2: lag_of(1, 3)})
    assert timing.worst == 4
    assert timing.mean == 2


@pytest.mark.parametrize(("is_ring", "most"), [(False, 6), (True, 3)])
def test_the_longest_path_is_one_that_packets_take(is_ring, most):
    def link(first, second):
        return Link(first, second, Profile(), Profile())

    trunks = tuple(link(*ends) for ends in pairwise("abcdea" if is_ring else "abcde"))
    network = Network(tuple("abcde"), trunks, (Host(0, link("x", "a")), Host(1, link("y", "e"))))
    every = {(source, target) for source, target, _ in network.directions()}
    assert most_on_one_path(network, every) == most
    assert most_on_one_path(network, {("x", "a")}) == 1


@pytest.mark.parametrize(
    ("kinds", "lateness", "speedup", "spoilt"),
    [
        (["802.15.4"], 0.003, 1, None),
        (["802.15.4"], 0.005, 1, "802.15.4"),
        (["802.15.4"], 0.001, 10, "802.15.4"),
        (["lora"], 0.001, 10, None),
        (["lora"], 0.001, 50, "lora"),
        (["lora", "802.15.4"], 0.001, 10, "802.15.4"),
        ([], 0.01, 10, None),
    ],
)
def test_steady_lateness_beyond_a_frame_s_time_spoils_a_channel(kinds, lateness, speedup, spoilt):
    channels = [ChannelSettings(kind=kind).channel(kind, "switch") for kind in kinds]
    lags = {"one hiccup": lag_of(0, 0, 0.3), "the fleet": lag_of(*[lateness] * 50)}
    doubt = doubt_on_air(channels, lags, speedup)
    if spoilt:
        assert doubt.startswith("the machine fell behind: the fleet was")
        assert f"on {spoilt!r}" in doubt
    else:
        assert doubt is None
