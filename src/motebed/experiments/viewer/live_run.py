"""Makes the page's data again and again, while a run goes on."""

import math
import time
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

    def __init__(self, plan: Plan, folder: RunFolder, title: str, pace: float = 0.0) -> None:
        """Takes the `pace` of scenario time against the clock, or 0 where that is not steady."""
        self._builder = Builder(plan, folder, Latest(_MOST_PACKETS), 1.0)
        self._title = title
        self._pace = pace
        self._zero = math.inf
        """The latest time on this process's clock at which the scenario's can have been 0."""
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
        if self._pace and data.end > 0:
            # Between events, nothing tells of the time.
            self._zero = min(self._zero, time.monotonic() - data.end / self._pace)
            data.end = max(data.end, (time.monotonic() - self._zero) * self._pace)
            data.windows = [(start, data.end) for start, _ in data.windows]
        # The latest stretch of a rate is not over yet, and would look like a dip.
        for series in (each for chart in data.charts if chart.unit == "per second" for each in chart.series):
            series.times, series.values = series.times[:-1], series.values[:-1]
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
