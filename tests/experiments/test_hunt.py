import pytest
import yaml
from support.cluster import cluster
from support.runs import MOTEBED, motebed, on_time, run_scenario, write_scenario

from motebed.experiments.hunt.guide import Guide
from motebed.experiments.hunt.observation import Observation
from motebed.experiments.hunt.schedules import FaultModel, Trial
from motebed.experiments.hunt.search import Hunt, breakages
from motebed.fault_kinds import FAULT_KINDS
from motebed.results.folder import RunFolder
from motebed.results.run_result import RunResult
from motebed.scenario.hunt_settings import DEGRADES
from motebed.scenario.loader import load_study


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


def test_a_cluster_finds_the_same(tmp_path):
    assert motebed("hunt", "valve", "--out", tmp_path / "here").returncode == 1
    with cluster(tmp_path) as (address, _):
        done = motebed(
            "hunt", "valve", "--scheduler", address, "--out", tmp_path / "there", command=[*MOTEBED]
        )
    assert done.returncode == 1, done.stderr
    assert (tmp_path / "there/scenario.yaml").read_text() == (tmp_path / "here/scenario.yaml").read_text()


def test_without_expect_it_checks_what_should_always_hold(tmp_path):
    scenario = write_scenario(tmp_path, "extends: valve\nexpect: null")
    done = motebed("hunt", scenario, "--out", tmp_path / "out")
    assert "breaks recovery_time < 16s  (found never" in done.stdout
    assert run_scenario("sim", str(tmp_path / "out/scenario.yaml"), tmp_path / "again").status == 1


@pytest.mark.parametrize(("qos", "is_checked"), [(2, True), (1, False)])
def test_duplicates_are_held_against_qos_2_alone(qos, is_checked, tmp_path):
    scenario = PAIR.replace("qos: 1, every", f"qos: {qos}, every").replace("qos: 1}", "qos: 2}")
    done = motebed("hunt", write_scenario(tmp_path, scenario), "--runs", 1, cwd=tmp_path)
    assert ("sub.duplicates == 0" in done.stderr) == is_checked


def test_a_hunt_that_tried_no_fault_is_no_pass(tmp_path):
    done = motebed("hunt", "valve", "--budget", "0s", cwd=tmp_path)
    assert done.returncode == 3
    assert "before any fault was tried" in done.stdout


def test_faults_are_aimed_between_a_message_and_its_acknowledgement(tmp_path):
    scenario = """
        duration: 30s
        nodes:
          broker: {role: mqtt.broker}
          pub: {role: mqtt.publisher, broker: broker, topic: t, qos: 1, every: 3s, link: {delay: 5ms}}
    """
    results = run_scenario("sim", scenario, tmp_path)
    study, folder = load_study(tmp_path / "scenario.yaml"), RunFolder(results.folder / "run-0001")
    guide = Guide(FaultModel(study.hunt, study.plans[0]), ())
    guide.learn(Trial(1, ()), Observation(study.plans[0], folder, RunResult.read(folder)))
    aimed = [trial.faults[0].at for trial in map(guide.trial, range(1, 21)) if trial.seed == 1]
    assert len(aimed) > 5
    waits = [(sent, acknowledged) for sent, _, acknowledged in results.journeys("pub")]
    assert all(any(start - 1e-4 <= at <= end + 1e-4 for start, end in waits) for at in aimed)


def test_every_kind_of_fault_is_drawn_and_can_be_planned(tmp_path):
    text = "extends: drills/dns-repoint\nnodes: {sensor: {link: {nat: {}}}}\nhunt: {calm: 1s}\n"
    hunt = Hunt(load_study(write_scenario(tmp_path, text)), 1)
    trials = [hunt.model.trial(number) for number in range(120)]
    assert {fault.kind for trial in trials for fault in trial.faults} == set(FAULT_KINDS) - {"jam"}
    assert {fault.detail for trial in trials for fault in trial.faults} == {"", "standby", *DEGRADES}
    for number, trial in enumerate(trials):
        assert load_study(hunt.write(trial, tmp_path / str(number))).plans[0].faults[2:]


@pytest.mark.needs("guest")
def test_virtual_time_confirms_it(tmp_path):
    command = "hunt", "valve", "--confirm", "--out", tmp_path / "out"
    done = motebed(*command, command=["unshare", "--user", *MOTEBED])
    assert "\nCONFIRMED  on real packets in virtual time" in done.stdout, done.stdout + done.stderr


def test_it_passes_on_what_a_plain_run_has_to_say(tmp_path):
    scenario = PAIR.replace("nodes:", "nodes:\n  deaf: {role: mqtt.subscriber, broker: broker, topic: other}")
    done = motebed("hunt", write_scenario(tmp_path, scenario), "--runs", 1, cwd=tmp_path)
    assert "note: no message that could be followed was sent to deaf" in done.stderr


@pytest.mark.parametrize(
    ("problem", "is_found"), [("node 'a' failed: boom", True), ("the guest kernel ended.", False)]
)
def test_only_a_node_s_failure_is_a_finding(problem, is_found):
    assert bool(breakages(RunResult("run-0001", {}, 0, 1, problems=[problem]))) == is_found


@pytest.mark.parametrize("kind", ["power_off", "rebind"])
def test_a_hunt_finds_the_half_open_connection(kind, tmp_path):
    text = f"""
        duration: 20s
        nodes:
          broker: {{role: mqtt.broker}}
          sensor: {{role: mqtt.publisher, broker: broker, topic: t, every: 1s}}
          screen: {{role: mqtt.subscriber, broker: broker, topic: t, link: {{nat: {{}}}}}}
        hunt: {{faults: {kind}}}
    """
    done = motebed(
        "hunt", write_scenario(tmp_path, text), "--runs", "20", "--jobs", "1", "--out", tmp_path / "out"
    )
    assert done.returncode == 1
    assert f"s, {kind} " in done.stdout


def test_a_kind_that_is_asked_for_and_has_no_target_is_refused(tmp_path):
    done = motebed("hunt", write_scenario(tmp_path, "extends: starter\nhunt: {faults: [crash, rebind]}\n"))
    assert done.returncode == 2
    assert "behind a NAT" in done.stderr
