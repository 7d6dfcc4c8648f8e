from itertools import islice, pairwise
from random import Random
from statistics import fmean

import pytest

from motebed.engines.emu.network import netem
from motebed.topologies.curves import Constant, Saw, Steps
from motebed.topologies.link import BurstyLoss, Pipe, Profile


def test_a_packet_keeps_the_delay_it_entered_with_so_a_falling_delay_reorders():
    pipe = Pipe(Profile(delay=Saw(0.05, 10.05, 10 / 3)), Random(1))
    assert pipe.transit(1, 100) == pytest.approx(3.05)
    assert 3.3 + pipe.transit(3.3, 100) > 3.4 + pipe.transit(3.4, 100)


def test_the_queue_holds_packets_behind_the_one_being_sent():
    pipe = Pipe(Profile(delay=Constant(5), rate=Constant(8000), queue=2), Random(1))
    assert [pipe.transit(0, 1000) for _ in range(4)] == [6, 7, 8, None]
    assert [pipe.transit(1, 1000) for _ in range(2)] == [8, None]
    assert pipe.offered == 6
    assert pipe.lost == 0
    assert pipe.overflowed == 2


def test_during_setup_a_link_only_delays():
    pipe = Pipe(Profile(delay=Saw(1, 2, 3), loss=Constant(1), rate=Constant(1)), Random(1))
    assert pipe.transit(-0.1, 1000) == 1
    assert pipe.transit(0, 1000) is None


def test_jitter_never_makes_a_delay_negative():
    pipe = Pipe(Profile(delay=Constant(0.001), jitter=Constant(1)), Random(1))
    assert min(pipe.transit(0, 1) for _ in range(100)) == 0


def test_gilbert_elliott_loss_has_its_stationary_mean():
    pipe = Pipe(Profile(loss=BurstyLoss(enter=0.1, leave=0.3, bad=0.8, good=0.04)), Random(1))
    assert fmean(pipe.transit(0, 1) is None for _ in range(100_000)) == pytest.approx(0.23, abs=0.01)


def test_netem_follows_a_saw_within_a_quarter_of_a_millisecond():
    profile = Profile(delay=Saw(0.02, 0.2, 5))
    times = [0.0, *islice(netem.change_times(profile), 800)]
    assert times[-1] > 10
    for start, end in pairwise(times):
        (arguments,) = netem.stages(profile, start, speedup=1)
        held = float(arguments.split("delay ")[1].split("us")[0]) / 1e6
        assert max(abs(held - profile.delay.at(t)) for t in (start + 1e-9, end - 1e-9)) < 0.000251


def test_netem_is_scaled_by_the_speedup():
    first, second = netem.stages(Profile(delay=Constant(1), rate=Constant(1000), queue=4), 0, speedup=10)
    assert "limit 5 " in first
    assert "rate 10000bit" in first
    assert "delay 100000us" in second


@pytest.mark.parametrize(
    ("profile", "why"),
    [
        (Profile(delay=Saw(0, 10, 1)), "too fast"),
        (Profile(loss=Steps((0, 1, 1.001), (0, 1, 0))), "too fast"),
        (Profile(delay=Saw(0.02, 0.2, 5), rate=Constant(1e6)), "behind a rate"),
        (Profile(delay=Saw(0.02, 0.2, 5), loss=BurstyLoss(0.1, 0.5)), "burst"),
        (Profile(delay=Constant(300)), "too long"),
    ],
)
def test_what_netem_cannot_follow(profile, why):
    assert why in netem.obstacles({"link": profile}, speedup=1)["link"]


def test_netem_follows_a_few_saws_but_not_hundreds():
    saw = Profile(delay=Saw(0.02, 0.2, 5))
    assert netem.obstacles(dict.fromkeys(range(20), saw), speedup=1) == {}
    assert len(netem.obstacles(dict.fromkeys(range(400), saw), speedup=1)) == 400
