"""Rows that wait in a temporary file, so that memory does not grow with them."""

import json
import tempfile
from collections.abc import Iterator
from typing import Any

_MOST_BYTES_IN_MEMORY = 1 << 20


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY, "w+")  # noqa: SIM115

    def add(self, *row: object) -> None:
        self._file.write(json.dumps(row) + "\n")

    def __iter__(self) -> Iterator[list[Any]]:
        self._file.seek(0)
        return map(json.loads, self._file)

    def close(self) -> None:
        self._file.close()
