"""Tests each MQTT feature on a few nodes of its own, all in one run, since emulation takes real time."""

import pytest
from support.runs import ENGINES, run_scenario

STORIES = """
duration: 11s
drain: 10s
nodes:
  broker: {role: mqtt.broker}

  all: {role: mqtt.subscriber, broker: broker, topic: [q/#, q/+/2], qos: 2, version: 5}
  q0: &steady {role: mqtt.publisher, broker: broker, topic: q/a/0, every: 500ms, link: {delay: 5ms}}
  q1: {<<: *steady, topic: q/a/1, qos: 1, version: 5}
  q2: {<<: *steady, topic: q/b/1, qos: 2, size: 5kB}

  keeper: {<<: *steady, topic: kept, qos: 1, retain: true, messages: 3}
  latecomer: {role: mqtt.subscriber, broker: broker, topic: kept, start: 4s}

  mourner: {role: mqtt.subscriber, broker: broker, topic: "wills/#", qos: 1}
  doomed:
    <<: *steady
    topic: unheard
    keepalive: 1s
    reconnect: false
    will: {topic: "wills/{name}", payload: "gone; $HOME", qos: 1}
    link: {loss: {steps: [[1s, 100%]]}}

  news: {<<: *steady, topic: news, qos: 1}
  faithful: &away
    role: mqtt.subscriber
    broker: broker
    topic: news
    qos: 1
    clean_session: false
    keepalive: 1s
    reconnect_delay: 200ms
    reconnect_max_delay: 200ms
    connect_timeout: 500ms
    link: {loss: {steps: [[2s, 100%], [7s, 0%]]}}
  faithful5: {<<: *away, version: 5}
  forgetful: {<<: *away, clean_session: true}

  reader: {role: mqtt.subscriber, broker: broker, topic: "reports/#", qos: 1}
  reporter: {<<: *away, role: mqtt.publisher, topic: reports/1, every: 500ms}
  chatter: {<<: *away, role: mqtt.publisher, topic: reports/0, every: 500ms, qos: 0}

  vault: {role: mqtt.broker, port: 2883, users: {zoë: "pass: #1 'x'", bob: b}}
  insider: {role: mqtt.subscriber, broker: vault, port: 2883, topic: "#", username: bob, password: b}
  spy: {<<: *steady, broker: vault, topic: news, username: zoë, password: "pass: #1 'x'"}

  sleeper: {role: mqtt.broker, start: 2s}
  eager: {<<: *steady, broker: sleeper, qos: 1, reconnect_delay: 300ms}
"""


@pytest.fixture(scope="module", params=ENGINES)
def stories(request, tmp_path_factory):
    return run_scenario(request.param, STORIES, tmp_path_factory.mktemp("mqtt")).ran_through()


@pytest.mark.parametrize(("publisher", "acked"), [("q0", 0), ("q1", 22), ("q2", 22)])
def test_every_quality_of_service_delivers(stories, publisher, acked):
    found = stories.of_node(publisher)
    assert found["sent"] == 22
    assert found["delivered"] == 22
    assert found["duplicates"] == 0
    assert found["acked"] == acked


def test_a_late_subscriber_gets_the_retained_message_without_being_owed_it(stories):
    assert [record["id"] for record in stories.records("received", "latecomer")] == ["keeper/3"]
    assert stories.of_node("latecomer")["expected"] == stories.of_node("latecomer")["duplicates"] == 0


def test_a_client_that_vanishes_leaves_its_will_and_stays_away(stories):
    (will,) = stories.records("untracked", "mourner")
    assert will["topic"] == "wills/doomed"
    assert will["text"] == "gone; $HOME"
    assert len(stories.records("connected", "doomed")) == len(stories.records("disconnected", "doomed")) == 1


@pytest.mark.parametrize("subscriber", ["faithful", "faithful5"])
def test_a_persistent_session_loses_nothing_in_an_outage(stories, subscriber):
    assert [record["resumed"] for record in stories.records("connected", subscriber)][:2] == [False, True]
    assert stories.of_node(subscriber)["delivered"] == 22


def test_a_clean_session_loses_what_was_published_meanwhile(stories):
    found = stories.of_node("forgetful")
    assert found["acked_lost"] == found["lost"] >= 9
    assert stories.records("received", "forgetful")[-1]["id"] == "news/22"


def test_a_publisher_sends_again_what_was_not_acknowledged(stories):
    found = stories.of_node("reporter")
    assert found["acked"] == found["delivered"] == 22
    assert found["retransmissions"] >= 1


def test_qos_0_without_a_connection_is_lost_and_says_why(stories):
    rows = [row for row in stories.table("run-0001/lost.csv") if row["sender"] == "chatter"]
    blackout = "the link from chatter to switch began to lose every packet at 2 s"
    assert {row["why"] for row in rows} == {blackout, f"{blackout}: the sender was not connected"}
    assert {row["cause"] for row in rows} == {"link_loss"}


def test_passwords_work_and_brokers_are_apart(stories):
    assert stories.of_node("insider")["delivered"] == stories.of_node("spy")["expected"] == 22


def test_a_client_keeps_trying_until_its_broker_starts(stories):
    assert stories.records("disconnected", "eager")[0]["why"] == "Connection refused"
    assert stories.of_node("eager")["acked"] == 22


@pytest.mark.parametrize("engine", ENGINES)
def test_a_wrong_password_stops_the_run_before_the_clock_starts(engine, tmp_path):
    scenario = """
        duration: 1h
        nodes:
          broker: {role: mqtt.broker, users: {ann: right}}
          guest: {role: mqtt.subscriber, broker: broker, topic: a, username: ann, password: wrong}
    """
    results = run_scenario(engine, scenario, tmp_path)
    assert results.status == 3
    assert (
        "node 'guest' failed: its connection to 'broker' (port 1883) failed: Not authorized" in results.stderr
    )
    assert "Traceback" not in results.stderr
