"""The hunt finds the bugs of real programs, and clears their mended versions."""

import sys

import pytest
import yaml
from support.runs import CHECKOUT, motebed, run_scenario

sys.path.append(str(CHECKOUT / "benchmarks"))
from hunt_guidance import prepare

pytestmark = [pytest.mark.needs("guest", "gcc"), pytest.mark.timeout(900)]
RUNS = "10"


@pytest.mark.parametrize(
    ("name", "broken"), [("paho-forgets", "recovery_time < 25s"), ("c-aborts", "breaks device.exits == 0")]
)
def test_a_planted_bug_is_found_shrunk_and_replayed(name, broken, tmp_path):
    prepare(tmp_path)
    flags = "--runs", RUNS, "--budget", "1h", "--jobs", 1, "--out", "found"
    done = motebed("hunt", f"{name}.yaml", *flags, cwd=tmp_path)
    assert done.returncode == 1, done.stdout + done.stderr
    assert broken in done.stdout
    assert len(yaml.safe_load((tmp_path / "found/scenario.yaml").read_text())["faults"]) == 1
    assert run_scenario("virtual", str(tmp_path / "found/scenario.yaml"), tmp_path).status == 1


@pytest.mark.parametrize("name", ["paho-forgets", "c-aborts"])
def test_its_mended_version_survives(name, tmp_path):
    prepare(tmp_path)
    flags = "--runs", RUNS, "--budget", "1h", "--jobs", 1, "--set", "mended=1"
    done = motebed("hunt", f"{name}.yaml", *flags, cwd=tmp_path)
    assert done.stdout == f"PASS  {name} survived 11 runs.\n", done.stdout + done.stderr
