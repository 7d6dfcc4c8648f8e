"""Frames that are seen on interfaces are joined into the right journeys."""

from socket import IPPROTO_UDP

import pytest
from support.runs import write_scenario

from motebed import api
from motebed.engines.emu.network.frames import FrameForm, ip_packet
from motebed.engines.emu.network.wiring import cables_of
from motebed.engines.emu.recording.notes import Became, Dropped
from motebed.engines.emu.recording.sightings import REAL_PATIENCE, Event, Layout, Sightings
from motebed.results.causes.cause import Cause

SCENARIO = """
duration: 100s
nodes:
  a: {role: udp.echo, link: {up: LINK}}
  b: {role: udp.echo}
  c: {role: udp.echo}
"""
UP = "a", "switch"
FROM_A, PAST_QUEUE = ("wire0a", Event.RECEIVED), ("wire0aqr", Event.RECEIVED)
AT_SWITCH, TO_B, TO_C = ("port0b", Event.RECEIVED), ("port1b", Event.SENT), ("port2b", Event.SENT)


def frame(text, to="10.0.0.2"):
    return bytes(12) + b"\x08\x00" + ip_packet(IPPROTO_UDP, "10.0.0.1", to, bytes(8) + text.encode())


class Watched:
    def __init__(self, layout):
        self.records = []
        self.sightings = Sightings(layout, self.records.append)
        self.sightings.epoch = 0.0
        self.journeys = self.sightings.journeys

    def see(self, time, seen, *places):
        for place in places:
            self.sightings.see(*place, seen, time)

    def fates_at(self, time):
        self.sightings.advance(time)
        return [record.fate for record in self.records]


@pytest.fixture
def watch(tmp_path):
    def watched(link="{delay: 1s}", *, has_tc=True, faults="[]", **more):
        text = SCENARIO.replace("LINK", link) + f"faults: {faults}"
        plan = api.load(write_scenario(tmp_path, text)).plans[0]
        cables = cables_of(plan)
        return Watched(Layout(plan.network, cables, list(cables[0].lanes()) if has_tc else [], **more))

    return watched


def test_packets_that_overtake_each_other_keep_their_own_times(watch):
    run = watch()
    run.see(1.0, frame("slow"), FROM_A)
    run.see(1.1, frame("fast"), FROM_A)
    run.see(1.5, frame("fast"), AT_SWITCH, TO_B)
    run.see(1.9, frame("slow"), AT_SWITCH, TO_B)
    assert run.fates_at(9) == ["arrived", "arrived"]
    assert [record.times for record in run.records] == [[1.0, 1.9, 1.9], [1.1, 1.5, 1.5]]
    assert run.records[0].path == ["a", "switch", "b"]
    assert run.records[0].arrived_as is None


def test_a_packet_is_followed_through_a_nat_and_a_rewrite(watch):
    run, form = watch(), FrameForm()
    outside = form.from_(frame("x"), ("10.128.0.1", 20000))
    rewritten = form.to(outside, ("10.0.0.3", 99))
    run.see(1, frame("x"), FROM_A)
    run.see(2, outside, AT_SWITCH)
    run.see(2, rewritten, TO_C)
    (record,) = run.records
    assert (record.path[-1], record.data, record.arrived_as) == ("c", frame("x")[14:], rewritten[14:])


def test_each_further_branch_of_a_broadcast_is_a_copy_with_the_way_so_far(watch):
    run, shout = watch(), frame("x", "255.255.255.255")
    run.see(1, shout, FROM_A)
    run.see(2, shout, AT_SWITCH, TO_B, TO_C)
    assert run.fates_at(9) == ["arrived", "arrived"]
    assert [(record.path, record.times, record.is_copy) for record in run.records] == [
        (["a", "switch", "b"], [1, 2, 2], False),
        (["a", "switch", "c"], [1, 2, 2], True),
    ]


def test_a_switch_drops_one_packet_and_makes_another(watch):
    run = watch()
    run.see(1, frame("x"), FROM_A, AT_SWITCH)
    run.see(1, frame("nudge"), TO_B)
    assert run.fates_at(1 + REAL_PATIENCE / 2) == ["", "arrived"]
    assert run.fates_at(2) == ["link_down", "arrived"]
    dropped, made = run.records
    assert (dropped.towards, dropped.ended) == (None, 1)
    assert (made.path, made.is_injected) == (["switch", "b"], True)


def test_a_switch_that_no_fault_can_strike_lacks_a_way_only_to_nobody(watch):
    run = watch(can_lose_ways=False)
    for each in (frame("held up"), frame("vanished"), frame("astray", "10.0.9.9")):
        run.see(1, each, FROM_A, AT_SWITCH)
    assert run.fates_at(2) == ["", "", "link_down"]
    run.see(2, frame("held up"), TO_B)
    assert run.fates_at(9) == ["arrived", "unknown", "link_down"]


