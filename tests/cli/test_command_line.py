import signal
import subprocess
import sys
import zipfile

import pytest
from support.runs import (
    CHECKOUT,
    ENVIRONMENT,
    MOTEBED,
    Results,
    motebed,
    run_scenario,
    wait_for,
    write_scenario,
)

PING = """
duration: 2s
params: {loss: 0%}
nodes:
  echo: {role: udp.echo}
  probe: {role: udp.ping, to: echo, every: 100ms, link: {delay: 10ms, loss: $loss}}
expect: [lost == 0]
"""


def test_check_lists_the_runs_and_makes_nothing(tmp_path):
    done = motebed("check", "quickstart", "--set", "loss=1%,2%", "--repeat", "2", cwd=tmp_path)
    assert done.returncode == 0
    assert "4 runs" in done.stdout
    assert done.stdout.count("loss=2%") == 2
    assert "Emulation takes about" in done.stdout
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("command", ["check", "sim", "run", "compare"])
def test_bad_input_exits_2_before_anything_starts(command, tmp_path):
    write_scenario(tmp_path, PING.replace("to: echo", "to: eco"))
    done = motebed(command, "scenario.yaml", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stdout == ""
    assert done.stderr == "error: scenario.yaml:5: unknown node 'eco'. Did you mean 'echo'?\n"
    assert not (tmp_path / "results").exists()


def test_an_unknown_scenario_gets_a_suggestion(tmp_path):
    assert "Did you mean 'quickstart'?" in motebed("check", "quikstart", cwd=tmp_path).stderr


def test_a_sweep_gives_a_row_a_run_and_one_failure_exits_1(tmp_path):
    results = run_scenario("sim", PING, tmp_path, "--set", "loss=0%,50%")
    assert results.status == 1
    assert results.summary["verdict"] == "fail"
    assert results.summary["engine"] == "sim"
    rows = results.table("runs.csv")
    assert [(row["loss"], row["verdict"]) for row in rows] == [("0%", "pass"), ("50%", "fail")]
    assert float(rows[0]["rtt_mean"]) == results.metrics["rtt_mean"] == 0.02
    assert "FAILED  run-0002: lost == 0" in results.stdout


def test_results_are_not_overwritten_silently(tmp_path):
    first = run_scenario("sim", PING, tmp_path).summary
    again = run_scenario("sim", PING, tmp_path, "--seed", "2")
    assert again.status == 2
    assert again.summary == first
    assert run_scenario("sim", PING, tmp_path, "--seed", "2", "--overwrite").run["seed"] == 2


def test_a_folder_that_cannot_be_made_is_a_plain_error(tmp_path):
    scenario = write_scenario(tmp_path, PING)
    done = motebed("sim", scenario, "--out", scenario / "out")
    assert done.returncode in (2, 3)
    assert done.stderr.startswith("error: ")
    assert "Traceback" not in done.stderr


def test_ctrl_c_keeps_a_simulation_s_partial_results(tmp_path):
    command = [
        *MOTEBED,
        "sim",
        write_scenario(tmp_path, PING),
        "--duration",
        "30d",
        "--out",
        tmp_path / "out",
    ]
    ledger = tmp_path / "out/run-0001/ledger.jsonl"
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        wait_for(lambda: ledger.exists() and ledger.stat().st_size > 100_000, "the ledger to grow")
        process.send_signal(signal.SIGINT)
        assert "Partial results" in process.communicate()[0]
    results = Results(tmp_path / "out")
    assert process.returncode == 130
    assert results.run["problems"] == ["interrupted"]
    assert results.metrics["sent"] == len(results.records("sent")) > 0


def test_doctor_s_status_says_whether_emulation_works():
    done = motebed("doctor")
    assert "simulation  yes" in done.stdout
    assert done.returncode == (0 if "emulation   yes" in done.stdout else 3)


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [("check", {"networkx", "mininet", "docker", "os_ken"}), ("sim", {"mininet", "docker", "os_ken"})],
)
def test_a_command_imports_only_what_it_needs(command, unwanted, tmp_path):
    flags = ["--no-report"] if command == "sim" else []
    done = motebed(command, "quickstart", *flags, cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert imported & unwanted == set()
    assert "pydantic" in imported


def test_a_wheel_carries_the_library(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=CHECKOUT, check=True
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    packed, written = (
        {path.name for path in (top / "motebed/experiments/viewer/page").rglob("*")}
        for top in (tmp_path / "site", CHECKOUT / "src")
    )
    assert packed == written
    assert {"index.html", "main.js", "LICENSE"} <= packed
    (tmp_path / "site/motebed/_library/experiments/quickstart.yaml").rename(
        tmp_path / "site/motebed/_library/experiments/only-in-the-wheel.yaml"
    )
    done = motebed("check", "only-in-the-wheel", cwd=tmp_path, env={"PYTHONPATH": str(tmp_path / "site")})
    assert done.returncode == 0, done.stderr


def test_init_writes_a_starter_and_overwrites_nothing(tmp_path):
    assert motebed("init", tmp_path / "new").returncode == 0
    scenario = tmp_path / "new/scenario.yaml"
    assert (scenario.parent / scenario.read_text().splitlines()[0].partition("$schema=")[2]).is_file()
    assert motebed("check", scenario).returncode == 0
    scenario.write_text("mine")
    assert motebed("init", tmp_path / "new").returncode == 2
    assert scenario.read_text() == "mine"


@pytest.mark.parametrize(
    "node", ["command, command: date", "container, image: own", "mqtt.broker, image: own"]
)
def test_simulation_refuses_an_outside_program_by_name(node, tmp_path):
    done = motebed(
        "sim", write_scenario(tmp_path, f"duration: 1s\nnodes: {{mine: {{role: {node}}}}}"), cwd=tmp_path
    )
    assert done.returncode == 2
    assert "node 'mine' runs" in done.stderr


def test_accents_survive_a_locale_that_has_none(tmp_path):
    scenario = PING.replace("probe", "Küche").replace("lost", "Küche.lost") + "repeat: 2"
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    results = run_scenario("sim", scenario, tmp_path, "--set", "loss=50%", "--report", env=plain)
    assert results.status == 1, results.stderr
    assert "K\\xfcche.lost" in results.stdout, results.stderr
    assert "Küche" in (results.folder / "report.html").read_text(encoding="utf-8")
