"""Nodes run in containers or as plain processes, and the run says which."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support.leftovers import LiveRun
from support.runs import MOTEBED, motebed, run_scenario

from motebed.engines.emu.docker import docker_engine
from motebed.engines.emu.linux.machine import Machine

pytestmark = pytest.mark.needs("emulation")

PING = """
duration: 1s
nodes:
  echo: {role: udp.echo}
  probe: {role: udp.ping, to: echo, every: 100ms, link: {delay: 1ms}}
"""


@pytest.mark.needs("docker")
@pytest.mark.parametrize("name", ["quickstart", "telemetry"])
def test_it_passes_in_containers(name, tmp_path):
    results = run_scenario("run", name, tmp_path, "--runtime", "auto").ran_through()
    assert results.run["environment"]["runtime"] == "docker"
    assert results.run["expectations"] != []
    assert results.unmet() == []


@pytest.mark.needs("docker", "mosquitto-clients")
def test_containers_are_confined_and_an_outside_client_can_join_in(users_engine, tmp_path):
    scenario = """
        duration: 10min
        nodes:
          broker: {role: mqtt.broker, limits: {cpu: 0.5, memory: 128MiB}}
          sensor: {role: mqtt.publisher, broker: broker, topic: farm/rain, qos: 1, every: 50ms}
    """
    client = docker_engine.connect(users_engine)
    with LiveRun(tmp_path, scenario, env={"DOCKER_HOST": f"unix://{users_engine}"}) as run:
        run.wait_for_traffic()
        containers = {
            c["Labels"][docker_engine.NODE_LABEL]: client.inspect_container(c) for c in client.containers()
        }
        assert set(containers) == {"broker", "sensor"}
        limits = containers["broker"]["HostConfig"]
        assert limits["NanoCpus"] == 500_000_000
        assert limits["Memory"] == 128 * 2**20

        pids = {row[-1]: row[1] for row in client.top(containers["broker"])["Processes"]}
        (mosquitto,) = (pid for command, pid in pids.items() if "mosquitto -c" in command)
        status = dict(
            line.split(":\t") for line in Path(f"/proc/{mosquitto}/status").read_text().splitlines()
        )
        assert status["Uid"].split()[0] == "65534"
        assert int(status["CapBnd"], 16) == 0
        assert status["NoNewPrivs"] == "1"

        in_sensor = ["nsenter", "--net", "--target", str(containers["sensor"]["State"]["Pid"])]
        listen = ["mosquitto_sub", "-h", "10.0.0.1", "-t", "#", "-C", "1", "-W", "30", "-F", "%t"]
        assert subprocess.check_output([*in_sensor, *listen], text=True) == "farm/rain\n"
        routes = subprocess.check_output([*in_sensor, "ip", "route"], text=True)
        assert [line.split()[0] for line in routes.splitlines()] == ["10.0.0.0/8", "255.255.255.255"]
        run.signal_group(signal.SIGINT)
        assert run.finish().run["environment"]["docker"] == "own"


def test_a_fleet_shares_a_process_and_each_device_keeps_its_address_and_link(tmp_path):
    scenario = """
        duration: 2s
        nodes:
          broker: {role: mqtt.broker}
          dashboard: {role: mqtt.subscriber, broker: broker, topic: "#"}
          sensor: {role: mqtt.publisher, count: 40, broker: broker, topic: t, qos: 1, link: {delay: 5ms}}
    """
    results = run_scenario("run", scenario, tmp_path).ran_through()
    assert "the 40 nodes of 'sensor' share 1 plain process" in results.stderr
    assert results.metrics["delivered"] == 80
    log = (results.folder / "run-0001/logs/nodes/broker.log").read_text()
    for row in results.table("run-0001/nodes.csv")[2:]:
        assert any(
            f"from {row['address']}:" in line and f"as {row['node']} " in line for line in log.splitlines()
        )
        assert int(row["packets"]) >= 5


def test_files_made_under_sudo_belong_to_the_caller(tmp_path):
    (tmp_path / "ping.yaml").write_text(PING)
    done = motebed(
        "run", "ping.yaml", "--runtime", "process", cwd=tmp_path, env={"SUDO_UID": "1234", "SUDO_GID": "99"}
    )
    made = [tmp_path / "results", *(tmp_path / "results").rglob("*")]
    assert any(path.name == "ledger.jsonl" for path in made), done.stderr
    assert {(path.stat().st_uid, path.stat().st_gid) for path in made} == {(1234, 99)}


def test_each_fallback_is_printed_and_recorded(tmp_path):
    scenario = PING.replace("udp.echo", "udp.echo, limits: {cpu: 1}") + "\nexpect: [lost == 0]"
    results = run_scenario("run", scenario, tmp_path).ran_through()
    assert (results.folder / "run-0001/logs/world.log").read_text() == "", "something warned unheard"
    machine, environment = Machine(), results.run["environment"]
    assert environment["shaper"] == ("tc" if machine.has_netem else "userspace")
    assert environment["datapath"] == ("kernel" if machine.has_kernel_datapath else "netdev")
    assert len(results.run["notices"]) == 1 + (not machine.has_netem) + (not machine.has_kernel_datapath)
    assert all(f"note: {notice}" in results.stderr for notice in results.run["notices"])


@pytest.mark.parametrize("runtime", ["auto", "docker"])
def test_a_docker_that_will_not_start(runtime, tmp_path):
    broken = tmp_path / "bin/dockerd"
    broken.parent.mkdir()
    broken.write_text("#!/bin/sh\necho 'cannot mount cgroups' >&2\nexit 1\n")
    broken.chmod(0o755)
    env = {"PATH": f"{broken.parent}:{os.environ['PATH']}", "DOCKER_HOST": "unix:///nonexistent"}
    results = run_scenario("run", PING, tmp_path, "--runtime", runtime, env=env)
    assert "cannot mount cgroups" in results.stderr
    if runtime == "docker":
        assert results.status == 3
        assert results.run["partial"]
    else:
        assert results.ran_through().run["environment"]["runtime"] == "process"


def test_without_root_run_points_to_sim(tmp_path):
    # In a user namespace with no map we are nobody, yet can still read the checkout.
    done = motebed("run", "quickstart", command=["unshare", "--user", *MOTEBED], cwd=tmp_path)
    assert done.returncode == 3
    assert "needs root" in done.stderr
    assert "motebed sim" in done.stderr
    assert list(tmp_path.iterdir()) == []
