"""A userspace switch or shaper that falls behind makes the run inconclusive, and is named."""

import os
import signal

import pytest
from support.leftovers import LiveRun
from support.runs import on_time, run_scenario, wait_for

from motebed.engines.emu.linux.machine import Machine

pytestmark = pytest.mark.needs("emulation")

LINE = """
duration: 5s
drain: 1s
topology: {line: 3, link: {delay: 1ms}}
nodes:
  echo: {role: udp.echo, at: s3}
  probe: {role: udp.ping, at: s1, to: echo, every: 50ms}
expect: [latency_p99 < 500ms]
"""
FLOOD = """
duration: 9s
drain: 1s
nodes:
  echo: {role: udp.echo}
  probe: {role: udp.ping, to: echo, every: 50ms}
  flood: {role: udp.ping, to: echo, every: 4ms, size: 60kB, start: 2s, messages: 1200, link: {delay: 1ms}}
"""
FLAGS = "--runtime", "process", "--shaper", "userspace"
SWITCH = "ovs-vswitchd unix:"


@pytest.fixture
def userspace_switch():
    if Machine().has_kernel_datapath:
        pytest.skip("this kernel forwards by itself")


def count_sent(run, node):
    lines = (run.results.folder / "run-0001/ledger.jsonl").read_text().splitlines()
    return sum('"sent"' in line and f'"{node}/' in line for line in lines)


def hold_up(run, command, until):
    """Stops the run's process that has this command line, until the condition holds."""
    pid = run.pid_of(command)
    os.kill(pid, signal.SIGSTOP)
    wait_for(until, "messages to pile up")
    os.kill(pid, signal.SIGCONT)


@pytest.mark.usefixtures("userspace_switch")
def test_a_switch_that_stalls_makes_the_run_inconclusive(tmp_path):
    with LiveRun(tmp_path, LINE, *FLAGS) as run:
        run.wait_for_traffic()
        sent = count_sent(run, "probe")
        hold_up(run, SWITCH, until=lambda: count_sent(run, "probe") > sent + 30)
        results = run.finish()
    assert results.status == 3
    assert results.run["verdict"] == "inconclusive"
    assert not results.run["partial"]
    assert "the userspace switch was up to" in results.run["problems"][0]
    assert "on a path over 3 switches. Send less" in results.run["problems"][0]
    environment = results.run["environment"]
    assert environment["worst_lag"] >= environment["worst_switch_lag"] > 0.5


@pytest.mark.usefixtures("userspace_switch")
def test_a_switch_that_never_goes_on_makes_the_run_inconclusive(tmp_path):
    with LiveRun(tmp_path, LINE, *FLAGS) as run:
        run.wait_for_traffic()
        os.kill(run.pid_of(SWITCH), signal.SIGSTOP)
        results = run.finish()
    assert results.status == 3
    assert results.run["verdict"] == "inconclusive"
    assert not results.run["partial"]
    assert "the userspace switch was" in results.run["problems"][0]
    assert "late when the run ended" in results.run["problems"][0]


@pytest.mark.alone
@pytest.mark.parametrize("part", ["switch", "shaper"])
def test_packets_dropped_for_want_of_room_are_laid_to_the_part_that_dropped_them(part, request, tmp_path):
    if part == "switch":
        request.getfixturevalue("userspace_switch")
    with LiveRun(tmp_path, FLOOD, *FLAGS) as run:
        run.wait_for_traffic()
        command = SWITCH if part == "switch" else "processes.shaper"
        hold_up(run, command, until=lambda: count_sent(run, "flood") == 1200)
        results = run.finish()
    assert results.run["verdict"] == "inconclusive"
    assert any(f"the userspace {part} dropped" in problem for problem in results.run["problems"])


@pytest.mark.usefixtures("userspace_switch")
def test_slow_links_and_faults_are_not_laid_to_the_switch(tmp_path):
    faults = "faults: [{at: 1s, freeze: s2, for: 0.7s}, {at: 2s, cut: [s2, s3], for: 0.7s}]\n"
    scenario = LINE.replace("1ms", "300ms").replace("5s", "4s").replace("< 500ms", "> 600ms") + faults
    results = on_time(lambda folder: run_scenario("run", scenario, folder, *FLAGS), tmp_path)
    assert results.run["verdict"] == "pass"
    assert results.metrics["lost"] > 0
    assert 0 < results.run["environment"]["mean_switch_lag"] <= results.run["environment"]["worst_switch_lag"]
