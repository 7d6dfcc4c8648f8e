import csv

import pytest
from support.runs import Results, run_scenario

pytestmark = [pytest.mark.needs("emulation"), pytest.mark.alone]


def test_compare_sets_the_engines_side_by_side(tmp_path):
    scenario = """
        duration: 8s
        nodes:
          broker: {role: mqtt.broker}
          dashboard: {role: mqtt.subscriber, broker: broker, topic: "#", qos: 1, nodelay: true}
          sensor:
            {role: mqtt.publisher, count: 4, broker: broker, topic: t, qos: 1, size: 2kB, every: 500ms,
             link: {delay: {saw: {min: 80ms, max: 120ms, period: 4s}}, rate: 400kbit}}
          echo: {role: udp.echo}
          probe: {role: udp.ping, to: echo, every: 200ms, link: {delay: 140ms, loss: 10%}}
    """
    done = run_scenario("compare", scenario, tmp_path, "--shaper", "userspace")
    emulated, simulated = (Results(done.folder / engine).ran_through() for engine in ("emu", "sim"))
    with (done.folder / "compare.csv").open() as file:
        rows = {row["metric"]: row for row in csv.DictReader(file)}
    assert float(rows["bytes"]["difference"]) == simulated.metrics["bytes"] - emulated.metrics["bytes"]
    assert abs(float(rows["delivery_ratio"]["difference"])) <= 0.02
    assert abs(float(rows["latency_p50"]["relative"])) <= 0.10
    assert abs(float(rows["bytes"]["relative"])) <= 0.15
    assert "sim - emu" in done.stdout
    # The userspace shaper draws from the simulator's random streams, so the very same probes are lost.
    lost = [
        [row["message"] for row in results.table("run-0001/lost.csv")] for results in (emulated, simulated)
    ]
    assert lost[0] == lost[1] != []


def test_a_sped_up_run_measures_in_scenario_time(tmp_path):
    scenario = """
        duration: 10min
        drain: 1min
        nodes:
          echo: {role: udp.echo}
          probe: {role: udp.ping, to: echo, every: 3s, link: {delay: {saw: {min: 5s, max: 15s, period: 60s}}}}
    """
    # At its true speed this would outlast the timeout.
    results = run_scenario("run", scenario, tmp_path, "--speedup", "100", timeout=200).ran_through()
    assert "Kernel TCP and outside programs, Mosquitto among them, do not scale" in results.stderr
    assert results.run["environment"]["speedup"] == 100
    assert results.metrics["acked"] == 200
    assert results.metrics["latency_p50"] == pytest.approx(10, rel=0.1)
