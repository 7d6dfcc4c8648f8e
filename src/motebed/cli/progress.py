"""Shows progress and notices on standard error: a live bar on a terminal, and sparse lines in a log."""

import time
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from motebed.cli.wording import span
from motebed.scenario.plan import Plan

_SECONDS_BETWEEN_LINES = 5


class ProgressDisplay:
    """Shows a bar for the study if it has several runs, and one for the run that this process is making."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, soft_wrap=True)
        self._bars = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=24),
            TextColumn("{task.fields[remark]}", markup=False),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=5,
            disable=not self._console.is_interactive,
        )
        self._study = self._bars.add_task("", remark="", visible=False)
        self._run = self._bars.add_task("starting", remark="", visible=False)
        self._noticed: set[str] = set()
        self._began = time.monotonic()
        self._done_before: int | None = None
        self._next_line = self._began + _SECONDS_BETWEEN_LINES

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def count(self, done: int, planned: int) -> None:
        if self._done_before is None:
            self._done_before = done
        if planned == 1:
            return
        made, doing = done - self._done_before, f"{done:,} of {planned:,} runs"
        left = (
            f"about {span((time.monotonic() - self._began) / made * (planned - done))} left" if made else ""
        )
        self._bars.update(
            self._study, description=doing, total=planned, completed=done, remark=left, visible=True
        )
        self._now_and_then(f"{doing}, {left}" if left else doing)

    def begin(self, plan: Plan) -> None:
        self._duration = plan.duration
        # A shade more, so that the bar is not finished while the run drains.
        self._bars.reset(self._run, total=plan.duration * 1.001, visible=True, remark="")

    def phase(self, doing: str) -> None:
        self._bars.update(self._run, description=doing)
        if self._bars.disable:
            self._console.print(Text(doing))

    def notice(self, text: str) -> None:
        if text not in self._noticed:
            self._noticed.add(text)
            self._console.print(Text.assemble(("note: ", "yellow"), text))

    def progress(self, now: float, sent: int, delivered: int) -> None:
        doing = f"{now:.0f} of {self._duration:g} s" if now < self._duration else "draining"
        counts = f"{sent:,} sent, {delivered:,} delivered"
        self._bars.update(self._run, description=doing, completed=min(now, self._duration), remark=counts)
        self._now_and_then(f"{doing}, {counts}")

    def share_done(self, doing: str, share: float, remark: str) -> None:
        """Shows how far a task has got that is no study."""
        done = min(share, 0.999)
        self._bars.update(
            self._study, description=doing, total=1, completed=done, remark=remark, visible=True
        )
        self._now_and_then(f"{doing}, {remark}")

    def say(self, text: str) -> None:
        self._console.print(Text(text))

    def _now_and_then(self, line: str) -> None:
        if self._bars.disable and time.monotonic() > self._next_line:
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
            self._console.print(Text(line))
