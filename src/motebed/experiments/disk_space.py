"""Compares a study's estimated size with the free space where its results are to go."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from motebed.errors import CannotRun
from motebed.experiments.estimate import estimate
from motebed.results.folder import ResultFolder
from motebed.scenario.loader import Study
from motebed.scenario.plan import Plan

CURE = "Shorten `duration`, lengthen `every`, make fewer runs, or put the results on another disk"


def size_text(size: float) -> str:
    """Words a number of bytes to two digits, which is all that an estimate has."""
    units = ("B", "kB", "MB", "GB", "TB", "PB")
    rounded = float(f"{size:.2g}")
    power = max((n for n in range(len(units)) if rounded >= 1000**n), default=0)
    return f"{rounded / 1000**power:,.15g} {units[power]}"


def free_space(path: Path) -> int:
    """Returns the free bytes on the disk where a folder is, or would be made."""
    there = next(each for each in (path.absolute(), *path.absolute().parents) if os.path.isdir(each))  # noqa: PTH112
    return shutil.disk_usage(there).free


def runs_to_make(study: Study, folder: Path, *, resume: bool) -> list[Plan]:
    """Returns the plans of the runs that will write, which with `resume` are those that have no result."""
    results, numbered = ResultFolder(folder), zip(study.numbers, study.plans, strict=True)
    return [plan for n, plan in numbered if not (resume and os.path.isfile(results.run(n).result))]  # noqa: PTH113


def check_room(
    plans: Sequence[Plan], folder: Path, *, force: bool, replaced: Sequence[Path] = (), captures: bool = False
) -> str | None:
    """Returns a warning if the runs may fill the disk. If they would, it raises CannotRun, unless forced.

    `replaced` are the result folders that will be emptied first.
    """
    whole, free = estimate(plans), free_space(folder)
    most = whole.size_with_losses + (whole.packets if captures else 0)
    if most > free:
        free += sum(size for each in replaced for size in _sizes_of_runs(each))
    room = f"and the disk of {folder} has {size_text(free)} free"
    if whole.size > free:
        cause = f"the results would take about {size_text(whole.size)}, {room}. {CURE}"
        if not force:
            raise CannotRun(f"{cause}. --force starts it all the same.")
        return cause
    if most > free:
        because = (
            "with the captures, or if many messages are lost" if captures else "if many messages are lost"
        )
        return f"the results may take up to {size_text(most)} {because}, {room}"
    return None


def _sizes_of_runs(folder: Path) -> Iterator[int]:
    for run in ResultFolder(folder).runs() if folder.is_dir() else ():
        yield from (path.lstat().st_size for path in run.path.rglob("*"))
