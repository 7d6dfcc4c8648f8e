"""Writes a simulated run's ledger and logs. A write that fails ends the run, and no node is blamed."""

import io
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from motebed.results.files import open_log
from motebed.results.folder import RunFolder

_MOST_LOG_LINES_HELD = 20_000


class _LedgerFile(io.FileIO):
    failed: Callable[[OSError], None]

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failed(error)
            return len(data)


def _append(path: Path, lines: list[str]) -> None:
    with os.fdopen(open_log(path), "w", encoding="utf-8", errors="replace") as file:
        file.writelines(lines)


class Records:
    """Buffers the ledger and the nodes' logs, and calls `halt` if a write fails."""

    def __init__(self, folder: RunFolder, indexes: Mapping[str, int], halt: Callable[[str], None]) -> None:
        self._folder = folder
        self._indexes = indexes
        self._halt = halt
        self._error: OSError | None = None
        self._logs: defaultdict[str, list[str]] = defaultdict(list)
        self._log_lines = 0
        raw = _LedgerFile(open_log(folder.ledger), "w")
        raw.failed = self._failed
        self._ledger = io.TextIOWrapper(io.BufferedWriter(raw), encoding="ascii")
        self.write = self._ledger.write
        self.flush_ledger = self._ledger.flush

    def log(self, node: str, line: str) -> None:
        """Adds a line to a node's log. Lines are held a while, since thousands of files cannot stay open."""
        self._logs[node].append(line)
        self._log_lines += 1
        if self._log_lines > _MOST_LOG_LINES_HELD:
            self._flush_logs()

    @contextmanager
    def ending(self) -> Iterator[None]:
        """Flushes everything, and discards what nodes write meanwhile. Then it raises any failed write."""
        self.flush_ledger()
        self._flush_logs()
        with self._ledger, Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), self._ledger.fileno())
            yield
        if self._error:
            raise self._error

    def append(self, node: str, records: list[str], log: list[str]) -> None:
        """Adds a node's last records and lines, after `ending`."""
        if records:
            _append(self._folder.ledger, records)
        if log:
            _append(self._log_path(node), log)

    def _log_path(self, node: str) -> Path:
        return self._folder.node_log(node, self._indexes[node])

    def _flush_logs(self) -> None:
        try:
            for node, lines in self._logs.items():
                _append(self._log_path(node), lines)
        except OSError as error:
            self._failed(error)
        self._logs.clear()
        self._log_lines = 0

    def _failed(self, error: OSError) -> None:
        self._error = self._error or error
        self._halt(str(error))
