"""Tests that a study's runs come out the same, however it is carried out."""

import json
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support.cluster import cluster
from support.runs import (
    ENVIRONMENT,
    MOTEBED,
    MOTEBED_WITH_PROGRAMS,
    Results,
    motebed,
    run_scenario,
    wait_for,
    write_scenario,
)

STUDY = """
duration: 20s
repeat: 10
topology: pair
sweep:
  qos: [0, 1]
  delay: {from: 5ms, to: 50ms, step: 5ms}
nodes:
  broker: {role: mqtt.broker, at: a}
  dashboard: {role: mqtt.subscriber, at: a, broker: broker, topic: t}
  sensor: {role: mqtt.publisher, at: b, broker: broker, topic: t, qos: $qos, link: {delay: $delay, loss: 5%}}
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_scenario(folder, "line: [a, b]", "pair.yaml")
    return str(write_scenario(folder, STUDY))


def fingerprints(results):
    assert results.summary["verdict"] == "pass", results.stderr
    return [(run["folder"], run["fingerprint"]) for run in results.summary["runs"]]


@pytest.fixture(scope="module")
def reference(study, tmp_path_factory):
    found = fingerprints(run_scenario("sim", study, tmp_path_factory.mktemp("one-job"), "--jobs", "1"))
    assert len(found) == len({fingerprint for _, fingerprint in found}) == 200
    return found


@contextmanager
def under_way(study, folder, *flags):
    """Yields the command's process once some runs are done."""
    command = [*MOTEBED, "sim", study, "--out", folder / "out", "--no-report", *flags]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: len(finished(folder)) >= 20 or process.poll() is not None, "twenty runs")
            yield process
        finally:
            process.kill()


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("out/run-*/result.json")}


def test_two_jobs(study, reference, tmp_path):
    assert fingerprints(run_scenario("sim", study, tmp_path, "--jobs", "2")) == reference


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=lambda number: number.name)
def test_resume_finishes_a_study_and_redoes_nothing(study, reference, number, tmp_path):
    with under_way(study, tmp_path, "--jobs", "2") as process:
        workers = [
            int(pid)
            for task in Path(f"/proc/{process.pid}/task").iterdir()
            for pid in (task / "children").read_text().split()
        ]
        assert len(workers) == 2
        process.send_signal(number)
        assert process.wait() == (130 if number == signal.SIGINT else -number)
    wait_for(lambda: not any(map(is_running, workers)), "its workers to end")
    assert Results(tmp_path / "out").summary["partial"]
    before = {
        path: time for path, time in finished(tmp_path).items() if not json.loads(path.read_text())["partial"]
    }
    assert 20 <= len(before) < 200
    assert fingerprints(run_scenario("sim", study, tmp_path, "--resume")) == reference
    assert before.items() <= finished(tmp_path).items()


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def test_resume_adds_what_a_filter_left_out_and_refuses_a_changed_scenario(study, reference, tmp_path):
    assert fingerprints(run_scenario("sim", study, tmp_path, "--only", "run in [7, 150]")) == [
        reference[6],
        reference[149],
    ]
    changed = run_scenario("sim", study, tmp_path, "--resume", "--duration", "21s")
    assert changed.status == 2
    assert "the scenario has changed" in changed.stderr
    assert len(changed.summary["runs"]) == 2
    more = run_scenario("sim", study, tmp_path, "--resume", "--only", "run == 9")
    assert fingerprints(more) == [reference[6], reference[8], reference[149]]


def test_a_study_that_is_running_cannot_be_resumed_or_overwritten(study, tmp_path):
    with under_way(study, tmp_path, "--jobs", "1", "--repeat", "500"):
        for flag in ("--resume", "--overwrite"):
            assert (
                "another motebed is at work"
                in run_scenario("sim", study, tmp_path, flag, "--repeat", "500").stderr
            )


def test_one_crashed_run_does_not_lose_the_others(tmp_path):
    scenario = """
        duration: 1s
        sweep: {program: [broadcast, kill_own_process, raise_at_start, listen_for_broadcasts]}
        nodes: {n: {role: program, program: $program}}
    """
    results = run_scenario(
        "sim", scenario, tmp_path, "--jobs", "1", "--report", command=MOTEBED_WITH_PROGRAMS
    )
    assert [run["verdict"] for run in results.summary["runs"]] == [
        "pass",
        "inconclusive",
        "inconclusive",
        "pass",
    ]
    assert results.status == 3
    assert "run-0002: the run's process was killed by SIGKILL" in results.stderr
    assert "killed by SIGKILL" in (results.folder / "report.html").read_text()


@pytest.mark.needs("emulation")
def test_emulated_runs_go_side_by_side_on_request(tmp_path):
    scenario = (
        "duration: 1s\nrepeat: 2\nnodes: {e: {role: udp.echo}, p: {role: udp.ping, to: e, every: 100ms}}\n"
    )
    runs = run_scenario("run", scenario, tmp_path, "--jobs", "2").summary["runs"]
    assert [(run["partial"], run["metrics"]["acked"]) for run in runs] == [(False, 10)] * 2
    assert runs[0]["environment"]["mosquitto"].startswith("2.")


def test_a_dask_cluster_that_loses_a_worker(study, reference, tmp_path):
    with (
        cluster(tmp_path) as (address, workers),
        under_way(study, tmp_path, "--scheduler", address) as process,
    ):
        workers[0].kill()
        assert len(finished(tmp_path)) < 200
        assert process.wait(timeout=200) == 0
    results = Results(tmp_path / "out")
    assert fingerprints(results) == reference
    assert len(results.records("sent")) == 20
    assert len(results.table("run-0200/nodes.csv")) == 3


def test_a_scheduler_that_is_no_address_makes_no_folder(study, tmp_path):
    done = motebed("sim", study, "--scheduler", "nonsense://127.0.0.1:1", cwd=tmp_path)
    assert done.returncode == 2
    assert "tcp://HOST:PORT" in done.stderr
    assert list(tmp_path.iterdir()) == []
