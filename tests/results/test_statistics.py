"""Tests means, intervals and "never", over repetitions and between engines."""

import pytest

from motebed.experiments.compare import compare
from motebed.results.run_result import RunResult
from motebed.results.statistics import (
    Estimate,
    applies,
    by_point,
    estimate,
    format_estimate,
    losses_by_cause,
    varied_params,
    with_recovery,
)
from motebed.results.student_t import two_sided_quantile
from motebed.results.summary import Summary


def run(verdict="pass", params=None, losses=None, **metrics):
    never = [name for name, value in metrics.items() if value == "never"]
    values = {name: None if name in never else value for name, value in metrics.items()}
    return RunResult(
        "run-0001", params or {}, 0, 1, verdict, metrics=values, never=never, losses=losses or {}
    )


def shown(metric, *values):
    [point] = by_point(run(**{metric: value}) for value in values)
    return format_estimate(metric, point.of(metric), point.runs)


def test_the_interval_is_student_s():
    assert estimate([]) == Estimate(0, None, None)
    assert estimate([3]) == Estimate(1, 3, None)
    # The quantiles are those of any table of t.
    assert estimate([1, 3]) == Estimate(2, 2, pytest.approx(12.706, rel=1e-4))
    assert estimate([1, 2, 3, 4, 5]) == Estimate(5, 3, pytest.approx(2.7764 * 0.5**0.5, rel=1e-4))


# The last row is the normal distribution's, which t approaches.
@pytest.mark.parametrize(
    ("degrees", "at_95", "at_99"),
    [
        (1, 12.706, 63.657),
        (2, 4.303, 9.925),
        (5, 2.571, 4.032),
        (10, 2.228, 3.169),
        (30, 2.042, 2.750),
        (100, 1.984, 2.626),
        (1000, 1.962, 2.581),
        (100_000, 1.960, 2.576),
    ],
)
def test_quantiles_of_t_are_those_of_the_published_table(degrees, at_95, at_99):
    assert round(two_sided_quantile(0.95, degrees), 3) == at_95
    assert round(two_sided_quantile(0.99, degrees), 3) == at_99


@pytest.mark.parametrize(
    ("metric", "metrics", "is_shown"),
    [
        ("lost", {"lost": 0, "expected": 5}, True),
        ("lost", {"lost": 0, "expected": 0}, False),
        ("sent", {"sent": 0}, True),
        ("untracked", {"untracked": 0}, False),
        ("untracked", {"untracked": 2}, True),
        ("false_alarms", {"false_alarms": 0, "failover_detect": 0.5}, True),
        ("false_alarms", {"false_alarms": 0, "failover_detect": None}, False),
        ("false_alarms", {"false_alarms": 1, "failover_detect": None}, True),
        ("recovery_time", {"recovery_time": None}, False),
        ("recovery_time", {"recovery_time": "never"}, True),
    ],
)
def test_a_metric_applies_if_it_has_a_value_that_could_have_been_another(metric, metrics, is_shown):
    assert applies(metric, by_point([run(**metrics)])) is is_shown


def test_a_metric_applies_to_a_sweep_if_it_does_at_any_point():
    points = by_point([run(lost=0, expected=0), run(params={"x": 1}, lost=0, expected=5)])
    assert applies("lost", points)


def test_an_inconclusive_run_is_in_no_mean():
    runs = [run(lost=1), run("inconclusive", lost=100), run("fail", lost=3), run("inconclusive", {"x": 1})]
    [point] = by_point(runs)
    assert point.of("lost").mean == 2
    assert point.of("lost").n == point.runs == 2
    assert point.runs_text == "2 of 3"
    assert by_point([run()])[0].runs_text == "1"


def test_runs_are_grouped_by_their_parameters_in_any_order():
    runs = [
        run(params={"a": 1, "b": 2}, lost=1),
        run(params={"a": 2, "b": 2}),
        run(params={"b": 2, "a": 1}, lost=2),
    ]
    first, second = by_point(runs)
    assert first.params == {"a": 1, "b": 2}
    assert first.of("lost").mean == 1.5
    assert second.of("lost") == second.of("total(own)") == Estimate(0, None, None)
    assert varied_params(runs) == ["a"]
    assert varied_params(runs[:1]) == varied_params([]) == []


@pytest.mark.parametrize(
    ("metric", "values", "text"),
    [
        ("lost", [5], "5"),
        ("lost", [5, 5], "5"),
        ("lost", [None, None], "undefined"),
        ("latency_p50", [1.23456, 1.24456, 1.25456], "1.245 s ± 25 ms"),
        ("lost", [12345, 12347, 12349], "12,350 ± 5"),
        ("latency_p50", [2, None], "2 s, n = 1"),
        ("recovery_time", ["never"], "never"),
        ("recovery_time", ["never", "never"], "never in 2 of 2"),
        ("recovery_time", ["never", 2, None], "never in 1 of 3; else 2 s, n = 1"),
        ("delivery_ratio", [1, 1, 0.9], "96.67% (82.32% to 100%)"),
        ("lost", [0, 0, 30000], "10,000 (0 to 53,030)"),
        ("mean(own)", [0, 0, 3], "1 ± 4.3"),
    ],
)
def test_a_table_s_cell(metric, values, text):
    assert shown(metric, *values) == text


def test_a_cell_without_the_number_of_runs_counts_them_itself():
    assert (
        format_estimate("recovery_time", Estimate(3, 2, None, never=7)) == "never in 7 of 10; else 2 s, n = 3"
    )
    assert format_estimate("lost", estimate([1, 3])) == "2 ± 13"


def test_losses_are_summed_over_conclusive_runs_with_the_commonest_first():
    runs = [
        run(losses={"refused": 2, "link_loss": 1}),
        run("fail", losses={"link_loss": 4}),
        run("inconclusive", losses={"unknown": 9}),
    ]
    assert list(losses_by_cause(runs).items()) == [("link_loss", 5), ("refused", 2)]


@pytest.mark.parametrize(("recovery", "leads"), [(None, False), (1.5, True), ("never", True)])
def test_tables_lead_with_recovery_time_where_there_were_faults(recovery, leads):
    points = by_point([run(recovery_time=None, lost=0), run(params={"x": 1}, recovery_time=recovery)])
    expected = ["recovery_time", "lost"] if leads else ["lost"]
    assert with_recovery(["lost", "energy"], points) == expected


def compared(emulated, simulated, metric):
    [point] = compare(Summary("s", "emu", 3, runs=emulated), Summary("s", "sim", 3, runs=simulated))
    return point, next(each for each in point.differences if each.metric == metric)


def test_compare_leaves_a_pair_out_if_either_run_is_inconclusive():
    emulated = [run(lost=10), run("inconclusive", lost=900), run(lost=12), run(lost=700)]
    simulated = [run(lost=20), run(lost=800), run(lost=24), run("inconclusive", lost=600)]
    point, lost = compared(emulated, simulated, "lost")
    assert point.repetitions == point.left_out == 2
    assert lost.emu == 11
    assert lost.sim == 22
    assert lost.relative == 1
    assert lost.emu_estimate.ci95_high == pytest.approx(11 + 12.706, rel=1e-4)


def test_compare_gives_no_gap_to_a_wait_that_never_ended():
    emulated = [run(recovery_time=1), run(recovery_time="never")]
    _, recovery = compared(emulated, [run(recovery_time=1)] * 2, "recovery_time")
    assert recovery.emu_estimate.never == 1
    assert recovery.absolute is None
