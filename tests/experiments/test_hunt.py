import pytest
import yaml
from support.runs import motebed, on_time, run_scenario, write_scenario


def test_the_valve_s_bug_is_found_and_shrunk_the_same_by_any_number_of_jobs(tmp_path):
    for jobs in "12":
        done = motebed(
            "hunt", "valve", "--runs", 60, "--budget", "4min", "--jobs", jobs, "--out", tmp_path / jobs
        )
        assert done.returncode == 1, done.stderr
    replay = (tmp_path / "1/scenario.yaml").read_text()
    assert replay == (tmp_path / "2/scenario.yaml").read_text()
    assert len(yaml.safe_load(replay)["faults"]) == 1
    assert run_scenario("sim", str(tmp_path / "1/scenario.yaml"), tmp_path).status == 1


def test_a_fault_is_shortened_as_far_as_it_still_breaks_the_same_thing(tmp_path):
    scenario = write_scenario(tmp_path, "extends: valve\nhunt: {faults: crash, targets: broker}")
    assert motebed("hunt", scenario, "--out", tmp_path / "out").returncode == 1
    [fault] = yaml.safe_load((tmp_path / "out/scenario.yaml").read_text())["faults"]
    assert fault["for"] == "0.10s"


def test_the_mended_valve_survives_the_same_hunt(tmp_path):
    done = motebed(
        "hunt", "valve", "--runs", 120, "--budget", "4min", "--set", "device=valve.py:mended", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout == "PASS  valve survived 121 runs.\n", done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.needs("emulation")
def test_emulation_confirms_it(tmp_path):
    command = "hunt", "valve", "--confirm", "--runtime", "process"
    done = on_time(lambda folder: motebed(*command, "--out", folder), tmp_path)
    assert done.returncode == 1
    assert "\nCONFIRMED" in done.stdout, done.stdout + done.stderr
    assert "FAILED  valve.completion_time" in done.stdout


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("expect: null\nnodes: {operator: {topic: other}}", "nothing to break"),
        ("sweep: {device: [valve.py:mended, valve.py:forgetful]}", "one point of a sweep"),
        ("hunt: {targets: valv}", "Did you mean 'valve'"),
        ("hunt: {calm: 15s}", "no time for a fault"),
    ],
)
def test_a_hopeless_hunt_is_refused(change, cause, tmp_path):
    done = motebed("hunt", write_scenario(tmp_path, f"extends: valve\n{change}"))
    assert done.returncode == 2, done.stderr
    assert cause in done.stderr


PAIR = """
duration: 12s
controller: {heartbeat: 250ms, misses: 3}
nodes:
  broker: {role: mqtt.broker}
  sub: {role: mqtt.subscriber, broker: broker, topic: t, qos: 1}
  pub: {role: mqtt.publisher, broker: broker, topic: t, qos: 1, every: 50ms}
hunt: {faults: stop, targets: sub}
"""


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        ("expect: [recovery_time < 8s]", 0, "survived 5 runs"),
        ("expect: [failover_detect < 1s]", 1, "no broker was declared dead"),
        ("warmup: 9s\nexpect: [lost == 0]", 1, "breaks lost == 0"),
    ],
)
def test_a_hunt_passes_only_what_it_has_put_to_the_test(tmp_path, more, status, words):
    done = motebed("hunt", write_scenario(tmp_path, PAIR + more), "--runs", 4, "--out", tmp_path / "out")
    assert done.returncode == status
    assert words in done.stdout
