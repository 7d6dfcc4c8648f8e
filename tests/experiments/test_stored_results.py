"""Tests that what an earlier release stored still opens. A new format gets a new folder."""

import shutil

from support.notices import pinging
from support.runs import TESTS, motebed, run_scenario, write_scenario

from motebed import api


def test_a_stored_result_folder_opens_whole(tmp_path):
    folder = shutil.copytree(TESTS / "stored/format-1", tmp_path / "stored")
    results = api.read(folder)
    [run] = results.runs()
    assert results.verdict == "pass"
    assert run["failovers"] == 1
    assert len(results.nodes()) == 5
    assert sum(record["event"] == "sent" for record in results.ledger()) == run["sent"] > 0
    assert "Deliveries and latency" in results.report().read_text()
    assert motebed("export", folder, "--to", "omnetpp").returncode == 0
    assert (
        run_scenario("sim", str(folder / "run-0001/scenario.yaml"), tmp_path).metrics["sent"] == run["sent"]
    )


def test_a_stored_study_with_losses_and_no_causes_opens_whole(tmp_path):
    folder = shutil.copytree(TESTS / "stored/format-1-study", tmp_path / "stored")
    stored = (folder / "summary.json").read_bytes()
    results = api.read(folder)
    assert results.verdict == "fail"
    assert [run["lost"] for run in results.runs()] == [0, 0, 4, 4]
    assert [run["failover_time"] is None for run in results.runs()] == [False, False, True, True]
    assert len(results.nodes()) == 12
    assert "lost == 0" in results.report().read_text()
    assert motebed("export", folder, "--to", "omnetpp").returncode == 0
    assert len(list(folder.glob("omnetpp/*.vec"))) == 4
    assert (folder / "summary.json").read_bytes() == stored


def test_a_run_whose_trace_has_a_column_that_is_refused_today_keeps_its_figures(tmp_path):
    write_scenario(tmp_path, "time_s,delay_ms\n0,20\n", "link.csv")
    out = run_scenario("sim", pinging("{trace: link.csv}"), tmp_path).folder
    [stored] = out.rglob("link.csv")
    stored.write_text("time_s,delay_ms,packet_loss\n0,20,0.5\n")
    assert motebed("check", out / "run-0001/scenario.yaml").returncode == 2
    assert motebed("report", out).returncode == 0
    assert (out / "figures/timeline.svg").exists()
