"""Clients and OpenFlow apps that we did not write work in an emulated run."""

import json
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from support.leftovers import LiveRun
from support.runs import CHECKOUT, motebed, run_scenario, wait_for, write_scenario

pytestmark = pytest.mark.needs("emulation")


@contextmanager
def on_host(run, number, *command, **options):
    enter = ["nsenter", "--net", "--target", str(run.pid_of(f"mininet:h{number} "))]
    with subprocess.Popen([*enter, *command], text=True, bufsize=1, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.needs("mosquitto-clients")
def test_stock_mosquitto_clients_are_moved(tmp_path):
    # Nothing in the scenario says what will run on `laptop` and `gateway`. The test itself freezes the
    # broker, so no fault schedule can have told the controller.
    scenario = """
        duration: 10min
        controller: {heartbeat: 250ms, misses: 4}
        nodes:
          primary: {role: mqtt.broker}
          standby: {role: mqtt.broker}
          laptop: {role: udp.echo, link: {delay: 5ms}}
          gateway: {role: udp.echo}
          probe: {role: udp.ping, to: laptop, every: 100ms}
    """
    ledger, heard = tmp_path / "out/run-0001/ledger.jsonl", tmp_path / "heard"

    def recorded(**facts):
        records = (
            json.loads(line) for line in ledger.read_text().splitlines(keepends=True) if line.endswith("\n")
        )
        return any(facts.items() <= record.items() for record in records)

    with ExitStack() as stack:
        run = stack.enter_context(LiveRun(tmp_path, scenario, "--runtime", "process"))
        run.wait_for_traffic()
        broker = "-h", "10.0.0.1", "-q", "1"
        output = stack.enter_context(heard.open("w"))
        stack.enter_context(on_host(run, 3, "mosquitto_sub", *broker, "-t", "farm/+", stdout=output))
        wait_for(lambda: recorded(thing="laptop", action="sub", topic="farm/+", on=True), "the subscription")
        publish = "mosquitto_pub", *broker, "-t", "farm/rain", "-l"
        lines = stack.enter_context(on_host(run, 4, *publish, stdin=subprocess.PIPE)).stdin
        lines.write("before\n")
        wait_for(lambda: heard.read_text() and recorded(thing="gateway", action="pub"), "the first message")

        run.signal_in_host(1, "mosquitto -c", signal.SIGSTOP)
        lines.write("during\n")
        wait_for(lambda: "during" in heard.read_text(), "the message sent to the frozen broker", seconds=40)
        lines.write("after\n")
        wait_for(lambda: "after" in heard.read_text(), "a message through the standby")
        assert list(dict.fromkeys(heard.read_text().split())) == ["before", "during", "after"]
        assert recorded(what="move", broker="standby", things=["laptop", "gateway"])


FILTERED = """
duration: 1s
drain: 1s
controller: {apps: [%s]}
nodes:
  echo: {role: udp.echo}
  probe: {role: udp.ping, to: echo, every: 100ms}
  broker: {role: mqtt.broker}
  sensor: {role: mqtt.publisher, broker: broker, topic: t, qos: 1, every: 100ms}
"""
EXAMPLE = (CHECKOUT / "controller/firewall.py").read_text()


@pytest.mark.parametrize("app", ["firewall.py", "for_ryu.py"])
def test_a_user_s_own_app_runs_beside_ours(app, tmp_path):
    (tmp_path / "for_ryu.py").write_text(EXAMPLE.replace("os_ken.", "ryu.").replace("OSKenApp", "RyuApp"))
    results = run_scenario("run", FILTERED % app, tmp_path).ran_through()
    assert results.of_node("probe")["delivered"] == 0
    assert results.of_node("sensor")["acked"] == 10


def test_an_exception_in_a_user_s_app_ends_the_run(tmp_path):
    (tmp_path / "buggy.py").write_text(EXAMPLE.replace("event.msg.datapath", "event.msg.data_path"))
    results = run_scenario("run", FILTERED % "buggy.py", tmp_path)
    assert results.status == 3
    assert "data_path" in results.stderr


def test_simulation_refuses_an_app(tmp_path):
    done = motebed("sim", write_scenario(tmp_path, FILTERED % "firewall.py"), cwd=tmp_path)
    assert done.returncode == 2
    assert "firewall.py is an OpenFlow app" in done.stderr
