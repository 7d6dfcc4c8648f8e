"""Tests each fault on a few nodes of its own, all in one run. Each begins at 2 s, and is undone at 4 s."""

import xml.etree.ElementTree as ElementTree
from statistics import median

import pytest
from support.runs import ENGINES, run_scenario

STORIES = """
duration: 7s
drain: 3s
topology:
  switches: [hub, dead, frozen, far, a, b, c]
  link: {delay: 1ms}
  links:
    - {between: [dead, hub]}
    - {between: [frozen, hub]}
    - {between: [far, hub]}
    - {between: [a, b]}
    - {between: [b, hub]}
    - {between: [a, c], delay: 100ms}
    - {between: [c, hub]}
nodes:
  echo: {role: udp.echo, at: hub}
  cut: &probe {role: udp.ping, at: hub, to: echo, every: 50ms}
  flapping: *probe
  degraded: {<<: *probe, link: {delay: 5ms}}
  overlapped: *probe
  crashing: *probe
  freezing: *probe
  behind-dead: {<<: *probe, at: dead}
  behind-frozen: {<<: *probe, at: frozen}
  partitioned: {<<: *probe, at: far}
  rerouted: {<<: *probe, at: a}
  icy: {role: udp.echo, at: hub}
  to-icy: {<<: *probe, to: icy}

  broker: {role: mqtt.broker, at: hub}
  mourner: {role: mqtt.subscriber, at: hub, broker: broker, topic: "wills/#"}
  killed: &mortal {role: mqtt.publisher, at: hub, broker: broker, topic: t, will: {topic: "wills/{name}"}}
  stopped: *mortal

  restarted: {role: mqtt.broker, at: hub, persistence: true}
  crashed: {role: mqtt.broker, at: hub, persistence: true}
  hung: {role: mqtt.broker, at: hub}
  on-restarted: &keeper
    {role: mqtt.publisher, at: hub, broker: restarted, topic: kept, retain: true, qos: 1, every: 100ms,
     messages: 1, also: [{broker: crashed}, {broker: hung}]}
  after-restart: &late {role: mqtt.subscriber, at: hub, broker: restarted, topic: kept, start: 5.5s}
  after-crash: {<<: *late, broker: crashed}
faults:
  - {at: 2s, for: 2s, cut: cut}
  - {at: 1s, for: 6s, flap: [flapping, hub], every: 2s}
  - {at: 2s, for: 2s, degrade: degraded, link: {up: {delay: 200ms}}}
  - {at: 2s, for: 1.2s, cut: overlapped}
  - {at: 2.5s, for: 1.5s, cut: [hub, overlapped]}
  - {at: 2s, for: 2s, crash: [crashing, dead, b, killed, crashed]}
  - {at: 2s, for: 2s, freeze: [freezing, frozen, icy, hung]}
  - {at: 2s, for: 2s, partition: [far]}
  - {at: 2s, for: 2s, stop: stopped}
  - {at: 2s, restart: restarted}
expect: [sent > 0, lost == 0]
"""
# Time for a fault, or its undoing, to take hold on a busy machine.
MARGIN = 0.6


@pytest.fixture(scope="module", params=ENGINES)
def stories(request, tmp_path_factory):
    return run_scenario(request.param, STORIES, tmp_path_factory.mktemp("faults")).ran_through()


def phases(results, probe):
    """Returns a probe's journeys before, during and after the fault."""
    journeys = results.journeys(probe)
    windows = (0, 2 - MARGIN), (2 + MARGIN, 4 - MARGIN), (4 + MARGIN, 7)
    return [[journey for journey in journeys if start <= journey[0] < end] for start, end in windows]


def delay(journeys):
    return median(received - sent for sent, received, _ in journeys)


@pytest.mark.parametrize("probe", ["cut", "overlapped", "behind-dead", "behind-frozen", "partitioned"])
def test_nothing_passes_until_the_fault_is_undone(stories, probe):
    arrived = [{received is not None for _, received, _ in phase} for phase in phases(stories, probe)]
    assert arrived == [{True}, {False}, {True}]


def test_a_host_does_not_see_its_link_cut(stories):
    assert stories.of_node("cut")["packets"] == stories.of_node("cut")["sent"]


def test_a_flap_cuts_for_half_of_each_period(stories):
    clear = [(sent, received) for sent, received, _ in stories.journeys("flapping") if 0.4 < sent % 1 < 0.9]
    assert {(int(sent), received is None) for sent, received in clear} == {(n, n % 2 == 1) for n in range(7)}


def test_a_degrade_changes_only_what_it_names(stories):
    before, during, after = phases(stories, "degraded")
    assert [delay(phase) for phase in (before, during, after)] == pytest.approx([0.005, 0.2, 0.005], abs=0.02)
    assert median(acked - received for _, received, acked in during) < 0.05


def test_the_controller_routes_around_a_dead_switch_and_back(stories):
    assert [delay(phase) > 0.1 for phase in phases(stories, "rerouted")] == [False, True, False]
    assert "the link between a and b is down" in [record["why"] for record in stories.records("decision")]


@pytest.mark.parametrize("probe", ["crashing", "freezing"])
def test_a_halted_sender_makes_nothing_and_does_not_make_up_for_it(stories, probe):
    assert [bool(phase) for phase in phases(stories, probe)] == [True, False, True]
    ids = [record["id"] for record in stories.records("generated", probe)]
    assert len(set(ids)) == len(ids) < 125


def test_a_frozen_program_reads_its_mail_when_it_wakes(stories):
    assert min(received for _, received, _ in phases(stories, "to-icy")[1]) >= 4


def test_a_crash_leaves_a_will_and_a_stop_does_not(stories):
    assert [record["topic"] for record in stories.records("untracked", "mourner")] == ["wills/killed"]
    assert len(stories.records("connected", "stopped")) == 2


def test_a_crash_ends_connections_and_a_freeze_is_silent(stories):
    ended = {r["broker"] for r in stories.records("disconnected", "on-restarted") if r["t"] < 4}
    assert ended == {"restarted", "crashed"}


def test_a_restart_keeps_only_what_was_really_saved(stories):
    assert [len(stories.records("received", node)) for node in ("after-restart", "after-crash")] == [1, 0]


@pytest.mark.parametrize("engine", ENGINES)
def test_no_message_slips_through_a_fault_to_pass_for_a_recovery(engine, tmp_path):
    scenario = """
        duration: 5s
        nodes:
          stopped: {role: mqtt.broker}
          crashed: {role: mqtt.broker}
          a: &sub {role: mqtt.subscriber, broker: stopped, topic: t}
          b: {<<: *sub, broker: crashed}
          pub: {<<: *sub, role: mqtt.publisher, every: 4ms, also: [{broker: crashed}]}
        faults:
          - {at: 1s, for: 1s, stop: stopped}
          - {at: 1s, for: 1s, crash: crashed}
          - {at: 2s, for: 1s, freeze: crashed}
    """
    results = run_scenario(engine, scenario, tmp_path).ran_through()
    assert results.of_node("a")["failover_time"] > 0.9
    assert results.of_node("b")["failover_time"] > 1.9


def test_verdicts_also_come_as_junit(stories):
    cases = {
        case.get("name"): [child.tag for child in case]
        for case in ElementTree.parse(stories.folder / "junit.xml").iter("testcase")
    }
    if stories.run["problems"]:
        assert cases == {
            "the run is conclusive": ["error"],
            "sent > 0": ["skipped"],
            "lost == 0": ["skipped"],
        }
    else:
        assert cases == {"the run is conclusive": [], "sent > 0": [], "lost == 0": ["failure"]}
