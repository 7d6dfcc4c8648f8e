"""Tests which cause a loss is given, on ledgers made for the purpose."""

import pytest
from support.ledgers import Ledger

from motebed.results.tally import Loss


def test_a_loss_has_the_cause_that_its_records_give():
    ledger = Ledger()
    for node in ("a", "b"):
        ledger.wants(0, node)
    ledger.add(0, "connected", node="a", broker="broker", client="id-of-a")
    ledger.sent(1, "tx/1")
    ledger.about(2, "dropped", "tx/1", node="broker", cause="queue_full", why="no room", client="id-of-a")
    ledger.about(2, "dropped", "tx/1", node="broker", why="a whim", to="b")
    ledger.sent(3, "tx/2", to="a")
    ledger.about(4, "packet_lost", "tx/2", to="a", cause="link_loss", why="a link lost it")
    ledger.sent(5, "tx/3", to="a")
    ledger.add(9, "data_in_flight", source="tx", target="a")
    ledger.about(9, "dropped", "tx/99", why="it was never sent")
    ledger.about(9, "packet_lost", "tx/99")
    expected = [
        Loss("tx/1", "tx", "a", 1, False, "no room", "queue_full"),
        Loss("tx/1", "tx", "b", 1, False, "a whim", "dropped"),
        Loss("tx/2", "tx", "a", 3, False, "a link lost it", "link_loss"),
        Loss(
            "tx/3",
            "tx",
            "a",
            5,
            False,
            "data from tx to a was still on its way when the run ended",
            "under_way",
        ),
    ]
    assert list(ledger.tally.losses()) == expected
    assert list(ledger.finish().tally.losses()) == expected
    assert ledger.metric("under_way", "a") == 1
    assert ledger.tally.evidence.names_drops == {"broker"}


def test_a_loss_that_nothing_explains_is_unknown():
    ledger = Ledger()
    ledger.sent(1, "tx/1", to="rx")
    ledger.about(1, "packet_lost", "tx/1", to="rx", cause="link_loss", why="the first copy")
    ledger.about(2, "retransmitted", "tx/1")
    ledger.delivered(3, 4, "tx/2", "rx", to="rx")
    ledger.add(5, "fault", fault=1, what="crash", of="rx", nodes=["rx"], programs=["rx"], held=5)
    assert [loss.cause for loss in ledger.finish().tally.losses()] == ["unknown"]


def test_a_crash_is_not_blamed_for_what_had_vanished_while_other_senders_got_through():
    ledger = Ledger()
    ledger.wants(0, "rx")
    ledger.add(0, "connected", node="rx", broker="broker")
    ledger.add(0, "subscribed", node="rx", broker="broker")
    for number, now in ((1, 1), (2, 2.99)):
        ledger.sent(now, f"denied/{number}", ack=True)
        ledger.about(now, "acknowledged", f"denied/{number}")
        ledger.delivered(2, 2.1, f"allowed/{number}", "rx")
    ledger.add(3, "fault", fault=1, what="crash", of="broker", nodes=["broker"], programs=["broker"], held=3)
    assert [loss.cause for loss in ledger.finish().tally.losses()] == ["unknown", "broker_died"]


@pytest.mark.parametrize(("ends", "cause"), [(2, "under_way"), (3, "refused")])
def test_a_sender_that_the_broker_keeps_throwing_out_is_refused(ends, cause):
    ledger = Ledger()
    ledger.wants(0, "rx")
    ledger.sent(1, "tx/1", ack=True)
    for now in range(1, ends + 1):
        ledger.add(now, "connected", node="tx", broker="broker")
        ledger.add(now + 0.1, "disconnected", node="tx", broker="broker", why="Retain not supported")
    ledger.add(4, "ended")
    [loss] = ledger.finish().tally.losses()
    assert loss.cause == cause
    assert ("Retain not supported" in loss.why) == (cause == "refused")


@pytest.mark.parametrize(
    ("expiry", "is_back", "cause"),
    [
        (5, True, "expired"),
        (5, False, "expired"),
        (15, True, "expired"),
        (50, False, "under_way"),
        (50, True, "unknown"),
    ],
)
def test_a_queued_message_has_expired_only_if_it_waited_for_that_long(expiry, is_back, cause):
    ledger, session = Ledger(), {"node": "rx", "broker": "broker", "client": "rx"}
    ledger.wants(0, "rx", how="listens")
    ledger.add(0, "connected", **session, lasting=True)
    ledger.add(0, "subscribed", **session, qos=1)
    ledger.add(1, "disconnected", **session, why="")
    ledger.sent(2, "tx/1", ack=True, expiry=expiry)
    ledger.about(2, "acknowledged", "tx/1")
    if is_back:
        ledger.add(10, "connected", **session, lasting=True, resumed=True)
        ledger.delivered(11, 11, "tx/2", "rx")
    ledger.add(20, "ended")
    assert [loss.cause for loss in ledger.finish().tally.losses()] == [cause]


def test_a_message_sent_behind_a_connect_can_miss_a_subscription_older_than_the_connack():
    ledger = Ledger()
    ledger.wants(0, "rx")
    ledger.sent(1, "tx/1", ack=True)
    ledger.add(2, "connected", node="rx", broker="broker")
    ledger.add(2, "subscribed", node="rx", broker="broker", qos=1)
    ledger.add(3, "connected", node="tx", broker="broker")
    ledger.about(3, "acknowledged", "tx/1")
    ledger.add(4, "ended")
    assert [loss.cause for loss in ledger.finish().tally.losses()] == ["not_subscribed"]


@pytest.mark.parametrize(("holder", "cause"), [("gw", "queue_full"), ("other", "refused")])
def test_a_gateway_s_own_reason_stands_when_the_sender_hears_its_error(holder, cause):
    ledger = Ledger()
    ledger.add(0, "holds_messages", node=holder)
    ledger.sent(1, "tx/1", ack=True, to="rx")
    ledger.about(2, "dropped", "tx/1", cause="queue_full", why="no room", node="gw")
    ledger.about(3, "dropped", "tx/1", cause="refused", why="5.03", node="tx")
    assert [loss.cause for loss in ledger.finish().tally.losses()] == [cause]


def test_resuming_a_session_that_was_begun_anew_does_not_bring_the_old_one_back():
    ledger, client = Ledger(), {"node": "rx", "broker": "broker", "lasting": True}
    ledger.wants(0, "rx")
    ledger.add(0, "connected", resumed=False, **client)
    ledger.add(0, "subscribed", qos=1, **client)
    ledger.add(1, "fault", fault=1, what="stop", of="broker", nodes=["broker"], programs=["broker"], held=1)
    ledger.add(2, "fault_over", fault=1, what="stop", of="broker", nodes=["broker"], held=2)
    ledger.sent(3, "tx/1", ack=True)
    ledger.about(3, "acknowledged", "tx/1")
    ledger.add(4, "connected", resumed=False, **client)
    ledger.add(5, "connected", resumed=True, **client)
    ledger.add(5, "subscribed", qos=1, **client)
    assert [loss.cause for loss in ledger.finish().tally.losses()] == ["not_subscribed"]
