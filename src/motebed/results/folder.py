"""Names the files of a result folder, and claims, locks and clears such folders."""

import fcntl
import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from motebed.errors import BadInput
from motebed.results import run_files
from motebed.results.derived_files import exports_in, figures_in
from motebed.results.files import file_name, files_in, finished_name, make_folder, remove

_RUN_NAME = re.compile(r"run-\d+")


@dataclass(frozen=True)
class RunFolder:
    """Gives the paths of one run's files, in a folder such as `run-0001`."""

    path: Path

    @property
    def ledger(self) -> Path:
        return self.path / "ledger.jsonl"

    @property
    def scenario(self) -> Path:
        return self.path / "scenario.yaml"

    @property
    def result(self) -> Path:
        return self.path / "result.json"

    @property
    def nodes(self) -> Path:
        return self.path / "nodes.csv"

    @property
    def packets(self) -> Path:
        return self.path / "packets.jsonl"

    @property
    def view(self) -> Path:
        return self.path / "view.html"

    @property
    def tables(self) -> Path:
        return self.path / "tables"

    def node_log(self, name: str, index: int) -> Path:
        """Returns the path of a node's log, and makes the folder for it."""
        path = self.path_of_log(name, index)
        make_folder(path.parent)
        return path

    def path_of_log(self, name: str, index: int) -> Path:
        return self.path / "logs" / "nodes" / f"{file_name(name, index)}.log"

    def engine_log(self, part: str) -> Path:
        return make_folder(self.path / "logs") / f"{part}.log"

    @property
    def is_users(self) -> bool:
        """Says whether the user made the folder, and only named it like a run."""
        number = self.path.name.removeprefix("run-")
        return (
            not number.isdecimal() or number != f"{int(number):04d}" or run_files.is_users_folder(self.path)
        )

    def clear(self) -> None:
        """Removes what a run wrote here. The user's own files stay, with the folders that hold them."""
        if self.path.is_dir() and not self.is_users:
            remove(run_files.written_files(self.path), run_files.written_folders(self.path))


@dataclass(frozen=True)
class ResultFolder:
    """Gives the paths of a study's files and of its runs' folders."""

    path: Path

    @property
    def summary(self) -> Path:
        return self.path / "summary.json"

    @property
    def table(self) -> Path:
        return self.path / "runs.csv"

    @property
    def junit(self) -> Path:
        return self.path / "junit.xml"

    @property
    def points(self) -> Path:
        return self.path / "points.csv"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def figures(self) -> Path:
        return self.path / "figures"

    @property
    def omnetpp(self) -> Path:
        return self.path / "omnetpp"

    def runs(self) -> list[RunFolder]:
        paths = [path for path in self.path.iterdir() if _RUN_NAME.fullmatch(path.name) and path.is_dir()]
        return [RunFolder(path) for path in sorted(paths, key=lambda path: (len(path.name), path.name))]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Locks the folder, so that no second process resumes or overwrites a study that is still running."""
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BadInput(f"another motebed is at work in {self.path}") from None
            except OSError:
                # Some network file systems have no locks.
                pass
            yield
        finally:
            os.close(descriptor)

    def run(self, number: int) -> RunFolder:
        return RunFolder(self.path / f"run-{number:04d}")

    @classmethod
    def claim(cls, path: Path, *, overwrite: bool) -> "ResultFolder":
        """Takes a folder for a new study, clearing earlier results if asked.

        Raises BadInput if it is taken.
        """
        folder = cls(path)
        folder.check_available(overwrite=overwrite)
        if overwrite and folder._holds_results():
            folder._clear()
        make_folder(path)
        try:
            # The summary is the lock: of two runs that start together, one fails here.
            folder.summary.touch(exist_ok=False)
        except FileExistsError:
            raise BadInput(f"another run has just taken {path}. Choose another --out.") from None
        return folder

    def check_available(self, *, overwrite: bool) -> None:
        """Raises BadInput unless a new study may be written here."""
        path = self.path
        if path.exists() and not path.is_dir():
            raise BadInput(f"{path} is a file. Give --out a folder.")
        if path.exists() and any(path.iterdir()):
            if not self._holds_results():
                raise BadInput(f"{path} holds other files than results. Give --out a new or empty folder.")
            if not overwrite and self.is_unfinished:
                raise BadInput(
                    f"{path} already holds results, of a study that did not finish. "
                    "Add --resume to go on with it, choose another --out, or add --overwrite to begin again."
                )
            if not overwrite:
                raise BadInput(f"{path} already holds results. Choose another --out, or add --overwrite.")

    @property
    def is_unfinished(self) -> bool:
        """Says whether it holds a study that has runs left to make."""
        return self._holds_results() and self._summary_facts().get("partial") is True

    def _holds_results(self) -> bool:
        return {"format", "engine", "runs"} <= set(self._summary_facts())

    def _summary_facts(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.summary.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def remove_derived(self) -> None:
        """Removes the report, figures and export, which are stale once the runs change."""
        remove(
            [*self._with_drafts(self.report), *figures_in(self.figures), *exports_in(self.omnetpp)],
            [self.figures, self.omnetpp],
        )

    def remove_stale_figures(self) -> None:
        """Removes motebed's figures that the report does not show."""
        runs = [run for run in self.runs() if not run.is_users]
        # Where the runs' own files were left behind, their figures could never be drawn again.
        if runs and all(run.ledger.exists() and run.scenario.exists() for run in runs):
            page = self.report.read_text(encoding="utf-8")
            remove(path for path in figures_in(self.figures) if f'"figures/{path.name}"' not in page)

    def _with_drafts(self, *paths: Path) -> list[Path]:
        present = files_in(self.path)
        return [each for path in paths for each in present if finished_name(each) == path.name]

    def _clear(self) -> None:
        """Removes what motebed wrote. The summary goes last, so that a clearing cut short can be repeated."""
        with self.locked():
            self.remove_derived()
            for run in self.runs():
                run.clear()
            remove(self._with_drafts(self.table, self.points, self.junit, self.summary))


def fresh_folder(stem: Path) -> Path:
    """Makes `stem`, or else `stem-2` and so on: the first that no other run has made."""
    path, number = stem, 1
    while True:
        try:
            return make_folder(path, must_be_new=True)
        except FileExistsError:
            if not path.exists():
                raise
            number += 1
            path = stem.with_name(f"{stem.name}-{number}")


def default_folder(scenario: str, kind: str) -> Path:
    """Makes a new folder in results/, named after the scenario, the kind of run and the time."""
    return fresh_folder(Path("results", f"{scenario}-{kind}-{time.strftime('%Y%m%d-%H%M%S')}"))
