"""Gives the runs of a report their pages, as far as that is quickly done."""

import html
from collections.abc import Iterator

from motebed.errors import BadInput
from motebed.experiments.viewer.finished_run import page_of
from motebed.experiments.viewer.page import offline_page
from motebed.experiments.viewer.page_data import PageData
from motebed.experiments.viewer.stored_run import run_in
from motebed.results.files import write_text
from motebed.results.folder import ResultFolder
from motebed.results.run_result import RunResult
from motebed.results.summary import Summary

MOST_RUNS = 1000
_MOST_PAGES = 24
_MOST_BYTES = 6_000_000
_TO_BE_MADE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>{run}: the page is yet to be made</title>
<p>This page takes a while to make. In the folder of report.html, run this command, and then reload:</p>
<pre>motebed view . --run {number}</pre>
</html>
"""


def listed_runs(summary: Summary, folder: ResultFolder) -> list[RunResult]:
    """Returns the runs that can have a page, those that did not pass first."""
    runs = sorted(summary.runs, key=lambda run: run.verdict == "pass")
    return [run for run in runs if folder.run(run.number).ledger.is_file()][:MOST_RUNS]


def write_pages(
    summary: Summary, folder: ResultFolder, runs: list[RunResult]
) -> Iterator[tuple[RunResult, PageData]]:
    """Writes the pages of the first few small runs, and yields their data. It repeats no run.

    Each other run gets a page that says how to make its own. One that `motebed view` wrote stays as it is.
    """
    room = _MOST_BYTES
    for position, run in enumerate(runs):
        own, page = folder.run(run.number), _TO_BE_MADE.format(run=html.escape(run.folder), number=run.number)
        size = sum(path.stat().st_size for path in (own.ledger, own.packets) if path.is_file())
        if position < _MOST_PAGES and size <= room:
            room -= size
            try:
                stored = run_in(folder, summary, run)
                cure = "motebed view adds them" if stored.is_repeatable else "run it again with --record"
                data = page_of(stored, why_unrecorded=f"they were not recorded; {cure}")
            except BadInput:
                # The files that its scenario names were left behind, which `motebed view` will say.
                pass
            else:
                page = offline_page(data)
                yield run, data
        if not own.view.exists():
            write_text(own.view, page)
