"""Runs seeded scenarios with faults: a naive recount must agree, and losses must have their causes."""

import json
import math
from collections import Counter
from random import Random

import pytest
from support import random_scenarios
from support.random_scenarios import FAMILIES, plain, troubled
from support.recount import Recount
from support.virtual import simulate_text

SEEDS = range(16)


def check_against_recount(results):
    assert results.run["problems"] == []
    recount, metrics = Recount(results.ledger), results.metrics
    for name, value in recount.metrics().items():
        # Percentiles are kept to four digits.
        assert metrics[name] == (pytest.approx(value, rel=1e-3) if isinstance(value, float) else value), name
    found = math.inf if "recovery_time" in results.run["never"] else metrics["recovery_time"]
    # Data that came back and then stopped for good is never, too. The recount cannot tell that from chance.
    if found != math.inf or not recount.has_a_pair_that_ends_in_loss():
        assert found == pytest.approx(recount.recovery_time(), abs=2e-6)
    rows = results.table("run-0001/lost.csv")
    assert sorted((row["message"], row["receiver"]) for row in rows) == sorted(recount.lost)
    assert all(row["cause"] and row["why"] for row in rows)
    causes = Counter(row["cause"] for row in rows)
    assert results.run["losses"] == causes
    assert metrics["under_way"] == causes["under_way"]
    assert len(results.table("run-0001/duplicates.csv")) == metrics["duplicates"]
    assert len(results.table("run-0001/misdelivered.csv")) == metrics["misdelivered"]
    return causes


def possible_causes(scenario):
    """Returns the causes that need a fault or a kind of link, where the scenario has such a thing."""
    nodes, faults = scenario["nodes"], scenario["faults"]
    links = [each["link"] for each in (*nodes.values(), *faults) if "link" in each]
    faulted = {f[kind] for f in faults for kind in ("crash", "stop", "freeze", "restart") if kind in f}
    return {
        "link_loss": any("loss" in link for link in links),
        "link_overflow": any("queue" in link for link in links),
        "link_down": "s2" in faulted or any("cut" in f or "flap" in f for f in faults),
        "sender_died": any(name.startswith("tx") for name in faulted),
        "receiver_died": any(name.startswith("rx") for name in faulted),
        "gateway_died": "gateway" in faulted,
        "broker_died": bool(faulted & {"broker", "standby", "middle", "far"}),
        "moved": "controller" in scenario,
    }


@pytest.mark.timeout(900)
def test_a_recount_agrees_and_few_losses_are_unknown(tmp_path):
    causes = Counter()
    for family in FAMILIES:
        for seed in SEEDS:
            name = f"{family.__name__} {seed}"
            print(name)
            scenario = troubled(family, Random(name))
            found = check_against_recount(simulate_text(tmp_path / name, json.dumps(scenario)))
            assert [cause for cause in found if not possible_causes(scenario).get(cause, True)] == []
            causes += found
    assert causes.total() > 3000
    assert causes["unknown"] < 0.01 * causes.total(), causes


def _fault(kind, target, **more):
    return lambda scenario: scenario.update(faults=[{"at": "4.03s", kind: target, **more}])


def _link(node, **values):
    return lambda scenario: scenario["nodes"][node]["link"].update(values)


ONE_HAZARD = {
    "the sender's link is cut": (_fault("cut", "tx0"), "link_down"),
    "the receiver's link is cut": (_fault("cut", "rx0"), "link_down"),
    "a trunk is cut": (_fault("cut", ["s2", "s3"]), "link_down"),
    "a switch freezes": (_fault("freeze", "s2"), "link_down"),
    "a link loses everything": (_fault("degrade", "rx0", link={"loss": "100%"}), "link_loss"),
    "the receiver crashes": (_fault("crash", "rx0"), "receiver_died"),
    "the receiver is stopped": (_fault("stop", "rx0"), "receiver_died"),
    "the receiver freezes": (_fault("freeze", "rx0"), "receiver_died"),
}
ALONE = [(family, hazard) for family in FAMILIES for hazard in ONE_HAZARD]


def causes_with(family, change, tmp_path, prepare=lambda scenario: None):
    """Returns the causes over some seeds, of the losses that the same scenario does not have unchanged."""
    causes = Counter()
    for seed in range(2):
        scenario = plain(family, Random(f"{family.__name__} {seed}"))
        scenario.get("controller", {})["failover"] = False
        for node in scenario["nodes"].values():
            # Or a sender that waits for each answer would fall behind, and a check would miss values.
            node.update({"every": "1s"} if "every" in node else {})
            node.update({"strategy": "passive"} if "strategy" in node else {})
            node["link"] = {"delay": "10ms"}
        prepare(scenario)
        change(scenario)
        causes += check_against_recount(simulate_text(tmp_path / str(seed), json.dumps(scenario)))
    return causes


@pytest.mark.parametrize("family", FAMILIES)
def test_nothing_is_lost_without_a_hazard(family, tmp_path):
    assert causes_with(family, lambda scenario: None, tmp_path) == {}


@pytest.mark.parametrize(("family", "hazard"), ALONE)
def test_the_only_possible_cause_is_named(family, hazard, tmp_path):
    change, cause = ONE_HAZARD[hazard]
    # A sender that runs out of retransmissions says so itself.
    assert set(causes_with(family, change, tmp_path)) - {"gave_up"} == {cause}


@pytest.mark.parametrize("kind", ["crash", "stop", "freeze"])
@pytest.mark.parametrize("family", ["mqtt", "overlay", "mqttsn", "smartspace"])
def test_a_broker_that_is_gone_for_good_is_named(family, kind, tmp_path):
    causes = causes_with(getattr(random_scenarios, family), _fault(kind, "broker"), tmp_path)
    assert set(causes) - {"gave_up"} == {"broker_died"}


def test_a_gateway_that_is_gone_for_good_is_named(tmp_path):
    causes = causes_with(random_scenarios.mqttsn, _fault("crash", "gateway"), tmp_path)
    assert set(causes) - {"gave_up"} == {"gateway_died"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (_link("tx0", loss="30%"), "link_loss"),
        (_link("rx0", loss="30%"), "link_loss"),
        (_link("tx0", rate="300bit", queue=0), "link_overflow"),
        (_link("tx0", rate="200bit"), "under_way"),
        (_link("rx0", delay="8s"), "under_way"),
    ],
)
@pytest.mark.parametrize(
    ("family", "once"), [("ping", {}), ("coap", {"confirmable": False}), ("aiocoap", {"mode": "non"})]
)
def test_what_a_link_does_to_datagrams_is_named(family, once, change, cause, tmp_path):
    def sending_once(scenario):
        scenario["nodes"]["tx0"] |= once

    assert set(causes_with(getattr(random_scenarios, family), change, tmp_path, sending_once)) == {cause}
