"""Each case is one way in which a simpler model passes what fails on a real kernel, or the reverse."""

from pathlib import Path

import pytest
import yaml
from support.differential.comparison import compare
from support.runs import run_scenario

CASES = Path(__file__).with_name("cases")
VERDICTS = {
    "crash-with-backlog": ("fail", range(57, 61)),
    "cut-in-flight": ("pass", range(56, 57)),
    "half-open": ("fail", range(1, 2)),
    "jitter": ("pass", range(1200, 1201)),
    "late-will": ("fail", range(1)),
    "library-timeouts": ("pass", range(32, 33)),
    "needless-timeout": ("fail", range(32, 33)),
    "slow-consumer": ("fail", range(103, 116)),
    "slow-saver": ("fail", range(25, 36)),
    "slow-upload": ("pass", range(1, 2)),
    "tls-nagle": ("fail", range(13, 14)),
    "tls-tickets": ("pass", range(7, 9)),
}


@pytest.mark.parametrize("name", VERDICTS)
def test_the_simulated_verdict(tmp_path, name):
    results = run_scenario("sim", str(CASES / f"{name}.yaml"), tmp_path)
    verdict, delivered = VERDICTS[name]
    assert results.run["verdict"] == verdict
    assert results.metrics["delivered"] in delivered


@pytest.mark.needs("guest")
@pytest.mark.parametrize("name", VERDICTS)
def test_real_programs_agree(name):
    outcome = compare(yaml.safe_load((CASES / f"{name}.yaml").read_text()))
    assert outcome.verdicts() == []
    assert outcome.measures() == []
    assert outcome.virtual[0].metrics["delivered"] in VERDICTS[name][1]


@pytest.mark.parametrize("engine", ["sim", pytest.param("virtual", marks=pytest.mark.needs("guest"))])
def test_programs_that_lean_on_the_kernel(tmp_path, engine):
    results = run_scenario(engine, str(CASES / "kernel.yaml"), tmp_path)
    assert results.ran_through().unmet() == []


def test_a_socket_option_that_is_not_modelled_ends_the_run_even_if_caught(tmp_path):
    scenario = f"""
        duration: 1s
        nodes:
          hub: {{role: python, entry: "{CASES}/kernel_users.py:quiet_server", setup: true}}
          device: {{role: python, entry: "{CASES}/kernel_users.py:corked", args: {{server: hub}}}}
    """
    results = run_scenario("sim", scenario, tmp_path)
    assert results.status == 3
    assert "TCP_CORK" in results.stderr
    assert "--virtual-time" in results.stderr
