"""Implements `motebed hunt`: searches, prints the finding, and replays it in emulation if asked."""

import shlex
import sys
from pathlib import Path

from motebed.cli.exits import Status
from motebed.cli.studies import Handling, carry_out
from motebed.cli.wording import counted
from motebed.engines.base import Engine
from motebed.errors import BadInput, Place
from motebed.experiments.executors import usable_cores
from motebed.experiments.hunt.search import Hunt, breakages
from motebed.quantities import TIME
from motebed.results.folder import ResultFolder, default_folder
from motebed.results.summary import Summary
from motebed.scenario.loader import Study, load_study


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def hunt(
    study: Study, budget: str, runs: int | None, jobs: int | None, out: Path | None, emulator: Engine | None
) -> Status:
    try:
        seconds = TIME.parse(budget)
    except ValueError as error:
        raise BadInput(str(error), Place("--budget")) from None
    if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise BadInput(f"{out} is taken. Give --out a new or empty folder.")
    search = Hunt(study, jobs or usable_cores())
    if emulator:
        emulator.prepare(study.plans[:1])
    _say(f"hunting with {search.model}")
    found = search.search(seconds, runs, _say)
    if found is None:
        print(f"PASS  {study.name} survived {counted(search.runs, 'run')}.")
        return Status.PASSED
    print(f"FOUND  with seed {found.trial.seed} and {counted(len(found.trial.faults), 'added fault')}:")
    for line in (*found.trial.faults, *(f"breaks {text}" for text in found.broken.values())):
        print(f"  {line}")
    folder = out or default_folder(study.name, "hunt")
    replay = search.write(found.trial, folder)
    print(f"Replay it with: motebed sim {shlex.quote(str(replay))}", flush=True)
    if emulator:
        carry_out(load_study(replay), emulator, Handling(folder / "emu", False, False, True, None))
        run = Summary.read(ResultFolder(folder / "emu")).runs[0]
        if found.broken.keys() & breakages(run).keys() and (run.partial or not run.problems):
            print("CONFIRMED  on real packets.")
        else:
            print(f"NOT CONFIRMED  on real packets, where the verdict is {run.verdict}.")
    return Status.FAILED
