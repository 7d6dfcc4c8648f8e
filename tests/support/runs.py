"""Running motebed as a user does, and reading what it leaves."""

import csv
import json
import os
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pytest
from support.warm import run_warm

TESTS = Path(__file__).parents[1]
CHECKOUT = TESTS.parent
PROGRAMS = Path(sys.executable).parent
AMQTT = PROGRAMS.parent / "amqtt/bin/amqtt"
MOTEBED = [sys.executable, "-m", "motebed"]
# The same command, with the roles of support/programs.py added.
MOTEBED_WITH_PROGRAMS = [sys.executable, "-m", "support.programs"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(TESTS), "COLUMNS": "120"}
_NEVER_EMULATE = "sim", "check", "report", "export", "hunt", "schema", "init"
_MOST_ATTEMPTS = 4

ENGINES = ["sim", pytest.param("run", marks=pytest.mark.needs("emulation"))]
ALL_WAYS = [*ENGINES, pytest.param("virtual", marks=pytest.mark.needs("guest"))]


@dataclass
class Results:
    """A result folder with one run in it, and the command that made it."""

    folder: Path
    status: int | None = None
    stdout: str = ""
    stderr: str = ""

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    @property
    def run(self):
        return self.summary["runs"][0]

    @property
    def metrics(self):
        return self.run["metrics"]

    @cached_property
    def ledger(self):
        return [json.loads(line) for line in (self.folder / "run-0001/ledger.jsonl").read_text().splitlines()]

    def table(self, name):
        with (self.folder / name).open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def of_node(self, name):
        row = next(row for row in self.table("run-0001/nodes.csv") if row["node"] == name)
        return {key: float(row[key]) if row[key] else None for key in self.metrics}

    def records(self, event, node=None):
        return [r for r in self.ledger if r["event"] == event and node in (None, r.get("node"))]

    def log(self, node):
        """Each line with its time."""
        lines = (self.folder / f"run-0001/logs/nodes/{node}.log").read_text().splitlines()
        return [(float(line[:11]), line[12:]) for line in lines]

    def journeys(self, sender):
        """For each of its messages: when it was sent, first received and acknowledged, or None."""
        times = {}
        for record in self.ledger:
            if record.get("id", "").rpartition("/")[0] == sender:
                times.setdefault(record["id"], {}).setdefault(record["event"], record["t"])
        return [(each["sent"], each.get("received"), each.get("acknowledged")) for each in times.values()]

    def ran_through(self):
        """A busy machine may make a run late, and so inconclusive. That is no fault of the code."""
        assert not self.run["partial"], self.run["problems"]
        assert all(" late" in problem for problem in self.run["problems"]), self.run["problems"]
        return self

    def unmet(self):
        return [checked for checked in self.run["expectations"] if not checked["holds"]]


def write_scenario(folder, text, name="scenario.yaml"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def motebed(*arguments, command=MOTEBED, env=None, **options):
    """A test that asks anything of the process itself gets a new one, as does emulation."""
    is_plain = command is MOTEBED and not env and options.keys() <= {"cwd"}
    if is_plain and arguments and arguments[0] in _NEVER_EMULATE and "--confirm" not in arguments:
        return run_warm(list(map(str, arguments)), ENVIRONMENT, **options)
    return subprocess.run(
        [*command, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=ENVIRONMENT | (env or {}),
        check=False,
        **options,
    )


def run_scenario(engine, text, folder, *flags, **options):
    """`engine` is the command, or "virtual". Emulation uses plain processes unless a flag says otherwise."""
    if engine == "virtual":
        engine, flags = "run", (*flags, "--virtual-time")
    scenario = write_scenario(folder, text) if "\n" in text else text
    if engine != "sim" and "--runtime" not in flags:
        flags = (*flags, "--runtime", "process")
    if "--report" not in flags:
        flags = (*flags, "--no-report")
    done = motebed(engine, scenario, "--out", folder / "out", *flags, **options)
    assert (folder / "out").exists(), done.stderr
    return Results(folder / "out", done.returncode, done.stdout, done.stderr)


def on_time(attempt, folder):
    """Calls `attempt` with a new folder until the machine keeps up, and returns that command's outcome.

    A late run proves nothing, so it is made again. If every one is late, the test fails.
    """
    for number in range(1, _MOST_ATTEMPTS + 1):
        (own := folder / f"attempt-{number}").mkdir()
        done = attempt(own)
        if "the machine fell behind" not in done.stderr:
            return done
    pytest.fail(f"the machine fell behind in all {_MOST_ATTEMPTS} attempts. The last said:\n{done.stderr}")


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def tshark(capture, *flags):
    done = subprocess.run(["tshark", "-n", "-r", capture, *flags], capture_output=True, text=True, check=True)
    return done.stdout.splitlines()
