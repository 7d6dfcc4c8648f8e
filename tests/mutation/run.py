"""Checks that the tests notice small changes to the code behind a verdict. It works on a copy.

mutmut makes its changes to the modules that pyproject.toml lists. The few in CHANGES are of other kinds.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
LEAST_KILLED = 0.9
CHANGES = {
    "one expectation that holds is enough": ("experiments/judge.py", "if all(checked", "if any(checked"),
    "p99 is p75": ("results/generic_metrics.py", "latency_percentile(99)", "latency_percentile(75)"),
    "inconclusive runs are in the means": ("results/statistics.py", "made if run.is_conclusive]", "made]"),
    "warm-up values are counted": ("results/tally.py", "or counts_in_warmup(name):", "or True:"),
    "the least reach wins": (
        "controller/failover/substitutes.py",
        "self.grade, self.reach,",
        "self.grade, -self.reach,",
    ),
    "TCP keeps its window on loss": ("engines/sim/tcp/sender.py", "self.window.reduce()", "pass"),
}
# pytest's status for a failed test, and mutmut's for a test that never ends.
_KILLED = (1, 24, -24, 152)


def run(copy, module, *arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(copy / "src"), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", module, *arguments]
    return subprocess.run(command, cwd=copy, env=environment, stdout=subprocess.DEVNULL, **options).returncode


def try_changes(copy, tests):
    """Makes each of CHANGES in turn, and yields its name and whether a test failed."""
    run(copy, "pytest", *tests, check=True)
    for name, (module, old, new) in CHANGES.items():
        path = copy / "src/motebed" / module
        original = path.read_text()
        assert original.count(old) == 1, f"{module} has changed: update {name!r}"
        path.write_text(original.replace(old, new))
        yield name, run(copy, "pytest", "-x", *tests) == 1
        path.write_text(original)


def try_mutmut(copy, modules):
    """Yields each module's name, and whether each of its mutants was killed."""
    run(copy, "mutmut", "run", check=True)
    for module in modules:
        statuses = json.loads((copy / "mutants" / f"{module}.meta").read_text())["exit_code_by_key"]
        yield module, [status in _KILLED for status in statuses.values()]


def main():
    settings = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["tool"]["mutmut"]
    copy = Path(tempfile.mkdtemp(prefix="motebed-mutants-"))
    for name in ("src", "tests"):
        shutil.copytree(CHECKOUT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    # Besides the tools' settings, it holds the entry points by which the copy finds its protocols.
    shutil.copy(CHECKOUT / "pyproject.toml", copy)
    is_enough = True
    tests = [*settings["pytest_add_cli_args_test_selection"], "tests/engines/sim/test_tcp.py"]
    for name, is_killed in try_changes(copy, tests):
        print(f"{'killed' if is_killed else 'SURVIVED':>20}  {name}", flush=True)
        is_enough &= is_killed
    for module, killed in try_mutmut(copy, settings["only_mutate"]):
        print(f"{f'{sum(killed)} of {len(killed)}, {sum(killed) / len(killed):.1%}':>20}  {module}")
        is_enough &= sum(killed) >= LEAST_KILLED * len(killed)
    print(f"`mutmut results` and `mutmut show NAME` in {copy} show the survivors.")
    return 0 if is_enough else 1


if __name__ == "__main__":
    sys.exit(main())
