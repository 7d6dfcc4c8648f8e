"""Tests what is counted from a ledger, and for which node."""

import pytest
from support.ledgers import Ledger


def test_nothing_from_the_warm_up_is_counted():
    ledger = Ledger(warmup=2)
    ledger.wants(0, "rx")
    for number, now in enumerate((1.9, 2, 3), 1):
        ledger.about(now, "generated", f"tx/{number}")
        ledger.sent(now, f"tx/{number}", ack=True)
        ledger.about(now, "retransmitted", f"tx/{number}")
        ledger.add(now, "untracked", node="rx")
        ledger.add(now, "measured", node="rx", values={"size": 10 * number})
        ledger.add(now, "traffic", node="tx", packets=1, bytes=40, warmup=now < 2)
    for number in (1, 1, 2, 3):
        ledger.received(4, f"tx/{number}", "rx")
        ledger.about(4, "acknowledged", f"tx/{number}")
    ledger.finish()
    for name in ("generated", "sent", "acked", "delivered", "retransmissions", "untracked", "packets"):
        assert ledger.metric(name) == 2, name
    assert ledger.metric("duplicates") == ledger.metric("misdelivered") == 0
    assert ledger.counts("rx").total_of("size") == 50
    assert ledger.counts("tx").total_of("size") is None
    assert ledger.metric("untracked", "rx") == ledger.metric("retransmissions", "tx") == 2
    assert ledger.metric("generated", "tx") == ledger.metric("acked", "tx") == 2


def test_percentiles_are_by_nearest_rank():
    ledger = Ledger()
    for number in range(1, 201):
        ledger.delivered(1, 1 + number / 1000, f"tx/{number}", "rx", to="rx")
    ledger.finish()
    assert ledger.metric("latency_p50") == 0.100
    assert ledger.metric("latency_p99") == 0.198
    assert ledger.metric("latency_mean") == 0.1005
    assert ledger.metric("completion_time") == 1.2


def test_a_total_that_a_node_has_announced_starts_at_0():
    ledger = Ledger()
    ledger.add(0, "counts", node="rx", values=["alarms"])
    assert ledger.counts("rx").total_of("alarms") == 0
    assert ledger.counts("tx").total_of("alarms") is None


def test_a_node_s_last_table_replaces_its_earlier_one():
    ledger = Ledger()
    for node, rows in (("a", [{"x": 1}]), ("b", [{"x": 2}]), ("a", [{"x": 3}])):
        ledger.add(1, "table", node=node, of="routes", values=rows)
    assert ledger.tally.tables == {"routes": {"a": [{"x": 3}], "b": [{"x": 2}]}}


def test_a_broker_s_scope_is_what_was_sent_through_it():
    ledger = Ledger()
    ledger.wants(0, "rx")
    ledger.wants(0, "rx", broker="spare")
    ledger.add(0, "steered", thing="other", origin="broker", broker="spare")
    ledger.delivered(1, 1.1, "tx/1", "rx")
    for thing in ("tx", "rx"):
        ledger.add(2, "steered", thing=thing, origin="broker", broker="standby")
    ledger.sent(3, "tx/2")
    ledger.finish()
    scopes = {
        node: (c.expected, c.delivered) for node, c in ledger.tally.per_node(["broker", "standby", "spare"])
    }
    assert scopes == {"broker": (2, 1), "standby": (1, 0), "spare": (0, 0)}
    assert ledger.metric("expected", "broker", "standby", "tx") == 2


def test_a_subscription_counts_from_when_it_is_wanted():
    ledger = Ledger()
    ledger.sent(1, "tx/1")
    ledger.wants(2, "rx")
    ledger.received(2, "tx/1", "rx")
    ledger.sent(3, "tx/2")
    ledger.finish()
    assert [loss.message for loss in ledger.tally.losses()] == ["tx/2"]
    # The first was retained, which is no mistake of the broker's.
    assert ledger.metric("delivered") == ledger.metric("misdelivered") == ledger.metric("duplicates") == 0


def test_joined_brokers_share_their_subscribers():
    ledger = Ledger()
    ledger.add(0, "overlay", nodes=["broker", "far"])
    ledger.wants(0, "rx", broker="far")
    ledger.delivered(1, 2, "tx/1", "rx")
    assert ledger.finish().metric("delivered", "far") == 1


def test_extra_and_stray_arrivals_are_listed_apart():
    ledger = Ledger()
    ledger.wants(0, "rx")
    ledger.wants(0, "stranger", broker="west")
    ledger.sent(1, "tx/1")
    for now, node in ((2, "rx"), (3, "rx"), (4, "stranger"), (5, "stranger"), (6, "rx")):
        ledger.received(now, "tx/1", node)
    ledger.finish()
    assert [list(row) for row in ledger.tally.duplicates] == [["tx/1", "tx", "rx", now] for now in (3, 6)]
    assert [list(row) for row in ledger.tally.misdelivered] == [
        ["tx/1", "tx", "stranger", now] for now in (4, 5)
    ]
    assert [ledger.metric("duplicates", node) for node in ("tx", "rx", "broker", "stranger")] == [2, 2, 2, 0]
    assert [ledger.metric("misdelivered", node) for node in ("tx", "stranger", "west", "rx")] == [2, 2, 2, 0]


