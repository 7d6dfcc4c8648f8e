"""Implements `motebed shell`, which brings an emulated network up and gives a prompt."""

import signal
import sys
from dataclasses import replace
from pathlib import Path

from motebed.cli.exits import Status
from motebed.cli.prompt import Prompt
from motebed.cli.studies import watching
from motebed.engines.emu.console import Console
from motebed.engines.emu.deployment import Options
from motebed.engines.emu.engine import Emulator
from motebed.errors import BadInput, CannotRun
from motebed.experiments.executors import InProcess
from motebed.experiments.runner import open_folder, run_study
from motebed.experiments.single_run import Silent
from motebed.results.folder import default_folder
from motebed.scenario.loader import Overrides, load_study


class _Notices(Silent):
    def __init__(self) -> None:
        self._shown: set[str] = set()

    def notice(self, text: str) -> None:  # type: ignore[override]
        if text not in self._shown:
            self._shown.add(text)
            print(f"note: {text}", file=sys.stderr)


def shell(
    scenario: str, assignments: list[str], options: Options, out: Path | None, *, live: bool = False
) -> Status:
    """Runs the nodes until the prompt ends. The scenario's own faults and expectations are left out."""
    without = ("faults", "expect", "warmup", "hunt")
    study = load_study(scenario, Overrides(assignments, repeat=1, duration="365d", without=without))
    if len(study.plans) > 1:
        raise BadInput("a shell takes one point of a sweep. Fix the swept parameters with --set.")
    plan = replace(study.plans[0], is_interactive=True)
    study = replace(study, plans=(plan,))
    status = Status.PASSED

    def converse(console: Console) -> None:
        nonlocal status
        # Ctrl-C only ends a command, but these must still end the shell.
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: sys.exit(Status.INTERRUPTED))
        print("The network is up. `help` lists the commands.", file=sys.stderr)
        prompt = Prompt(plan, console)
        prompt.converse()
        if prompt.has_refused and not sys.stdin.isatty():
            status = Status.BAD_INPUT

    emulator = Emulator(options, converse)
    emulator.prepare(study.plans)
    folder, summary = open_folder(
        study, emulator, out or default_folder(study.name, "shell"), overwrite=False, resume=False
    )
    with watching(study, folder, emulator, live=live):
        run_study(study, emulator, folder, summary, InProcess(), _Notices())
    if summary.runs[0].partial:
        raise CannotRun(summary.runs[0].problems[0])
    print(f"The ledger and the logs are in {folder.path}", file=sys.stderr)
    return status
