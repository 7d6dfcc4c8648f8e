"""The LoRa model has the published times on air, follows ALOHA, and keeps to class A and the duty cycle."""

import math
from random import Random

import pytest
from support.bare_medium import BareMedium

from motebed.topologies.radio.lora_frames import time_on_air
from motebed.topologies.radio.medium import Outline, Periods, Troubles

TEN_BYTES = 28 + 10
FRAME = 0.061696


def lora(places, troubles=None, **keys):
    return BareMedium(places, troubles, kind="lora", **keys)


# The first three are from the tests of signetlabdei/lorawan, and the last from those of brocaar/lorawan.
@pytest.mark.parametrize(
    ("size", "factor", "milliseconds"),
    [(10, 7, 41.216), (10, 8, 72.192), (50, 12, 2301.952), (13, 12, 1155.072)],
)
def test_times_on_air_are_the_published_ones(size, factor, milliseconds):
    assert time_on_air(size, factor) * 1000 == pytest.approx(milliseconds)


@pytest.mark.parametrize(("load", "frequencies"), [(0.05, 1), (0.25, 1), (0.5, 1), (1.0, 1), (1.5, 3)])
def test_without_capture_it_is_pure_aloha(load, frequencies):
    air = lora(
        dict.fromkeys(map(str, range(2000))), capture="false", duty_cycle="100%", frequencies=str(frequencies)
    )
    random, time = Random(1), 0.0
    for number in range(10_000):
        air.up(time := time + random.expovariate(load / FRAME), str(number % 2000), TEN_BYTES)
    assert air.run().count("up") / 10_000 == pytest.approx(math.exp(-2 * load / frequencies), abs=0.02)


@pytest.mark.parametrize(
    ("distance", "keys", "fates"),
    [
        (160, {}, ["up", "collision"]),
        (157, {}, ["collision", "collision"]),
        (1000, {"capture": "false"}, ["collision", "collision"]),
        (100, {"factors": {"far": 8}}, ["up", "up"]),
    ],
)
def test_a_frame_survives_one_that_is_6_db_weaker_or_has_another_spreading_factor(distance, keys, fates):
    air = lora({"near": (100, 0), "far": (distance, 0)}, **keys)
    air.up(0, "near", TEN_BYTES)
    air.up(0.01, "far", TEN_BYTES)
    assert air.run() == fates


def test_the_duty_cycle_spaces_frames_and_what_finds_no_room_is_lost_to_it():
    air = lora({"a": None}, queue="2")
    for _ in range(4):
        air.up(0, "a", TEN_BYTES)
    assert air.run() == ["duty_cycle", "up", "up", "up"]
    assert [end.time for end in air.ends[1:]] == pytest.approx([FRAME, 101 * FRAME, 201 * FRAME])


def test_a_downlink_waits_for_an_uplink_and_its_first_window():
    air = lora({"a": None})
    air.down(0, "a", TEN_BYTES)
    assert air.run() == []
    air.up(50, "a", TEN_BYTES)
    assert air.run() == ["up", "down"]
    assert air.ends[1].time == pytest.approx(50 + FRAME + 1 + time_on_air(23, 7, has_crc=False))


def test_a_gateway_that_has_spent_its_duty_cycle_answers_in_the_second_window():
    air = lora({"a": None, "b": None})
    for time, name in (0, "a"), (2, "b"):
        air.down(0, name, TEN_BYTES)
        air.up(time, name, TEN_BYTES)
    assert air.run() == ["up", "down", "up", "down"]
    assert air.ends[3].time == pytest.approx(2 + FRAME + 2 + time_on_air(23, 12, has_crc=False))


def test_a_gateway_sends_nothing_unasked_and_hears_nothing_while_it_sends():
    air = lora({"a": None, "b": None})
    air.up(0, "a", TEN_BYTES)
    air.run()
    assert air.medium.space.gateways[0].sending == 0
    assert air.station("a").listening == pytest.approx(8 * (0.001024 + 0.032768))
    air.down(100, "a", TEN_BYTES)
    air.up(100, "a", TEN_BYTES)
    air.up(101.05, "b", TEN_BYTES)
    air.run()
    assert [end.fate for end in air.ends if end.node == "b"] == ["collision"]


@pytest.mark.parametrize(("factor", "most"), [("7", 222), ("9", 115), ("12", 51)])
def test_a_payload_has_its_limit(factor, most):
    air = lora({"a": None}, spreading_factor=factor)
    air.up(0, "a", 28 + most)
    air.up(1000, "a", 28 + most + 1)
    assert air.run() == ["up", "too_large"]


def test_a_distant_node_needs_a_higher_spreading_factor():
    places = {"near": (1000, 0), "far": (6000, 0), "beyond": (20_000, 0)}
    fixed, chosen = lora(places), lora(places, spreading_factor="auto")
    for air in (fixed, chosen):
        for number, name in enumerate(places):
            air.up(10 * number, name, TEN_BYTES)
    assert fixed.run() == ["up", "out_of_range", "out_of_range"]
    assert chosen.run() == ["up", "up", "out_of_range"]
    assert [chosen.station(name).sending for name in places] == [
        time_on_air(23, factor) for factor in (7, 10, 12)
    ]


def test_a_jam_takes_what_it_overlaps_and_no_device_hears_a_broadcast():
    air = lora({"a": None}, Troubles(jams=Periods([(10.05, 11)])))
    air.down(0, "a", Outline(60, True, "news", "server"))
    air.up(10, "a", TEN_BYTES)
    air.up(20, "a", TEN_BYTES)
    assert air.run() == ["not_listening", "jammed", "up"]


@pytest.mark.parametrize(("off", "fates"), [((0.01, 0.02), ["power_off"] * 2), ((3, 4), ["up", "power_off"])])
def test_a_short_loss_of_power_takes_the_frame_on_the_air_and_the_queue(off, fates):
    air = lora({"a": None}, Troubles(blackouts={"a": Periods([off])}), queue="1")
    for time in (0, 0, 5):
        air.up(time, "a", TEN_BYTES)
    assert air.run() == [*fates, "up"]


def test_a_node_that_is_cut_off_disturbs_nobody():
    air = lora({"cut": None, "sound": None}, Troubles(cuts={"cut": Periods([(0, 1)])}))
    air.up(0, "cut", TEN_BYTES)
    air.up(0, "sound", TEN_BYTES)
    assert air.run() == ["link_down", "up"]
    assert air.station("cut").sending == 0
