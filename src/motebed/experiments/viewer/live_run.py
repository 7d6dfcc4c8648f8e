"""Makes the page's data again and again, while a run goes on."""

from collections.abc import Iterator
from itertools import islice

from motebed.experiments.viewer.builder import Builder
from motebed.experiments.viewer.finished_run import MOST_PACKETS, count_packets, expectations_of, page_of
from motebed.experiments.viewer.page_data import PageData
from motebed.experiments.viewer.stored_run import StoredRun
from motebed.experiments.viewer.windows import Latest
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

_MOST_PACKETS = 2000


class LiveRun:
    """Follows a run that is going on, and keeps its latest packets."""

    def __init__(self, plan: Plan, folder: RunFolder, title: str) -> None:
        self._builder = Builder(plan, folder, Latest(_MOST_PACKETS), 1.0)
        self._title = title
        self._folder = folder
        self._unread: Iterator[None] = iter(())

    def catch_up(self, most: int) -> bool:
        """Reads up to that many new packets, and says whether there were no more."""
        if not self._folder.ledger.exists():
            return True
        for unread in (self._unread, None):
            self._unread = unread or self._builder.catch_up()
            if (most := most - sum(1 for _ in islice(self._unread, most))) == 0:
                return False
        return True

    def data(self) -> PageData:
        window = self._builder.window
        data = self._builder.data(self._title, "live", self._builder.rows(window.kept()))
        # The latest stretch of a rate is not over yet, and would look like a dip.
        for series in (each for chart in data.charts if chart.unit == "per second" for each in chart.series):
            del series.times[-1], series.values[-1]
        data.notes.insert(
            0, "Lost messages are listed when the run has ended. Until then a lost packet ends in a cross."
        )
        if window.seen > len(data.packets):
            data.notes.append(f"It shows the latest {len(data.packets):,} of {window.seen:,} packets.")
        return data

    def last_data(self, run: StoredRun) -> PageData:
        """Returns the whole page of a short run. A long one only gains its verdict."""
        if count_packets(run.folder) <= MOST_PACKETS:
            return page_of(run)
        data = self.data()
        data.verdict, data.expectations = run.result.verdict, expectations_of(run)
        data.losses_in_all = sum(1 for _ in run.losses())
        data.notes = [
            "The run has ended. For its lost messages, write its whole page with motebed view.",
            *data.notes[1:],
        ]
        return data
