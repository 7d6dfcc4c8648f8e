"""Turns what an outside program prints into clean lines."""

import asyncio
import os
import re
from collections.abc import Callable

_ESCAPES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")
_CHUNK = 4096
_LONGEST_LINE = 1 << 16
_MOST_BYTES = 200_000_000
# After this much silence, a line that has no end yet is taken as it is.
_LINE_TIMEOUT = 0.5
_MOST_LAST_CHUNKS = 256


class Output:
    """Reads lines from a descriptor, which it owns, and strips them of terminal escapes.

    Once the program has printed too much, it calls `on_flood` and discards the rest.
    """

    def __init__(self, descriptor: int, on_line: Callable[[str], None], on_flood: Callable[[], None]) -> None:
        self._descriptor = descriptor
        self._on_line = on_line
        self._on_flood = on_flood
        self._unfinished = b""
        self._room = _MOST_BYTES
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        os.set_blocking(descriptor, False)
        self._loop.add_reader(descriptor, self._read)

    def close(self) -> None:
        """Reads what has come already, and closes the descriptor.

        It does not wait for the end of the stream, which a child that the program left may hold open.
        """
        self.catch_up()
        self._loop.remove_reader(self._descriptor)
        os.close(self._descriptor)

    def catch_up(self) -> None:
        """Passes on all that has come, even a line that has no end yet."""
        for _ in range(_MOST_LAST_CHUNKS):
            if not self._read():
                break
        self._flush()

    def _read(self) -> bool:
        """Reads one chunk, and says whether there was any."""
        try:
            data = os.read(self._descriptor, _CHUNK)
        except BlockingIOError:
            return False
        except OSError:
            # A terminal ends with an error, where a pipe gives no bytes.
            data = b""
        if not data:
            self._loop.remove_reader(self._descriptor)
        elif self._room > 0:
            self._room -= len(data)
            self._take(data)
            if self._room <= 0:
                self._on_flood()
        return bool(data)

    def _take(self, data: bytes) -> None:
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        for line in lines:
            self._emit(line)
        if self._timer:
            self._timer.cancel()
        if len(self._unfinished) > _LONGEST_LINE:
            self._flush()
        elif self._unfinished:
            self._timer = self._loop.call_later(_LINE_TIMEOUT, self._flush)

    def _flush(self) -> None:
        line, self._unfinished = self._unfinished, b""
        if line:
            self._emit(line)

    def _emit(self, line: bytes) -> None:
        self._on_line(_ESCAPES.sub("", line.decode(errors="replace")).rstrip("\r"))
