"""Finds, in what a program prints, the lines that say it sent or received a message."""

import re

from motebed.nodes.tracking.settings import Track, id_group
from motebed.results.ledger import NodeLedger


class OutputReader:
    """Records each match as `printed`. The tracker, which may be in another process, reads those records."""

    def __init__(self, track: Track, ledger: NodeLedger) -> None:
        written = {"sent": track.sent, "received": track.received}
        patterns = {what: re.compile(text) for what, text in written.items() if text}
        self._patterns = [(what, pattern, id_group(pattern) or 0) for what, pattern in patterns.items()]
        self._ledger = ledger

    def read(self, line: str) -> None:
        for what, pattern, group in self._patterns:
            # Threads that print at once may leave two messages on one line.
            for found in pattern.finditer(line):
                if found[group] is not None:
                    topic = found.groupdict().get("topic")
                    self._ledger.note("printed", what=what, text=found[group].strip(), topic=topic)
