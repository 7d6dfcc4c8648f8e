"""Implements `motebed hunt`: searches, prints the finding, and replays it in emulation if asked."""

import shlex
import tempfile
import time
from pathlib import Path

from motebed.cli.exits import Status, print_notice
from motebed.cli.progress import ProgressDisplay
from motebed.cli.studies import Handling, carry_out
from motebed.cli.wording import counted, span
from motebed.engines.base import Engine, is_in_real_time
from motebed.engines.sim.engine import Simulator
from motebed.errors import BadInput, Place
from motebed.experiments.disk_space import check_room
from motebed.experiments.executors import InProcess, usable_cores
from motebed.experiments.hunt.search import Finding, Hunt, breakages
from motebed.experiments.hunt.trial_runs import RunPool
from motebed.experiments.runner import open_folder, run_study
from motebed.experiments.single_run import Silent
from motebed.experiments.viewer.finished_run import page_of
from motebed.experiments.viewer.page import offline_page
from motebed.experiments.viewer.repeat import recording_engine
from motebed.experiments.viewer.stored_run import REPLAY, run_in
from motebed.quantities import TIME
from motebed.results.files import write_text
from motebed.results.folder import ResultFolder, default_folder
from motebed.results.summary import Summary
from motebed.scenario.loader import Study, load_study

_USUAL_BUDGET, _USUAL_BUDGET_IN_A_GUEST = "60s", "5min"


def choose_engines(
    study: Study, runtime: str, shaper: str, *, virtual_time: bool, confirm: bool
) -> tuple[Engine | None, Engine | None]:
    """Returns the engine to search with, if that is not the simulator, and the one to confirm with."""
    is_real_software = virtual_time or not Simulator().can_run(study.plans)
    if not is_real_software and not confirm:
        return None, None
    from motebed.engines.emu.deployment import Options
    from motebed.engines.emu.engine import Emulator
    from motebed.engines.emu.linux.machine import Machine

    def emulator(runtime: str, *, is_virtual: bool) -> Engine:
        return Emulator(Options(runtime, shaper, virtual_time=is_virtual))  # type: ignore[arg-type]

    confirms_in_guest = virtual_time or not Machine().is_root
    if confirm and confirms_in_guest and not virtual_time:
        print_notice("without root, a finding is confirmed in virtual time")
    # Where only the confirmation is in real time, --runtime is meant for that.
    searcher = emulator("auto" if confirm else runtime, is_virtual=True) if is_real_software else None
    return searcher, emulator(runtime, is_virtual=confirms_in_guest) if confirm else None


def hunt(
    study: Study,
    budget: str | None,
    runs: int | None,
    jobs: int | None,
    out: Path | None,
    emulator: Engine | None,
    engine: Engine | None = None,
    scheduler: str | None = None,
) -> Status:
    """Searches with `engine`, or else in simulation, and confirms a finding with any `emulator`."""
    try:
        seconds = TIME.parse(budget or (_USUAL_BUDGET_IN_A_GUEST if engine else _USUAL_BUDGET))
    except ValueError as error:
        raise BadInput(str(error), Place("--budget")) from None
    if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise BadInput(f"{out} is taken. Give --out a new or empty folder.")
    if emulator:
        emulator.prepare(study.plans[:1])
    # Each trial writes to the temporary folder, and is removed once it is judged.
    at_once = study.plans[:1] * (jobs or usable_cores())
    if warning := check_room(at_once, Path(tempfile.gettempdir()), force=True):
        print_notice(warning)
    search = Hunt(study, jobs or usable_cores(), engine, _cluster(scheduler, jobs))
    found = _search(search, seconds, runs, "in virtual time " if engine else "")
    if found is None:
        print(f"PASS  {study.name} survived {counted(search.runs, 'run')}.")
        return Status.PASSED
    _show(found, search)
    folder = out or default_folder(study.name, "hunt")
    replay = search.write(found.trial, folder)
    command = "run --virtual-time" if engine else "sim"
    print(f"Replay it with: motebed {command} {shlex.quote(str(replay))}", flush=True)
    _show_replay(replay, folder, engine)
    if not found.is_conclusive:
        return Status.INCONCLUSIVE
    if emulator:
        _confirm(found, replay, emulator, folder / "emu")
    return Status.FAILED


def _cluster(scheduler: str | None, jobs: int | None) -> RunPool | None:
    if not Handling(None, False, False, False, jobs, scheduler).scheduler:
        return None
    from motebed.experiments.cluster import Cluster

    return Cluster(str(scheduler))


def _search(search: Hunt, seconds: float, runs: int | None, where: str) -> Finding | None:
    began = time.monotonic()
    with ProgressDisplay() as display:

        def show_progress() -> None:
            elapsed = time.monotonic() - began
            share = max(elapsed / seconds if seconds else 1, search.runs / (runs + 1) if runs else 0)
            remark = f"{counted(len(search.guide.behaviours), 'behaviour')} seen in {span(elapsed)}"
            doing = "shrinking" if search.runs_to_find else "hunting"
            display.share_done(f"{doing}: {counted(search.runs, 'run')}", share, remark)

        search.on_run = show_progress
        display.say(f"hunting {where}with {search.model}")
        return search.search(seconds, runs, display.say)


def _show(found: Finding, search: Hunt) -> None:
    schedule = f"seed {found.trial.seed} and {counted(len(found.trial.faults), 'added fault')}"
    if found.is_conclusive:
        print(f"FOUND  with {schedule}:")
    else:
        unproven = f"{search.inconclusive_runs or 1:,} of {counted(search.runs, 'run')} proved nothing"
        print(f"INCONCLUSIVE  nothing broke, but {unproven}. The first had {schedule}:")
    verb = "breaks" if found.is_conclusive else "because"
    for line in (*found.trial.faults, *(f"{verb} {text}" for text in found.broken.values())):
        print(f"  {line}")


def _show_replay(scenario: Path, folder: Path, searcher: Engine | None) -> None:
    """Runs a finding once more with its packets recorded, and writes its page."""
    shaper = searcher.identity.split()[2] if searcher else "auto"
    study, engine = load_study(scenario), recording_engine("emu" if searcher else "sim", shaper)
    results, summary = open_folder(study, engine, folder / REPLAY, overwrite=False, resume=False)
    run_study(study, engine, results, summary, InProcess(), Silent())
    run = run_in(results, summary, summary.runs[0])
    write_text(run.folder.view, offline_page(page_of(run)))
    print(f"Its page is {run.folder.view}")
    if failed := next((each for each in run.result.expectations if not each.holds and each.offender), None):
        print(f"The first message that suffers: {run.result.next_command(failed, folder)}", flush=True)


def _confirm(found: Finding, replay: Path, emulator: Engine, folder: Path) -> None:
    carry_out(load_study(replay), emulator, Handling(folder, False, False, True, None))
    run = Summary.read(ResultFolder(folder)).runs[0]
    where = "on real packets" if is_in_real_time(emulator) else "on real packets in virtual time"
    if found.broken.keys() & breakages(run).keys():
        print(f"CONFIRMED  {where}.")
    else:
        print(f"NOT CONFIRMED  {where}, where the verdict is {run.verdict}.")
