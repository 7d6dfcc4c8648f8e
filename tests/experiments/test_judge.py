"""Tests the verdict, and the words for an expectation that had nothing to judge."""

from dataclasses import replace

import pytest
from support.runs import write_scenario
from support.virtual import simulate_text

from motebed.engines.sim.engine import Simulator
from motebed.experiments import judge
from motebed.experiments.reasons import PLUGIN_NOT_IN_USE
from motebed.experiments.single_run import Job, Silent, run_once
from motebed.results.counts import Metric
from motebed.results.expectations import parse_expectation
from motebed.results.folder import ResultFolder
from motebed.results.metrics import ADDED_METRICS, BrokenMetric
from motebed.results.run_result import Checked
from motebed.scenario.loader import load_study

SCENARIO = """
duration: 4s
nodes:
  broker: {role: mqtt.broker}
  spare: {role: mqtt.broker}
  rx: {role: mqtt.subscriber, broker: broker, topic: t, count: 2}
  tx: {role: mqtt.publisher, broker: broker, topic: t, every: 1s}
  shouter: {role: mqtt.publisher, broker: broker, topic: unheard, every: 1s}
faults: [%s]
expect: [%s]
"""


def judged(folder, expect, faults=""):
    return simulate_text(folder, SCENARIO % (faults, expect)).run


@pytest.mark.parametrize(
    ("expect", "verdict"),
    [("lost == 0, sent == 8", "pass"), ("lost == 0, sent == 9", "fail"), ("lost == 1, sent == 8", "fail")],
)
def test_a_run_passes_only_if_every_expectation_holds(tmp_path, expect, verdict):
    run = judged(tmp_path, expect)
    assert run["verdict"] == verdict
    assert run["partial"] is False
    assert run["problems"] == []


def test_an_expectation_is_judged_in_its_scope(tmp_path):
    run = judged(tmp_path, "rx.delivered == 8, rx-1.delivered == 8")
    common = {"metric": "delivered", "never": False, "why": "", "offender": None, "offended": None}
    assert run["expectations"] == [
        {"expect": "rx.delivered == 8", "value": 8, "holds": True, **common},
        {"expect": "rx-1.delivered == 8", "value": 4, "holds": False, **common},
    ]


@pytest.mark.parametrize(
    "metric",
    ["lost", "acked_lost", "duplicates", "misdelivered", "under_way", "delivered", "retransmissions"],
)
def test_a_count_of_0_proves_nothing_where_nothing_was_followed(tmp_path, metric):
    [checked] = judged(tmp_path, f"spare.{metric} == 0")["expectations"]
    assert checked["holds"] is False
    assert checked["expect"] == f"spare.{metric} == 0"
    assert checked["metric"] == metric
    assert checked["value"] == 0
    assert "for spare, so this proves nothing" in checked["why"]
    assert checked["why"].endswith("name another node, or none")


def test_a_sender_that_nobody_hears_is_named_though_others_are_heard(tmp_path):
    run = judged(tmp_path, "shouter.lost == 0, shouter.expected == 0")
    assert [checked["holds"] for checked in run["expectations"]] == [False, True]
    assert "Nobody listens to shouter, which sends to 'unheard' at broker" in run["expectations"][0]["why"]
    assert any("any of the messages of shouter" in notice for notice in run["notices"])


@pytest.mark.parametrize("bound", ["< 1s", "> 1s", "!= 1s"])
def test_never_meets_no_expectation_and_says_who_waited(tmp_path, bound):
    run = judged(tmp_path, f"recovery_time {bound}, rx-2.recovery_time {bound}", "{at: 1s, crash: broker}")
    whole, second = run["expectations"]
    assert whole["holds"] is False
    assert whole["never"] is True
    assert whole["value"] is None
    assert whole["why"] == "nothing that tx made after the fault at 1 s reached rx-1, and likewise for 1 more"
    assert second["why"] == "nothing that tx made after the fault at 1 s reached rx-2"
    assert run["never"] == ["recovery_time", "failover_time"]
    assert run["losses"] == {"broker_died": 6}
    assert [event["what"] for event in run["timeline"]] == ["crash"]


def test_an_undefined_metric_says_why(tmp_path):
    run = judged(tmp_path, "recovery_time < 1s, failover_detect < 1s")
    assert [checked["why"] for checked in run["expectations"]] == [
        "no fault came between `warmup` and `duration`",
        "no controller watches a broker",
    ]


def test_a_run_that_the_engine_doubts_is_inconclusive_whatever_holds(tmp_path):
    class Late(Simulator):
        def run(self, plan, folder, watcher):
            super().run(plan, folder, watcher)
            watcher.doubt("the machine fell behind")

    [plan] = load_study(write_scenario(tmp_path, SCENARIO % ("", "lost == 0"))).plans
    folder = ResultFolder.claim(tmp_path / "out", overwrite=False)
    for number, expectations in enumerate([plan.expectations, ()], 1):
        result = run_once(Job(replace(plan, expectations=expectations), Late(), folder.run(number)), Silent())
        assert result.verdict == "inconclusive"
        assert result.problems == ["the machine fell behind"]


