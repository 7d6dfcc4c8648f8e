"""A simulation repeats exactly, needs no privilege, and runs in bounded memory."""

import gc
import tracemalloc

import pytest
from support.runs import MOTEBED, run_scenario
from support.virtual import simulate_text

from motebed.engines.emu.linux.machine import Machine

SCENARIO = """
duration: 30s
params: {extra: 0}
topology: {grid: {rows: 2, columns: 2}, link: {delay: 2ms}}
nodes:
  added: {role: udp.ping, count: $extra, at: s1, to: echo, link: {loss: 10%}}
  broker: {role: mqtt.broker, at: s4}
  dashboard:
    {role: mqtt.subscriber, count: 3, at: s2, broker: broker, topic: ["t/#", "+/x"], qos: 2, version: 5}
  sensor:
    {role: mqtt.publisher, count: 5, at: s1, broker: broker, topic: "t/{name}", qos: 1, keepalive: 1s,
     every: {exponential: 300ms}, link: {delay: 30ms, jitter: 20ms, loss: 25%}}
  echo: {role: udp.echo, at: s3}
  probe: {role: udp.ping, at: s2, to: echo, every: {uniform: [0s, 200ms]}, link: {loss: 10%}}
"""


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    results = run_scenario(
        "sim", SCENARIO, folder, "--repeat", "2", env={"PYTHONHASHSEED": "1"}
    ).ran_through()
    assert results.records("disconnected"), "the scenario should exercise reconnection"
    return results


def fingerprints(results):
    return [run["fingerprint"] for run in results.summary["runs"]]


def test_the_same_seed_gives_the_same_fingerprint_in_another_process(reference, tmp_path):
    again = run_scenario("sim", SCENARIO, tmp_path, "--repeat", "2", env={"PYTHONHASHSEED": "2"})
    assert fingerprints(again) == fingerprints(reference)


def test_another_seed_or_repetition_gives_another(reference, tmp_path):
    other = run_scenario("sim", SCENARIO, tmp_path, "--seed", "2")
    assert len({*fingerprints(reference), *fingerprints(other)}) == 3


def test_a_run_s_own_scenario_replays_it(reference, tmp_path):
    replay = run_scenario("sim", str(reference.folder / "run-0002/scenario.yaml"), tmp_path)
    assert fingerprints(replay) == fingerprints(reference)[1:]


def test_adding_a_node_changes_no_other_s_fate(reference, tmp_path):
    larger = run_scenario("sim", SCENARIO, tmp_path, "--set", "extra=2")
    assert larger.journeys("added-2")
    assert larger.journeys("probe") == reference.journeys("probe")
    assert larger.journeys("sensor-3") == reference.journeys("sensor-3")


def test_simulation_needs_no_root_and_no_outside_program(reference, tmp_path):
    # A user namespace with no map takes away every privilege of root.
    unprivileged = ["/usr/bin/unshare", "--user", "--net"] if Machine().is_root else []
    results = run_scenario("sim", SCENARIO, tmp_path, command=[*unprivileged, *MOTEBED], env={"PATH": ""})
    assert fingerprints(results) == fingerprints(reference)[:1]


def test_memory_does_not_grow_with_duration(tmp_path):
    scenario = """
        duration: %ds
        nodes:
          broker: {role: mqtt.broker}
          dashboard: {role: mqtt.subscriber, broker: broker, topic: t, qos: 1}
          sensor: {role: mqtt.publisher, broker: broker, topic: t, qos: 1, link: {delay: 5ms}}
    """

    def peak(seconds):
        gc.collect()
        tracemalloc.start()
        simulate_text(tmp_path, scenario % seconds).ran_through()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(2200) < peak(400) + 100_000