def test_an_arrival_of_a_long_forgotten_message_is_still_counted(monkeypatch):
    monkeypatch.setattr("motebed.results.routes._MOST_CHANGES", 4)
    ledger = Ledger()
    ledger.wants(0, "rx", "#")
    for number in range(1, 9):
        ledger.delivered(1, 2, f"tx/{number}", "rx", topic=f"t/{number}")
    ledger.received(3, "tx/1", "rx")
    ledger.received(3, "tx/1", "stranger")
    assert ledger.metric("duplicates", "rx") == 1
    assert ledger.metric("misdelivered", "stranger") == 1


def test_one_message_may_be_sent_to_several_nodes():
    ledger = Ledger()
    for receiver in ("a", "b", "c", "a"):
        ledger.sent(1, "tx/1", to=receiver)
    ledger.received(2, "tx/1", "b")
    ledger.received(3, "tx/1", "a")
    ledger.received(3, "tx/1", "b")
    ledger.finish()
    assert ledger.metric("expected") == 3
    assert ledger.metric("duplicates", "b") == 1
    assert [loss.receiver for loss in ledger.tally.losses()] == ["c"]


def test_each_first_arrival_is_told():
    told = []
    ledger = Ledger(on_delivery=lambda *facts: told.append(facts))
    ledger.delivered(1, 3, "tx/1", "rx", to="rx")
    ledger.received(4, "tx/1", "rx")
    ledger.sent(5, "tx/2", to="rx")
    assert told == [("tx", "rx", 1, 3)]
    assert ledger.tally.sent_and_delivered() == (2, 1)


@pytest.mark.parametrize("order", [("received", "acknowledged"), ("acknowledged", "received")])
def test_a_run_is_settled_once_a_message_has_arrived_and_been_acknowledged(order):
    ledger = Ledger()
    ledger.sent(1, "tx/1", ack=True, to="rx")
    for event in order:
        assert not ledger.tally.settled
        ledger.about(2, event, "tx/1", node="rx" if event == "received" else "tx")
    assert ledger.tally.settled


def test_a_message_that_nobody_wants_waits_only_for_its_acknowledgement():
    ledger = Ledger()
    for number in range(1, 6):
        ledger.sent(1, f"tx/{number}", topic=f"t/{number}")
    assert ledger.tally.settled
    assert list(ledger.tally.unheard["tx"]) == [f"'t/{number}' at broker" for number in (1, 2, 3)]
    ledger.sent(1, "tx/6", ack=True)
    assert not ledger.tally.settled


def test_only_the_first_acknowledgement_counts():
    ledger = Ledger()
    for number, now in ((1, 2), (2, 3)):
        ledger.sent(1, f"tx/{number}", ack=True, to="rx")
        ledger.about(now, "acknowledged", f"tx/{number}")
        ledger.about(9, "acknowledged", f"tx/{number}")
    ledger.finish()
    assert ledger.metric("acked") == ledger.metric("acked_lost") == 2
    assert ledger.metric("rtt_mean") == 1.5


@pytest.mark.parametrize(
    ("events", "is_acked"),
    [
        ("refused acknowledged", False),
        ("acknowledged refused", False),
        ("acknowledged refused refused", False),
        ("retransmitted refused acknowledged", False),
        ("refused retransmitted acknowledged", True),
        ("refused-unheard acknowledged", True),
        ("gave_up acknowledged", True),
    ],
)
def test_a_message_whose_sender_heard_it_refused_is_not_acknowledged(events, is_acked):
    ledger = Ledger()
    ledger.sent(1, "tx/1", ack=True, to="rx")
    ledger.about(2, "acknowledged", "tx/1")
    ledger.sent(2, "tx/2", ack=True, to="rx")
    for now, event in enumerate(events.split(), 3):
        if event in ("acknowledged", "retransmitted"):
            ledger.about(now, event, "tx/2")
            acked_at = now
        else:
            cause, _, unheard = event.partition("-")
            ledger.about(now, "dropped", "tx/2", cause=cause, why="no", node="rx" if unheard else "tx")
    ledger.finish()
    assert ledger.metric("acked", "tx") == 1 + is_acked
    assert ledger.metric("rtt_mean") == ((1 + acked_at - 2) / 2 if is_acked else 1)
    assert [loss.acked for loss in ledger.tally.losses()] == [True, is_acked]