def test_data_that_slips_through_and_then_stops_is_never(tmp_path):
    fault = "{at: 0.5s, degrade: tx, link: {loss: {steps: [[0s, 0%], [1.5s, 100%]]}}}"
    [checked] = judged(tmp_path, "recovery_time < 2s", fault)["expectations"]
    assert checked["never"] is True
    assert checked["why"].startswith("data from tx to rx-1 stopped for good at 1.")


@pytest.mark.parametrize(
    ("controller", "line", "why"),
    [
        ("", "false_alarms == 0", "no controller watches a broker"),
        ("", "failovers == 0", "no controller watches a broker"),
        ("controller: {}", "tx.failovers == 0", "counted for the brokers"),
        ("controller: {}", "broker.failovers == 0", ""),
        ("", "broker.untracked == 0", "are not recorded"),
        ("", "rx.untracked == 0", ""),
        ("", "retransmissions == 0", "stock does not count its retransmissions"),
        ("", "retransmissions >= 0", ""),
        ("", "tx.retransmissions == 0", ""),
    ],
)
def test_a_count_that_nothing_in_its_scope_keeps_proves_nothing(tmp_path, controller, line, why):
    stock = "nodes:\n  server: {role: aiocoap.server}\n  stock: {role: aiocoap.device, to: server}"
    scenario = (SCENARIO % ("", line)).replace("nodes:", stock) + controller
    [checked] = simulate_text(tmp_path, scenario).run["expectations"]
    assert checked["holds"] == (not why)
    assert why in checked["why"]


def test_a_subscriber_that_is_turned_away_is_refused(tmp_path):
    scenario = """
        duration: 2s
        nodes:
          broker: {role: mqtt.broker, users: {ann: secret}}
          tx: &client
            {role: mqtt.publisher, broker: broker, topic: t, start: 0.5s, username: ann, password: secret}
          rx: {<<: *client, role: mqtt.subscriber, password: wrong, start: 0.1s}
    """
    rows = simulate_text(tmp_path, scenario).table("run-0001/lost.csv")
    assert {(row["cause"], row["why"]) for row in rows} == {
        ("refused", "broker turned rx away: Not authorized")
    }


def test_a_python_node_that_drops_what_it_never_sent_is_named(tmp_path):
    write_scenario(
        tmp_path, "async def run(node):\n    node.ledger.dropped(node.ledger.generated(), 'full')", "d.py"
    )
    run = simulate_text(tmp_path, "duration: 1s\nnodes: {mine: {role: python, entry: 'd.py:run'}}").run
    assert any("some messages of mine were made and never sent" in notice for notice in run["notices"])


def judged_with_a_plug_in_s_metric(folder, monkeypatch, of, is_in_use=True):
    monkeypatch.setitem(ADDED_METRICS, "twice_sent", Metric("bytes", "twice what was sent", of))
    monkeypatch.setattr("motebed.results.metrics._stored_units", {})
    monkeypatch.setattr(judge, "_added_metrics", lambda plan: ["twice_sent"] * (is_in_use and bool(plan)))
    plan = load_study(write_scenario(folder, SCENARIO % ("", "sent == 8"))).plans[0]
    plan = replace(plan, expectations=(parse_expectation("twice_sent == 16B"),))
    run = ResultFolder(folder).run(1)
    return run_once(Job(plan, Simulator(), run), Silent()), run.nodes.read_text().partition("\n")[0]


def test_a_plug_in_s_metric_is_judged_and_stored_with_its_unit(tmp_path, monkeypatch):
    result, columns = judged_with_a_plug_in_s_metric(tmp_path, monkeypatch, lambda counts: 2 * counts.sent)
    assert (result.verdict, result.metrics["twice_sent"], result.metrics["sent"]) == ("pass", 16, 8)
    assert result.units == {"twice_sent": "bytes"}
    assert "twice_sent" in columns


def test_a_metric_of_a_plug_in_that_takes_no_part_meets_nothing(tmp_path, monkeypatch):
    result, _ = judged_with_a_plug_in_s_metric(tmp_path, monkeypatch, lambda _: 16, is_in_use=False)
    assert result.expectations == [
        Checked("twice_sent == 16B", "twice_sent", None, False, False, PLUGIN_NOT_IN_USE)
    ]


def test_a_broken_metric_makes_the_run_inconclusive_and_keeps_the_rest(tmp_path, monkeypatch):
    def broken(_):
        raise BrokenMetric("it divides by zero")

    result, columns = judged_with_a_plug_in_s_metric(tmp_path, monkeypatch, broken)
    assert (result.verdict, result.problems) == ("inconclusive", ["it divides by zero"])
    assert "delivered" in columns
