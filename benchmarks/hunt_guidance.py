"""Counts the runs that a hunt needs for each planted bug, beside a search that only draws at random.

Usage: hunt_guidance.py [SEEDS [MOST_RUNS [NAME...]]]. It needs the guest kernel, gcc, Node and MQTT.js.
"""

import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from motebed import api
from motebed.engines.emu.deployment import Options
from motebed.engines.emu.engine import Emulator
from motebed.experiments.executors import usable_cores
from motebed.experiments.hunt.search import Hunt
from motebed.scenario.loader import Overrides, load_study

PLANTED = Path(__file__).with_name("planted")


def prepare(folder: Path) -> None:
    """Copies the programs and their scenarios into a folder, and makes the image of the one in C."""
    shutil.copytree(PLANTED, folder, dirs_exist_ok=True)
    subprocess.run(["gcc", "-static", "-O1", "-o", "logger", "logger.c"], cwd=folder, check=True)
    with tarfile.open(folder / "logger.tar", "w") as archive:
        archive.add(folder / "logger", "logger")


def runs_needed(scenario: Path, seed: int, most_runs: int, *, is_guided: bool) -> str:
    """Returns the number of the run that found the bug, with a ? if that breaks the mended program too."""
    engine = Emulator(Options(virtual_time=True))
    hunt = Hunt(load_study(scenario, Overrides((), seed, 1)), usable_cores(), engine, is_guided=is_guided)
    found = hunt.search(float("inf"), most_runs, lambda _: None, shrinks=False)
    if not found or not hunt.runs_to_find:
        return f">{most_runs}"
    mended = Hunt(load_study(scenario, Overrides(["mended=1"], seed, 1)), 1, engine)
    mended.expect = hunt.expect
    with tempfile.TemporaryDirectory() as scratch:
        replay = mended.write(found.trial, Path(scratch))
        verdict = api.emulate(replay, Path(scratch, "out"), virtual_time=True).verdict
    return f"{hunt.runs_to_find - 1}{'' if verdict == 'pass' else '?'}"


def main() -> None:
    seeds, most_runs = (int(word) for word in [*sys.argv[1:3], *("2", "30")[len(sys.argv) - 1 :]])
    names = sys.argv[3:] or sorted(path.stem for path in PLANTED.glob("*-*.yaml"))
    print(f"{'bug':14} {'guided':14} at random")
    with tempfile.TemporaryDirectory() as scratch:
        prepare(Path(scratch))
        for name in names:
            scenario = Path(scratch, f"{name}.yaml")
            guided, plain = (
                ", ".join(runs_needed(scenario, 1 + 1000 * n, most_runs, is_guided=way) for n in range(seeds))
                for way in (True, False)
            )
            print(f"{name:14} {guided:14} {plain}", flush=True)


if __name__ == "__main__":
    main()
