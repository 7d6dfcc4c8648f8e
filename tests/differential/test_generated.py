"""A few of the generated scenarios agree on both engines, and the comparison can tell when they do not."""

from types import SimpleNamespace

import pytest
import yaml
from support.differential.comparison import Outcome, compare, fisher
from support.differential.scenarios import FAMILIES, generate, involves_chance
from support.differential.shrinking import shrink

from motebed import api
from motebed.fault_kinds import FAULT_KINDS


@pytest.mark.needs("guest")
@pytest.mark.parametrize("number", range(6))
def test_simulation_agrees_with_real_programs(number):
    assert compare(generate(number)).differences() == []


def test_the_scenarios_are_valid_and_cover_every_fault_and_link_feature(tmp_path):
    texts = [yaml.safe_dump(generate(number), sort_keys=False) for number in range(260)]
    for text in [*texts[: 3 * len(FAMILIES)], *texts[200:]]:
        (tmp_path / "scenario.yaml").write_text(text)
        assert len(api.load(tmp_path / "scenario.yaml").plans) == 1
    features = "delay", "jitter", "loss", "bursty", "rate", "queue", "saw", "steps", "up", "down"
    features += "nat", "mtu", "icmp", "duplicate", "corrupt", "accept_rate", "mtbf"
    kinds = FAULT_KINDS.keys() - {"jam"}
    assert [key for key in (*kinds, *features) if not any(f" {key}:" in text for text in texts)] == []


@pytest.mark.parametrize(
    ("link", "has_chance"),
    [
        ({"loss": "100%"}, False),
        ({"loss": {"steps": [["1s", "100%"]]}}, False),
        ({"up": {"loss": "1%"}}, True),
        ({"jitter": "1ms"}, True),
    ],
)
def test_only_random_links_count_as_chance(link, has_chance):
    assert involves_chance({"faults": [{"link": link}]}) == has_chance


def runs(passes, count, **metrics):
    metrics = {
        "sent": 9,
        "delivered": 9,
        "lost": 0,
        "duplicates": 0,
        "latency_p50": 0.1,
        "bytes": 1000,
    } | metrics
    verdicts = ["pass"] * passes + ["fail"] * (count - passes)
    return [SimpleNamespace(verdict=verdict, metrics=metrics, expectations=[]) for verdict in verdicts]


def test_the_comparison_names_each_kind_of_difference():
    outcome = Outcome(False, runs(1, 1), runs(0, 1, lost=1, bytes=1060, latency_p50=0.104))
    assert outcome.differences() == [
        "pass: 1 against 0 of 1",
        "lost: 0 against 1",
        "bytes: 1000.0 against 1060.0",
    ]


@pytest.mark.parametrize(("passes", "differs"), [(4, False), (3, True)])
def test_verdicts_over_seeds_differ_only_beyond_chance(passes, differs):
    assert bool(Outcome(True, runs(10, 10), runs(passes, 10)).verdicts()) == differs


def test_fisher_gives_the_textbook_value():
    assert fisher(3, 1, 4) == pytest.approx(34 / 70)


def test_shrinking_keeps_only_what_the_disagreement_needs():
    scenario = {
        "nodes": {"a": {"role": "x", "qos": 2, "size": "1kB"}, "b": {"role": "y"}},
        "faults": [{"cut": "b"}, {"crash": "a"}],
    }

    def disagrees(each):
        return {"crash": "a"} in each["faults"] and "qos" in each["nodes"].get("a", ())

    assert shrink(scenario, disagrees) == {
        "nodes": {"a": {"role": "x", "qos": 2}},
        "faults": [{"crash": "a"}],
    }
