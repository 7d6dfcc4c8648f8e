"""However a run ends, it takes everything with it and keeps what it had found."""

import os
import signal

import pytest
from support.leftovers import LiveRun
from support.runs import wait_for

from motebed.engines.emu.docker import docker_engine

pytestmark = pytest.mark.needs("docker")

ENDLESS = """
duration: 10min
nodes:
  broker: {role: mqtt.broker}
  sensor: {role: mqtt.publisher, broker: broker, topic: t, qos: 1, every: 50ms, link: {delay: 5ms}}
"""
NO_ENGINE = {"DOCKER_HOST": "unix:///nonexistent/docker.sock"}


@pytest.fixture(params=["process", "private engine", "user's engine"])
def hosting(request):
    """Returns flags, an environment, and a function that lists the containers on the user's engine."""
    if request.param != "user's engine":
        return ["--runtime", "process" if request.param == "process" else "docker"], NO_ENGINE, list
    socket = request.getfixturevalue("users_engine")
    client = docker_engine.connect(socket)
    return ["--runtime", "docker"], {"DOCKER_HOST": f"unix://{socket}"}, lambda: client.containers(all=True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_a_signal_leaves_only_partial_results(hosting, leaves_nothing, number, tmp_path):
    flags, env, containers = hosting
    with LiveRun(tmp_path, ENDLESS, *flags, env=env) as run:
        run.wait_for_traffic()
        with pytest.raises(AssertionError):
            leaves_nothing()
        run.signal_group(number)
        results = run.finish()
        if number == signal.SIGKILL:
            wait_for(lambda: not run.processes(), "the cleanup process to clear up")
        assert run.processes() == {}
        assert containers() == []
        leaves_nothing()
    assert results.summary["verdict"] == "inconclusive"
    assert results.summary["partial"]
    assert len(results.records("acknowledged")) >= 3
    if number != signal.SIGKILL:
        assert results.status == 130
        assert results.run["problems"][0] == "interrupted"
        assert results.metrics["acked"] >= 3
        assert results.metrics["bytes"] > 0


def test_a_node_that_fails_at_start_leaves_nothing(hosting, leaves_nothing, tmp_path):
    flags, env, containers = hosting
    with LiveRun(
        tmp_path, ENDLESS.replace("mqtt.broker", "mqtt.broker, users: {ann: secret}"), *flags, env=env
    ) as run:
        results = run.finish()
        assert run.processes() == {}
        assert containers() == []
        leaves_nothing()
    assert results.status == 3
    assert (
        "node 'sensor' failed: its connection to 'broker' (port 1883) failed: Not authorized"
        in results.stderr
    )


def test_a_kill_while_containers_are_being_made_leaves_none(users_engine, leaves_nothing, tmp_path):
    client = docker_engine.connect(users_engine)
    scenario = ENDLESS.replace("topic: t", "count: 12, topic: t")
    with LiveRun(tmp_path, scenario, env={"DOCKER_HOST": f"unix://{users_engine}"}) as run:
        wait_for(lambda: client.containers(all=True), "the first container")
        run.signal_group(signal.SIGKILL)
    assert client.containers(all=True) == []
    leaves_nothing()


@pytest.mark.parametrize(
    ("victim", "message"),
    [
        ("ovs-vswitchd unix:", "ovs-vswitchd ended"),
        ("mosquitto -c", "Mosquitto ended"),
        ("processes.world", "emulator died"),
    ],
)
def test_the_death_of_a_part_is_an_error_that_names_it(victim, message, leaves_nothing, tmp_path):
    with LiveRun(tmp_path, ENDLESS, "--runtime", "process") as run:
        run.wait_for_traffic()
        os.kill(run.pid_of(victim), signal.SIGKILL)
        results = run.finish()
    assert results.status == 3
    assert results.run["partial"]
    assert message in results.stderr
    leaves_nothing()


def test_a_stalled_machine_makes_the_run_inconclusive(tmp_path):
    scenario = ENDLESS.replace("10min", "4s") + "expect: [sent > 0]\n"
    ledger = tmp_path / "out/run-0001/ledger.jsonl"
    with LiveRun(tmp_path, scenario, "--runtime", "process", "--shaper", "userspace") as run:
        run.wait_for_traffic()
        shaper = run.pid_of("processes.shaper")
        os.kill(shaper, signal.SIGSTOP)
        sent = ledger.read_text().count('"sent"')
        wait_for(lambda: ledger.read_text().count('"sent"') > sent + 20, "a second's messages")
        os.kill(shaper, signal.SIGCONT)
        results = run.finish()
    assert results.status == 3
    assert results.run["verdict"] == "inconclusive"
    assert not results.run["partial"]
    assert "the machine fell behind: the userspace shaper" in results.stderr


def test_two_runs_work_side_by_side(tmp_path):
    short = ENDLESS.replace("10min", "2s")
    with LiveRun(tmp_path / "long", ENDLESS, env=NO_ENGINE) as long:
        long.wait_for_traffic()
        with LiveRun(tmp_path / "short", short, env=NO_ENGINE) as other:
            assert other.finish().ran_through().metrics["acked"] == 40
        ledger = long.results.folder / "run-0001/ledger.jsonl"
        acked = ledger.read_text().count('"acknowledged"')
        wait_for(lambda: ledger.read_text().count('"acknowledged"') > acked + 3, "the first run to go on")
