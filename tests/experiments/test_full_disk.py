"""Tests a full disk, by a limit on the size of files. That needs no root, and fails the same writes."""

import resource
from functools import partial

import pytest
from support.runs import ENGINES, motebed, run_scenario

PING = """
duration: 2s
params: {every: 1s, loss: 0%}
nodes: {e: {role: udp.echo}, p: {role: udp.ping, to: e, every: $every, link: {loss: $loss}}}
"""


def room_for(size):
    return {"preexec_fn": partial(resource.setrlimit, resource.RLIMIT_FSIZE, (size, size))}


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("out/run-*/result.json")}


@pytest.mark.parametrize("engine", ENGINES)
def test_finished_runs_are_kept_and_the_study_can_go_on(engine, tmp_path):
    sweep = "--set", "every=1s,2ms", "--jobs", "1"
    full = run_scenario(engine, PING, tmp_path, *sweep, **room_for(100_000))
    assert full.status == 3
    assert "go on with --resume" in full.stderr
    assert "Traceback" not in full.stderr
    kept = finished(tmp_path)
    assert len(kept) == 1
    resumed = run_scenario(engine, PING, tmp_path, *sweep, "--resume")
    assert [run["metrics"]["sent"] for run in resumed.summary["runs"]] == [2, 1000]
    assert kept.items() < finished(tmp_path).items()


def test_a_disk_that_is_full_from_the_start_does_not_spoil_the_folder(tmp_path):
    full = run_scenario("sim", PING, tmp_path, **room_for(0))
    assert full.status == 3
    assert full.stderr == f"error: {full.folder}/summary.json: File too large\n"
    assert run_scenario("sim", PING, tmp_path).status == 0


def test_no_room_for_the_report_costs_no_result(tmp_path):
    full = run_scenario("sim", PING, tmp_path, "--report", **room_for(20_000))
    assert full.status == 3
    assert "PASS" in full.stdout
    assert "The results are whole" in full.stderr
    assert motebed("report", full.folder).returncode == 0
