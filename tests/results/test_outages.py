"""Tests how long data stopped after a fault, and how long a death went unnoticed."""

import pytest
from support.ledgers import Ledger

from motebed.results.outages import TimelineEvent


@pytest.fixture
def ledger():
    """Sets up two senders, `a` and `b`, whose messages `rx` wants. A controller watches the broker."""
    ledger = Ledger(warmup=1, duration=20)
    ledger.add(0, "watched_brokers", of="controller", nodes=["broker", "standby"], duration=1)
    ledger.wants(0, "rx")
    for sender in "ab":
        ledger.add(0, "will_send", node=sender, how="once", broker="broker", topic="t")
        ledger.delivered(1, 1.1, f"{sender}/1", "rx")
    return ledger


def both_flow(ledger, sent_at, now):
    for sender in "ab":
        ledger.delivered(sent_at, now, f"{sender}/{round(sent_at * 100)}", "rx")


def test_recovery_time_is_the_worst_pair_s_and_failover_time_the_receiver_s(ledger):
    ledger.fault(2, "crash", "broker")
    ledger.delivered(2.5, 3, "a/2", "rx")
    ledger.delivered(5, 6, "b/2", "rx")
    ledger.finish()
    assert ledger.metric("failover_time") == ledger.metric("failover_time", "rx") == 1
    assert ledger.metric("recovery_time") == ledger.metric("recovery_time", "b") == 4
    assert ledger.metric("recovery_time", "a") == 1
    assert ledger.metric("failover_time", "a") is None


def test_a_sender_that_never_returns_is_never(ledger):
    ledger.fault(2, "crash", "b")
    ledger.delivered(2.5, 3, "a/2", "rx")
    ledger.finish()
    assert ledger.metric("recovery_time") == ledger.metric("recovery_time", "broker") == "never"
    assert ledger.metric("recovery_time", "a") == ledger.metric("failover_time") == 1


def test_a_sender_that_had_finished_is_not_waited_for(ledger):
    ledger.add(1.5, "done_sending", node="b")
    ledger.add(0, "will_send", node="idle", how="once", to="rx")
    ledger.add(1.5, "done_sending", node="idle")
    ledger.fault(2, "crash", "broker")
    ledger.delivered(2.5, 3, "a/2", "rx")
    assert ledger.finish().metric("recovery_time") == 1
    assert ("idle", "rx", None) not in ledger.tally.routes.pairs


def test_a_sender_that_was_silenced_before_its_first_message_is_never(ledger):
    ledger.add(0, "will_send", node="c", how="once", broker="broker", topic="t")
    ledger.fault(2, "crash", "c")
    both_flow(ledger, 3, 4)
    assert ledger.finish().metric("recovery_time", "c") == "never"


@pytest.mark.parametrize(("sent_at", "expected"), [(1.9, "never"), (2.2, "never"), (2.21, 1)])
def test_only_a_message_made_after_the_fault_took_hold_ends_it(ledger, sent_at, expected):
    ledger.fault(2, "crash", "broker", held=2.2)
    both_flow(ledger, sent_at, 3)
    ledger.finish()
    assert ledger.metric("recovery_time") == ledger.metric("failover_time") == expected


def test_the_longest_of_several_outages_counts_from_the_first_fault_in_it(ledger):
    for start, sent_at in ((2, 2.5), (4, None), (5, 7), (9, 9.5)):
        ledger.fault(start, "crash", "broker")
        if sent_at:
            both_flow(ledger, sent_at, sent_at + 0.25)
            both_flow(ledger, sent_at + 0.5, sent_at + 0.75)
    ledger.finish()
    assert ledger.metric("recovery_time") == ledger.metric("failover_time") == 3.25


@pytest.mark.parametrize("still_sends", [True, False])
def test_a_last_fault_after_which_nothing_flows_is_not_skipped(ledger, still_sends):
    ledger.fault(2, "crash", "broker")
    both_flow(ledger, 3, 4)
    ledger.fault(5, "crash", "broker")
    if still_sends:
        ledger.sent(6, "a/600")
    ledger.finish()
    assert ledger.metric("recovery_time") == "never"
    assert ledger.metric("failover_time") == ledger.metric("failover_time", "rx") == "never"


def test_one_receiver_that_is_owed_data_makes_failover_time_never(ledger):
    ledger.wants(1.5, "other", "u")
    ledger.add(1.5, "done_sending", node="c")
    ledger.fault(2, "crash", "broker")
    both_flow(ledger, 3, 4)
    ledger.sent(5, "c/1", topic="u")
    ledger.finish()
    assert ledger.metric("failover_time") == ledger.metric("failover_time", "other") == "never"
    assert ledger.metric("failover_time", "rx") == 2


@pytest.mark.parametrize(
    ("kind", "is_over", "expected"),
    [("crash", False, 2), ("crash", True, "never"), ("degrade", False, "never")],
)
def test_failover_time_does_not_wait_for_a_receiver_that_is_gone_for_good(ledger, kind, is_over, expected):
    ledger.wants(1.5, "other")
    number = ledger.fault(2, kind, "other")
    if is_over:
        ledger.fault_over(2.5, number)
    both_flow(ledger, 3, 4)
    ledger.finish()
    assert ledger.metric("failover_time") == expected
    assert ledger.metric("recovery_time") == "never"