@pytest.mark.parametrize("last_sign", [None, "sent", "retransmitted", "acknowledged", "received"])
def test_traffic_in_the_drain_is_a_message_s_cost_only_until_the_last_sign_of_it(last_sign):
    ledger = Ledger(duration=10)
    ledger.sent(9, "tx/1", ack=True, to="rx")
    for second in range(11, 16):
        if second == 13 and last_sign == "sent":
            ledger.sent(12.5, "tx/2", to="rx")
        elif second == 13 and last_sign:
            ledger.about(12.5, last_sign, "tx/1", node="rx" if last_sign == "received" else "tx")
        since = {"since": second - 1} if second > 11 else {}
        ledger.add(second, "traffic", node="tx", packets=1, bytes=100, warmup=False, **since)
    ledger.finish()
    assert ledger.metric("bytes") == 500
    assert ledger.counts("tx").idle_bytes == (200 if last_sign else 400)


def test_the_warm_up_excuses_no_exit_and_no_log_line():
    ledger = Ledger(warmup=2)
    ledger.add(1, "measured", node="program", values={"exits": 1, "exit_status": 5, 'lines("Refused")': 1})
    assert ledger.metric("exits") == ledger.metric('lines("Refused")') == 1
    assert ledger.metric("exit_status") == 5


def test_a_stray_arrival_belongs_to_the_brokers_of_both_ends():
    ledger = Ledger()
    ledger.wants(0, "stranger", broker="west")
    ledger.add(1, "steered", thing="tx", origin="broker", broker="spare")
    ledger.delivered(2, 3, "tx/1", "stranger")
    assert [ledger.metric("misdelivered", node) for node in ("broker", "spare", "west")] == [1, 1, 1]


GROUP = "$share/g/t"


def with_group(*members):
    ledger = Ledger()
    for member in members:
        ledger.wants(0, member, GROUP)
    return ledger


def test_a_group_is_owed_one_copy_which_counts_for_the_member_that_got_it():
    ledger = with_group("a", "b")
    for number, member in enumerate("aab", 1):
        ledger.delivered(number, number + 0.5, f"tx/{number}", member)
    ledger.received(4, "tx/3", "a")
    ledger.sent(5, "tx/4")
    ledger.finish()
    names = "expected", "delivered", "lost", "duplicates", "misdelivered"
    assert [ledger.metric(name) for name in names] == [4, 3, 1, 1, 0]
    assert [ledger.metric(name, "a") for name in names] == [3, 2, 1, 1, 0]
    assert [ledger.metric(name, "b") for name in names] == [2, 1, 1, 0, 0]
    members = ledger.tally.routes.pairs["tx", GROUP, "broker"].members
    assert {name: (pair.newest, pair.arrived_at) for name, pair in members.items()} == {
        "a": (2, 2.5),
        "b": (3, 3.5),
    }


@pytest.mark.parametrize(("copies", "duplicates"), [(0, 0), (1, 0), (2, 1)])
def test_a_member_s_own_copy_serves_its_group_which_may_still_get_one(copies, duplicates):
    ledger = with_group("a", "b")
    ledger.wants(0, "a")
    ledger.delivered(1, 2, "tx/1", "a")
    for _ in range(copies):
        ledger.received(3, "tx/1", "b")
    ledger.finish()
    assert [ledger.metric(name) for name in ("expected", "delivered", "duplicates")] == [2, 2, duplicates]


@pytest.mark.parametrize(("survivor", "seconds"), [("b", 3), (None, "never")])
def test_a_group_recovers_with_any_of_its_members(survivor, seconds):
    ledger = with_group("a", "b")
    ledger.delivered(1, 2, "tx/1", "a")
    ledger.fault(3, "crash", "a")
    ledger.sent(5, "tx/2")
    if survivor:
        ledger.received(6, "tx/2", survivor)
    ledger.finish()
    assert [ledger.metric(name, "b") for name in ("recovery_time", "failover_time")] == [seconds] * 2


@pytest.mark.parametrize(("other_topic", "stalled"), [(None, ["stays"]), ("u", ["leaves", "stays"])])
def test_a_receiver_that_has_left_every_topic_waits_for_nothing(other_topic, stalled):
    ledger = Ledger()
    for name in ("leaves", "stays"):
        ledger.wants(0, name)
    if other_topic:
        ledger.wants(0, "leaves", other_topic)
    ledger.delivered(1, 2, "tx/1", "leaves")
    ledger.received(2, "tx/1", "stays")
    ledger.add(3, "unwants", node="leaves", broker="broker", topic="t")
    ledger.fault(4, "crash", "broker")
    ledger.sent(5, "tx/2")
    ledger.finish()
    assert ledger.metric("expected") == 3
    assert sorted(pair.receiver for pair, _ in ledger.tally.recovery.stalled) == stalled
