"""Each drill of a fleet's trouble passes as it stands, and fails for its own cause without its cure."""

import re

import pytest
from support.runs import ALL_WAYS, CHECKOUT, ENGINES, run_scenario

VIRTUAL = pytest.param("virtual", marks=pytest.mark.needs("guest"))
CAUSES = {
    "nat-idle": "nat_timeout",
    "nat-rebind": "nat_rebind",
    "power-off": "power_off",
    "reset": "connection_reset",
    "mtu": "too_large",
    "dns-repoint": "stale_address",
    "dns-down": "dns_failed",
    "twice-or-damaged": "corrupted",
    "reconnect-storm": "accept_limit",
    "session-expiry": "session_expired",
}


@pytest.mark.parametrize("way", ["sim", VIRTUAL])
@pytest.mark.parametrize("drill", CAUSES)
def test_the_cure_holds(way, drill, tmp_path):
    assert run_scenario(way, f"drills/{drill}", tmp_path).status == 0


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("drill", CAUSES)
def test_the_failure_that_its_story_names_has_its_own_cause(engine, drill, tmp_path):
    setting = re.search(r"`--set (\S+)`", (CHECKOUT / f"experiments/drills/{drill}.yaml").read_text())[1]
    flags = ["--duration", "20s"] if drill == "twice-or-damaged" else []
    results = run_scenario(engine, f"drills/{drill}", tmp_path, "--set", setting, *flags).ran_through()
    assert results.unmet()
    losses = results.run["losses"]
    assert max(losses, key=losses.get) == CAUSES[drill]
    assert "unknown" not in losses


def test_the_cheapest_keepalive_that_passes_is_just_below_the_nat_s_patience(tmp_path):
    runs = run_scenario("sim", "drills/keepalive-cost", tmp_path).summary["runs"]
    passing = [run for run in runs if run["verdict"] == "pass"]
    assert min(passing, key=lambda run: run["metrics"]["bytes"])["params"]["keepalive"] == 110
    assert [run["metrics"]["latency_p99"] > 5 for run in runs] == [False] * 4 + [True] * 2


STOCK = """
    duration: 22s
    drain: 1s
    nodes:
      dns: {role: dns.server, ttl: 1s}
      broker: {role: mqtt.broker}
      mortal: {role: mqtt.broker}
      old: {role: mqtt.broker, aliases: mqtt.example.test}
      new: {role: mqtt.broker}
      cloud: &cloud {role: mqtt.publisher, broker: broker, topic: t, every: 1s, start: 10s}
      sensor: {<<: *cloud, broker: mortal, start: 0s}
      named: {<<: *cloud, broker: mqtt.example.test, start: 0s}
      forgotten: &stock
        role: command
        command: mosquitto_sub -h broker -t t -k 60 -d
        ready: {log: Subscribed}
        track: wire
        link: {nat: {idle: 8s}}
      pinging: {<<: *stock, command: mosquitto_sub -h broker -t t -k 5 -d}
      half_open: {<<: *stock, command: mosquitto_sub -h mortal -t t -k 60 -d, link: {}}
      noticing: {<<: *stock, command: mosquitto_sub -h mortal -t t -k 5 -d, link: {}}
      moving: {<<: *stock, command: mosquitto_sub -h mqtt.example.test -t t -d, link: {corrupt: 5%}}
    faults:
      - {at: 2s, for: 1s, power_off: mortal}
      - {at: 2s, repoint: mqtt.example.test, to: new}
      - {at: 3s, crash: old}
"""


@pytest.mark.parametrize("way", ALL_WAYS[1:])
def test_stock_mosquitto_sub_meets_the_same_troubles(way, tmp_path):
    results = run_scenario(way, STOCK, tmp_path).ran_through()
    lost = results.table("run-0001/lost.csv")
    assert {row["cause"] for row in lost if row["receiver"] == "forgotten"} == {"nat_timeout"}
    assert {row["cause"] for row in lost if row["receiver"] == "half_open"} == {"power_off"}
    assert results.of_node("forgotten")["delivered"] == 0
    assert results.of_node("pinging")["delivery_ratio"] == 1
    assert results.of_node("half_open")["delivered"] == 2
    assert results.of_node("noticing")["delivered"] >= 12
    assert results.of_node("moving")["expected"] == 22
    assert results.of_node("moving")["delivered"] >= 12