def test_a_receiver_that_comes_later_has_waited_only_since_then(ledger):
    ledger.fault(2, "crash", "broker")
    both_flow(ledger, 2.25, 2.5)
    ledger.wants(10, "late")
    for sender in "ab":
        ledger.delivered(10.5, 11, f"{sender}/1100", "late")
    ledger.finish()
    assert ledger.metric("recovery_time", "late") == 1
    assert ledger.metric("failover_time", "late") is None


@pytest.mark.parametrize("first_sent_at", [0.5, 1.5])
def test_a_sender_that_has_not_announced_itself_has_waited_since_its_first_message(first_sent_at):
    ledger = Ledger(warmup=1)
    ledger.sent(first_sent_at, "tx/1", to="rx")
    ledger.fault(2, "cut", "tx")
    ledger.delivered(5, 6, "tx/2", "rx", to="rx")
    ledger.delivered(7, 7.5, "late/1", "rx", to="rx")
    ledger.finish()
    assert ledger.metric("recovery_time", "tx") == 4
    assert ledger.metric("recovery_time", "late") == 0.5


@pytest.mark.parametrize(("start", "counts"), [(0.9, False), (1, True), (19.9, True), (20, False)])
def test_only_faults_between_the_warm_up_and_the_duration_need_a_recovery(ledger, start, counts):
    ledger.fault(start, "crash", "broker")
    assert ledger.finish().metric("recovery_time") == ("never" if counts else None)


@pytest.mark.parametrize(("taken_at", "expected"), [(1.9, "never"), (2.5, 2)])
def test_a_cached_reading_is_no_recovery(taken_at, expected):
    ledger = Ledger()
    ledger.add(0, "awaits_readings", node="app", of="sensor", via="proxy")
    ledger.fault(2, "crash", "sensor")
    ledger.delivered(3, 4, "proxy/1", "app", to="app", readings={"sensor": taken_at})
    ledger.finish()
    assert ledger.metric("failover_time") == expected
    for node in ("sensor", "proxy", "app"):
        assert ledger.metric("recovery_time", node) == expected


def test_each_sensor_behind_a_proxy_must_recover():
    ledger = Ledger()
    for sensor in ("well", "gone"):
        ledger.add(0, "awaits_readings", node="app", of=sensor, via="proxy")
    ledger.fault(2, "crash", "gone")
    ledger.delivered(3, 4, "proxy/1", "app", to="app", readings={"well": 2.5, "gone": 1})
    ledger.finish()
    assert ledger.metric("recovery_time", "well") == ledger.metric("failover_time") == 2
    assert ledger.metric("recovery_time", "gone") == "never"


def test_detection_is_timed_from_the_fault_once(ledger):
    ledger.fault(2, "freeze", "broker")
    ledger.fault(2.25, "crash", "standby")
    assert not ledger.tally.settled
    ledger.decision(3, "dead", since=1.9)
    ledger.decision(3, "dead", "standby", since=2.1)
    assert ledger.tally.settled
    for broker in ("broker", "standby"):
        ledger.decision(3, "failover", broker)
    ledger.decision(9, "dead", since=8)
    ledger.decision(9, "failover")
    ledger.finish()
    assert ledger.metric("failover_detect") == ledger.metric("failover_detect", "broker") == 1
    assert ledger.metric("failover_detect", "standby") == 0.75
    assert ledger.metric("failovers", "broker") == 2
    assert ledger.metric("false_alarms") == 0


def test_a_death_that_is_never_declared_is_never(ledger):
    ledger.fault(2, "crash", "broker")
    ledger.fault(2.5, "crash", "standby")
    ledger.fault(2.5, "crash", "unwatched")
    ledger.decision(3, "dead", since=1.9)
    ledger.finish()
    assert ledger.tally.outages.undetected() == [("standby", 2.5)]
    assert ledger.metric("failover_detect") == ledger.metric("failover_detect", "standby") == "never"
    assert ledger.metric("failover_detect", "broker") == 1


@pytest.mark.parametrize(
    ("kind", "length", "missed"), [("crash", 1, False), ("crash", 1.5, True), ("degrade", 9, False)]
)
def test_only_a_death_that_outlasts_the_heartbeats_must_be_declared(ledger, kind, length, missed):
    ledger.fault(1.5, "crash", "standby")
    ledger.fault_over(2 + length, ledger.fault(2, kind, "broker"))
    assert ledger.tally.outages.undetected() == [("standby", 1.5), *[("broker", 2)] * missed]


def test_a_later_detection_does_not_make_up_for_a_death_that_was_missed(ledger):
    ledger.fault_over(5, ledger.fault(2, "crash", "broker"))
    assert ledger.tally.settled
    ledger.fault(8, "crash", "broker")
    ledger.decision(9, "dead", since=7.9)
    assert ledger.tally.outages.undetected() == [("broker", 2)]


