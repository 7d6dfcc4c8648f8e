"""What should cross a Mosquitto bridge is expected at the far side, and a loss there has its cause."""

from collections import Counter

import pytest
from support.notices import notices_of
from support.runs import ENGINES, motebed, on_time, run_scenario, write_scenario

HEAD = "listener 1883\nallow_anonymous true\n"
UP = HEAD + "connection up\naddress cloud:1883\ntopic farm/# out 1\nrestart_timeout 1 1\n"
FARM = """
    duration: 4s
    drain: {drain}
    nodes:
      edge: {{role: mqtt.broker, config: edge.conf}}
      cloud: {{role: mqtt.broker{cloud}}}
      dashboard: {{role: mqtt.subscriber, broker: cloud, topic: "farm/#", qos: 1{dashboard}}}
      sensor: {{role: mqtt.publisher, broker: edge, topic: farm/a, qos: 1, every: 100ms}}
    faults: [{faults}]
    expect: [lost == 0]
"""


def farm(faults="", drain="1s", cloud="", dashboard=""):
    return FARM.format(faults=faults, drain=drain, cloud=cloud, dashboard=dashboard)


def run(engine, scenario, tmp_path, **confs):
    def attempt(folder):
        for name, text in confs.items():
            write_scenario(folder, text, f"{name}.conf")
        return run_scenario(engine, scenario, folder)

    return on_time(attempt, tmp_path)


def causes(results):
    return Counter(row["cause"] for row in results.table("run-0001/lost.csv"))


@pytest.mark.parametrize("engine", ENGINES)
def test_an_uplink_that_is_cut_for_good_loses_the_rest(engine, tmp_path):
    results = run(engine, farm("{at: 2s, cut: cloud}"), tmp_path, edge=UP)
    assert results.status == 1
    assert results.metrics["expected"] == 40
    assert results.metrics["acked_lost"] == pytest.approx(20, abs=1)
    assert causes(results).keys() == {"link_down"}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("more", "cause"),
    [("", None), ("cleansession true\n", "broker_died"), ("max_queued_messages 5\n", "queue_full")],
    ids=["kept", "clean", "full"],
)
def test_what_the_edge_keeps_through_the_cloud_s_restart(engine, more, cause, tmp_path):
    scenario = farm("{at: 1s, restart: cloud, for: 0.5s}", drain="3s")
    results = run(engine, scenario, tmp_path, edge=UP + more)
    found = causes(results)
    # The cloud may die with one message in its hands.
    assert [name for name in found if found[name] > 1] == ([cause] if cause else [])
    assert results.metrics["delivered"] > 15


@pytest.mark.parametrize("engine", ENGINES)
def test_the_usual_back_off_outlasts_a_short_drain(engine, tmp_path):
    usual = UP.replace("restart_timeout 1 1", "restart_timeout 1")
    results = run(engine, farm("{at: 1s, restart: cloud, for: 0.2s}", drain="0.5s"), tmp_path, edge=usual)
    assert causes(results)["under_way"] >= 27


@pytest.mark.parametrize("engine", ENGINES)
def test_a_bridge_that_is_turned_away_says_so(engine, tmp_path):
    scenario = farm(cloud=", users: {a: b}", dashboard=", username: a, password: b")
    results = run(engine, scenario, tmp_path, edge=UP + "remote_username a\nremote_password wrong\n")
    assert causes(results) == {"refused": 40}


@pytest.mark.parametrize("engine", ENGINES)
def test_topics_are_renamed_both_ways_over_a_chain_and_never_echo(engine, tmp_path):
    scenario = """
        duration: 1s
        drain: 1s
        nodes:
          edge: {role: mqtt.broker, count: 2, config: edge.conf}
          hub: {role: mqtt.broker, config: hub.conf}
          cloud: {role: mqtt.broker, aliases: mqtt.example.test}
          all: {role: mqtt.subscriber, broker: cloud, topic: "eu/farm/#", qos: 2}
          near: {role: mqtt.subscriber, broker: edge-1, topic: "#", qos: 2}
          other: {role: mqtt.subscriber, broker: edge-2, topic: a, qos: 2}
          sensor: {role: mqtt.publisher, broker: edge-1, topic: a, qos: 2, every: 100ms}
          boss: {role: mqtt.publisher, broker: cloud, topic: eu/farm/b, qos: 2, every: 100ms}
          stranger: {role: mqtt.publisher, broker: cloud, topic: us/farm/b, qos: 2, every: 100ms}
        expect: [expected == 50, lost == 0, duplicates == 0, misdelivered == 0, hub.delivered == 30]
    """
    edge = HEAD + 'connection up\naddress hub\ntopic # both 2 "" farm/\n'
    hub = HEAD + 'connection up\naddress mqtt.example.test\ntopic farm/# both 2 "" eu/\n'
    results = run(engine, scenario, tmp_path, edge=edge, hub=hub)
    assert results.status == 0, results.stdout + results.stderr


@pytest.mark.needs("emulation", "mosquitto-clients")
def test_a_tracked_message_is_known_again_under_its_new_topic(tmp_path):
    scenario = """
        duration: 1s
        drain: 0.5s
        nodes:
          edge: {role: mqtt.broker, config: edge.conf}
          cloud: {role: mqtt.broker}
          dashboard: {role: mqtt.subscriber, broker: cloud, topic: "eu/#"}
          sensor: {role: command, command: mosquitto_pub -h edge -t a -m hello -q 1, track: wire}
        expect: [delivered == 1, untracked == 0]
    """
    edge = HEAD + 'connection up\naddress cloud\ntopic # out 1 "" eu/\n'
    assert run("run", scenario, tmp_path, edge=edge).status == 0


@pytest.mark.needs("emulation")
def test_the_bridge_of_a_command_is_declared(tmp_path):
    declared = (
        'command: /usr/sbin/mosquitto -c edge.conf, start: 0.2s, bridges: [{to: cloud, topic: "farm/#"}]'
    )
    scenario = farm("{at: 2s, cut: cloud}").replace("config: edge.conf", declared)
    results = run("run", scenario, tmp_path, edge=UP)
    assert results.metrics["expected"] == 40
    assert causes(results)["link_down"] == pytest.approx(20, abs=1)


def test_a_bridge_to_a_host_that_is_no_node_is_named(tmp_path):
    [notice] = notices_of(tmp_path, farm(), {"edge.conf": UP.replace("cloud:", "iot.example.test:")})
    assert "leads to 'iot.example.test', which is no node" in notice


@pytest.mark.parametrize(
    ("command", "line", "words"),
    [
        ("sim", "start_type lazy", "a mosquitto.conf with `start_type lazy`, which needs real packets"),
        ("sim", "max_packet_size 9", "a mosquitto.conf with `max_packet_size`, which needs real packets"),
        ("check", "topic a sideways", "edge.conf:7"),
    ],
)
def test_what_cannot_be_followed_is_refused(command, line, words, tmp_path):
    write_scenario(tmp_path, UP + line, "edge.conf")
    done = motebed(command, write_scenario(tmp_path, farm()), cwd=tmp_path)
    assert done.returncode == 2
    assert words in " ".join(done.stderr.split())
