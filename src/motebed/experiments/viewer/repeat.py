"""Records a run's packets afterwards, by making the run again."""

import os
import shutil
import tempfile
from pathlib import Path

from motebed.engines.base import Engine
from motebed.engines.sim.engine import Simulator
from motebed.engines.sim.recording import Recording
from motebed.errors import BadInput, CannotRun
from motebed.experiments.single_run import Display, Job, run_once
from motebed.experiments.viewer.stored_run import StoredRun
from motebed.results.files import replacing_bytes
from motebed.results.folder import RunFolder
from motebed.scenario.loader import load_study


def recording_engine(name: str, shaper: str = "auto") -> Engine:
    """Returns the simulator, or for `emu` the emulator in virtual time, set to record."""
    if name == "sim":
        return Simulator(Recording(record=True))
    from motebed.engines.emu.deployment import Options
    from motebed.engines.emu.engine import Emulator

    asked = "userspace" if shaper == "userspace" else "auto"
    return Emulator(Options(shaper=asked, virtual_time=True, record=True))  # type: ignore[arg-type]


def record_again(run: StoredRun, display: Display) -> str | None:
    """Gives a run its packets.jsonl, or returns why it cannot have one.

    The packets are kept only if the new ledger is the old one to the byte. Nothing else of the run changes.
    """
    if not run.is_repeatable:
        return "a run in real time cannot be repeated exactly. Run it again with --record"
    if run.result.was_interrupted:
        return "it was interrupted, so it cannot be repeated exactly"
    if not os.access(run.folder.path, os.W_OK):
        return "its folder is read-only. Copy the results to where they can be written"
    engine = recording_engine(run.engine, run.result.environment.get("shaper", "auto"))
    with tempfile.TemporaryDirectory(prefix="motebed-repeat-") as scratch:
        again = RunFolder(Path(scratch, run.folder.path.name))
        try:
            plan = load_study(run.folder.scenario).plans[0]
            engine.prepare((plan,))
        except (BadInput, CannotRun) as error:
            return f"it cannot be repeated here: {str(error).rstrip('.')}"
        display.phase("repeating the run, to record its packets")
        display.begin(plan)
        result = run_once(Job(plan, engine, again), display)
        if result.was_interrupted:
            raise KeyboardInterrupt
        if result.fingerprint != run.result.fingerprint or not again.packets.exists():
            return _why_different(run, result.environment, result.problems)
        with again.packets.open("rb") as source, replacing_bytes(run.folder.packets) as target:
            shutil.copyfileobj(source, target)
    return None


def _why_different(run: StoredRun, environment: dict[str, object], problems: list[str]) -> str:
    if new := [problem for problem in problems if problem not in run.result.problems]:
        return f"repeating it failed: {new[0].splitlines()[0].rstrip('.')}"
    earlier = run.result.environment
    changes = [
        f"{name} was {earlier[name]} and is {value}"
        for name, value in environment.items()
        if isinstance(value, str) and earlier.get(name, value) != value
    ]
    why = changes[0] if changes else "motebed, or a program or file that the run uses, has changed since"
    return f"repeating it gave another ledger ({why}). Run it again with --record"
