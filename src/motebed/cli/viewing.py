"""Implements `motebed view` and `motebed explain`."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path
from shutil import get_terminal_size

from motebed.cli.exits import print_notice
from motebed.cli.progress import ProgressDisplay
from motebed.errors import BadInput, Place
from motebed.experiments.disk_space import size_text
from motebed.experiments.viewer.explain import find_message, story_of
from motebed.experiments.viewer.finished_run import page_of
from motebed.experiments.viewer.page import offline_page
from motebed.experiments.viewer.repeat import record_again
from motebed.experiments.viewer.stored_run import StoredRun, open_run
from motebed.quantities import TIME
from motebed.results.files import write_text
from motebed.results.ledger import split_id

_TIME_COLUMN = 12
_BYTES_WORTH_TELLING = 30_000_000


class _Repeating(ProgressDisplay):
    """Shows the progress of a repeated run, whose notices the first one gave."""

    def notice(self, text: str) -> None:
        pass


def open_in_browser(address: str) -> None:
    """Opens an address, unless the browser would run as root for another user, or in the terminal."""
    has_screen = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    if "SUDO_USER" not in os.environ and (has_screen or os.environ.get("BROWSER")):
        # For a browser that BROWSER names, the module waits until it ends.
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", "webbrowser", address]
        subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)


def _get_packets(run: StoredRun, *, may_record: bool) -> str:
    """Records the run if it has no packets, and returns why it still has none."""
    if run.folder.packets.exists():
        if (size := run.folder.packets.stat().st_size) > _BYTES_WORTH_TELLING:
            print(f"decoding {size_text(size)} of packets", file=sys.stderr)
        return ""
    why = "they were not recorded, and --no-record forbids repeating the run"
    if may_record:
        with _Repeating() as display:
            why = record_again(run, display) or ""
    if why:
        print_notice(f"the run has no packets, so only its ledger is used: {why}.")
    return why


def view(folder: Path, number: int | None, at: str | None, *, may_record: bool, opens: bool) -> None:
    try:
        around = None if at is None else TIME.parse(at)
    except ValueError as error:
        raise BadInput(str(error), Place("--at")) from None
    run = open_run(folder, number)
    if not os.access(run.folder.path, os.W_OK):
        raise BadInput(f"{run.folder.path} is read-only. Copy the results to where the page can be written.")
    data = page_of(run, around, _get_packets(run, may_record=may_record))
    if around is not None and around > data.end:
        raise BadInput(f"the run ended at {data.end:g} s", Place("--at"))
    write_text(run.folder.view, offline_page(data))
    print(run.folder.view)
    if opens:
        open_in_browser(run.folder.view.resolve().as_uri() + ("" if around is None else f"#t={around:g}"))


def explain(folder: Path, wanted: str, number: int | None, receiver: str | None, *, may_record: bool) -> None:
    run = open_run(folder, number)
    message = find_message(run, wanted)
    _get_packets(run, may_record=may_record)
    story = story_of(run, message, receiver)
    for notice in run.result.notices:
        if notice.startswith(f"some messages of {split_id(message)[0]} look alike"):
            print_notice(notice)
    print(_printable(story.headline), end="\n\n")
    # In a log, a whole line is easier to search for.
    width = max(get_terminal_size().columns, 3 * _TIME_COLUMN) if sys.stdout.isatty() else sys.maxsize
    for step in story.steps:
        time = f"{step.time:.3f} s  ".rjust(_TIME_COLUMN)
        wrapper = textwrap.TextWrapper(
            width, time, " " * len(time), break_long_words=False, break_on_hyphens=False
        )
        print(wrapper.fill(_printable(step.text)))


def _printable(text: str) -> str:
    """Spells out the characters of a user's text that a terminal would obey."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