def test_a_duplicate_outlives_its_damaged_and_lost_original(watch):
    run, whole = watch(has_tc=False), frame("x")
    damaged = FrameForm().copy(whole, is_damaged=True)
    run.see(1, whole, FROM_A)
    run.sightings.hear(Became(UP, whole, damaged, True, "damaged"), 1.1)
    run.sightings.hear(Dropped(UP, damaged, Cause.LINK_LOSS, "lost"), 1.1)
    run.sightings.hear(Became(UP, whole, damaged, False, "damaged"), 1.1)
    run.see(2, damaged, AT_SWITCH, TO_B)
    first, second = run.records
    assert (first.fate, first.towards, first.ended) == ("link_loss", "switch", 1)
    assert (second.fate, second.why, second.is_copy) == ("corrupted", "damaged", True)
    assert (second.data, second.arrived_as) == (whole[14:], damaged[14:])


@pytest.mark.parametrize("speedup", [1, 10])
def test_netem_has_lost_a_packet_only_once_its_delay_is_over(watch, speedup):
    run = watch("{delay: 10s, jitter: 2s, loss: 1%}", speedup=speedup)
    run.see(1, frame("x"), FROM_A)
    assert run.fates_at(1 + 12 / speedup) == [""]
    assert run.fates_at(2 + 12 / speedup) == ["link_loss"]


def test_a_loss_is_put_down_to_a_degrade_only_while_that_lasts(watch):
    run = watch(faults="[{at: 10s, for: 10s, degrade: a, link: {loss: 50%}}]")
    for time in (5, 15, 25):
        run.see(time, frame(str(time)), FROM_A)
    assert run.fates_at(30) == ["unknown", "link_loss", "unknown"]


@pytest.mark.parametrize(("loss", "fate"), [("0%", "link_overflow"), ("1%", "unknown")])
def test_a_full_queue_is_named_only_where_no_loss_could_be_the_cause(watch, loss, fate):
    # Each packet takes a second to send.
    run = watch(f"{{rate: 232bit, queue: 1, loss: {loss}}}")
    for text in "123":
        run.see(1, frame(text), FROM_A)
    run.see(2, frame("1"), PAST_QUEUE, AT_SWITCH, TO_B)
    assert run.fates_at(2.9) == ["arrived", "", ""]
    run.see(3, frame("2"), PAST_QUEUE, AT_SWITCH, TO_B)
    assert run.fates_at(5) == ["arrived", "arrived", fate]
    assert "was full" in run.records[2].why
    assert ("lost it" in run.records[2].why) == (fate == "unknown")


def test_a_packet_meets_a_cut_at_the_end_of_its_delay(watch):
    run = watch("{delay: 1s, loss: 1%}", faults="[{at: 1s, cut: a}]")
    run.see(1, frame("x"), FROM_A)
    run.see(2, frame("x"), ("wire0asr", Event.RECEIVED))
    assert run.fates_at(3) == ["link_down"]
    assert (run.records[0].towards, run.records[0].ended) == ("switch", 2)


@pytest.mark.parametrize("has_tc", [True, False])
def test_missed_frames_make_no_loss_and_no_injected_packet(watch, has_tc):
    run = watch("{delay: 1s, loss: 1%}", has_tc=has_tc)
    run.see(1, frame("end missed"), FROM_A)
    run.journeys.miss(2)
    run.see(2.5, frame("start missed"), AT_SWITCH, TO_B)
    run.see(2.5, frame("most missed"), TO_B)
    assert run.fates_at(5) == ["unknown"]
    assert "fell behind" in run.records[0].why
    assert list(run.sightings.notices()) == []


def test_a_packet_that_was_given_up_too_soon_is_owned_up_to(watch):
    run = watch()
    run.see(1, frame("x"), FROM_A, AT_SWITCH)
    run.fates_at(2)
    run.see(2, frame("x"), TO_B)
    assert len(run.records) == 1
    assert "wrongly gives up on 1 " in next(run.sightings.notices())


def test_after_the_end_only_the_fates_of_earlier_packets_are_learnt(watch):
    run = watch("{delay: 10ms, loss: 1%}")
    run.see(1, frame("lost"), FROM_A)
    run.see(1, frame("moving"), FROM_A)
    run.journeys.end()
    run.see(1.01, frame("moving"), AT_SWITCH, TO_B)
    run.see(1.01, frame("too late"), FROM_A, AT_SWITCH, TO_B)
    assert run.fates_at(2) == ["link_loss", "under_way"]
    assert (run.records[1].path, run.records[1].towards) == (["a"], "switch")
