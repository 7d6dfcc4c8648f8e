import shutil

import pytest
from support.runs import ENGINES, motebed, on_time, run_scenario, write_scenario
from support.virtual import simulate_text

from motebed import api
from motebed.errors import BadInput
from motebed.scenario.loader import load_study

SCENARIO = """
duration: 2s
nodes:
  mine: {role: python, count: 2, entry: code/device.py:run, args: {times: 3, pause: 10ms, word: a.b > c}}
faults: [{at: 0.5s, crash: mine-1, for: 0.1s}]
expect:
  - total(Beats) == 9
  - mine-2.max(lives) == 1
  - mine-1.max(lives) == 1
  - mean(pause) <= 11ms
  - mine-2.lines("a.b > c") == 3
  - lines("never") == 0
"""
DEVICE = """
import asyncio
from dataclasses import dataclass

import tally

from motebed.settings import Seconds


@dataclass
class Life:
    number: "int"


async def run(node, times: int, pause: Seconds, word):
    tally.lives.append(Life(1))
    for _ in range(times):
        await asyncio.sleep(pause)
        node.measure(Beats=1, lives=len(tally.lives), pause=pause)
        node.log(word)
"""


def write_code(folder, device=DEVICE):
    write_scenario(folder, device, "code/device.py")
    write_scenario(folder, "lives = []", "code/tally.py")


@pytest.mark.parametrize("engine", [*ENGINES, pytest.param("docker", marks=pytest.mark.needs("docker"))])
def test_a_node_has_arguments_metrics_and_globals_of_its_own(engine, tmp_path):
    write_code(tmp_path)
    command, *flags = ("run", "--runtime", "docker") if engine == "docker" else (engine,)
    results = run_scenario(command, SCENARIO, tmp_path, *flags).ran_through()
    assert results.unmet() == []
    assert results.table("runs.csv")[0]["total(Beats)"] == "9.0"


def test_a_run_s_folder_repeats_it_without_the_original_code(tmp_path):
    write_code(tmp_path)
    first = run_scenario(
        "sim",
        SCENARIO + "sweep: {n: [1, 2]}\nseed: $n\nplots: [{x: n, y: total(Beats)}]",
        tmp_path,
        "--report",
    )
    shutil.rmtree(tmp_path / "code")
    again = run_scenario("sim", str(first.folder / "run-0001/scenario.yaml"), tmp_path / "again")
    assert again.run["fingerprint"] == first.run["fingerprint"]
    assert api.read(first.folder).runs()[1]["total(Beats)"] == 9
    assert motebed("export", first.folder, "--to", "omnetpp").returncode == 0


def test_reading_a_scenario_runs_none_of_its_code_and_notices_a_change(tmp_path):
    write_code(tmp_path, DEVICE + "raise SystemExit")
    before = load_study(write_scenario(tmp_path, SCENARIO)).digest
    write_scenario(tmp_path, "lives = [0]", "code/tally.py")
    assert load_study(tmp_path / "scenario.yaml").digest != before


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("py:run", "py:ran", "Did you mean 'run'"),
        ("device.py", "devise.py", "Did you mean 'code/device.py'"),
        ("device.py:run", "device", "is not FILE.py:NAME"),
        ("async def run(node,", "async def run(node,,", r"device.py:14: not valid Python"),
    ],
)
def test_a_mistaken_entry_is_refused(right, wrong, cause, tmp_path):
    write_code(tmp_path, DEVICE.replace(right, wrong))
    with pytest.raises(BadInput, match=cause):
        load_study(write_scenario(tmp_path, SCENARIO.replace(right, wrong)))


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("times: 3", "times: many", "times: Input should be a valid integer"),
        ("times: 3", "tmes: 3", "tmes: Unexpected keyword"),
        ("node.log(word)", "1 / 0", "    1 / 0"),
        ("Beats=1", "Beats='x'", "a finite number"),
    ],
)
def test_a_failing_node_ends_the_run_with_the_cause(right, wrong, cause, tmp_path):
    write_code(tmp_path, DEVICE.replace(right, wrong))
    assert cause in simulate_text(tmp_path, SCENARIO.replace(right, wrong)).run["problems"][0]


def test_a_timeout_method_of_one_s_own(tmp_path):
    scenario = """
        duration: 100s
        drain: 60s
        nodes:
          server: {role: coap.server, link: {delay: 2s}}
          usual: {role: coap.device, to: server, every: 10s}
          own: {role: coap.device, to: server, every: 10s, method: methods.py:TwiceTheLast}
    """
    results = simulate_text(tmp_path, scenario)
    assert results.of_node("usual")["retransmissions"] == 10
    assert results.of_node("own")["retransmissions"] == 1


@pytest.mark.parametrize("engine", ENGINES)
def test_losses_of_a_user_s_own_paho_client_have_causes(engine, tmp_path):
    scenario = """
        extends: valve
        duration: 6s
        drain: 1s
        faults: [{at: 2s, crash: broker, for: 0.2s}]
    """
    results = on_time(lambda folder: run_scenario(engine, scenario, folder), tmp_path)
    rows = results.table("run-0001/lost.csv")
    assert {row["cause"] for row in rows} <= {"broker_died", "not_subscribed"}
    assert rows[-1]["why"] == "valve had not subscribed again after broker crashed at 2 s"