@pytest.mark.parametrize(
    ("between", "is_missed"),
    [("", False), ("over", False), ("over alive", True), ("over controller", True), ("controller", False)],
)
def test_a_second_death_is_news_only_if_the_first_has_ended(ledger, between, is_missed):
    first = ledger.fault(2, "freeze", "broker")
    ledger.decision(3, "dead", since=1.9)
    steps = {
        "over": lambda: ledger.fault_over(4, first),
        "alive": lambda: ledger.decision(5, "alive"),
        "controller": lambda: ledger.fault(5, "crash", "controller"),
    }
    for step in between.split():
        steps[step]()
    ledger.fault(6, "crash", "broker")
    assert ledger.tally.outages.undetected() == [("broker", 6)] * is_missed


@pytest.mark.parametrize(
    ("faults", "detected_after"),
    [
        ([], None),
        ([(2, "crash", "broker", None)], 8),
        ([(2, "crash", "broker", 9)], 8),
        ([(2, "crash", "broker", 8.9)], None),
        ([(2, "crash", "broker", None), (4, "freeze", "broker", None)], 6),
        ([(8, "degrade", "broker", None)], 2),
        ([(7.9, "degrade", "broker", None)], None),
        ([(8.5, "cut", "trunk", None)], 1.5),
        ([(7, "cut", "trunk", None)], None),
        ([(8.5, "cut", "controller", None)], 1.5),
        ([(8.5, "cut", "rx", None)], None),
        ([(2, "crash", "broker", None), (8.5, "cut", "trunk", None)], 8),
    ],
)
def test_a_declared_death_is_laid_to_the_fault_that_can_have_caused_it(ledger, faults, detected_after):
    for start, kind, target, end in faults:
        number = ledger.fault(start, kind, target, network=target == "trunk")
        if end:
            ledger.fault_over(end, number)
    ledger.decision(10, "dead", since=9)
    assert ledger.counts("broker").failover_detect == (detected_after or float("-inf"))
    assert ledger.metric("false_alarms", "broker") == (detected_after is None)


def test_a_cut_on_the_way_that_is_found_again_is_no_false_alarm_but_each_other_is(ledger):
    ledger.fault(2, "cut", "trunk", network=True)
    ledger.decision(3, "dead", since=1.9)
    for now in (10, 12):
        ledger.decision(now, "dead", since=now - 1)
        ledger.decision(now, "dead", "standby", since=now - 1)
    assert ledger.metric("false_alarms", "broker") == 0
    assert ledger.metric("false_alarms", "standby") == 2


def test_the_timeline_tells_of_faults_and_decisions_and_is_bounded(ledger):
    ledger.fault_over(3, ledger.fault(2, "crash", "broker"))
    ledger.decision(4, "warning", "standby", "two groups join")
    for _ in range(300):
        ledger.decision(5, "reroute", None, "a link went down")
    outages = ledger.tally.outages
    assert outages.events[:4] == [
        TimelineEvent(2, "crash", "broker", is_fault=True),
        TimelineEvent(3, "crash ends", "broker", is_fault=True),
        TimelineEvent(4, "warning", "standby: two groups join", is_fault=False),
        TimelineEvent(5, "reroute", "a link went down", is_fault=False),
    ]
    assert len(outages.events) == 200
    assert list(outages.warnings) == ["the controller warns of a move to standby: two groups join"]


@pytest.mark.parametrize(("cause", "expected"), [("not_subscribed", "never"), ("link_loss", 0.5)])
def test_data_that_stops_for_good_has_not_recovered_but_a_last_loss_by_chance_is_no_stop(
    ledger, cause, expected
):
    ledger.fault(2, "degrade", "rx")
    both_flow(ledger, 2.25, 2.5)
    ledger.sent(3, "a/300")
    ledger.about(3, "dropped", "a/300", node="broker", cause=cause, why="why")
    ledger.finish()
    assert ledger.metric("recovery_time") == ledger.metric("recovery_time", "a") == expected
    assert ledger.metric("recovery_time", "b") == ledger.metric("failover_time") == 0.5


@pytest.mark.parametrize(
    ("link", "since", "until", "missed"),
    [
        (("broker", "switch"), 2, None, [2]),
        (("switch", "broker"), 0, 3.5, [2]),
        (("broker", "switch"), 5, None, [5]),
        (("broker", "switch"), 2, 3, []),
        (("broker", "switch"), 20, None, []),
        (("rx", "switch"), 2, None, []),
    ],
)
def test_a_broker_whose_link_is_degraded_to_silence_must_be_declared_dead(ledger, link, since, until, missed):
    ledger.add(0, "link_blackout", source=link[0], target=link[1], since=since, until=until)
    ledger.fault(2, "degrade", "broker")
    assert ledger.tally.outages.undetected() == [("broker", time) for time in missed]
    ledger.decision(3, "dead", since=1.9)
    assert ledger.tally.outages.undetected() == [("broker", time) for time in missed if time > 3]
