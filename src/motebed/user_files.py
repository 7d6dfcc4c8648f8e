"""Reads the files that settings name. They are read with the scenario, so a plan can travel."""

import codecs
import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from motebed.errors import BadInput, Place

MAX_BYTES = 10 * 2**20
_MOST_LISTED = 50
# The byte-order mark, accented letters and punctuation. In Windows-1252 these would read like "Ã¤".
_SURELY_UTF_8 = re.compile(rb"\xef\xbb\xbf|[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_OTHER_KINDS = {
    stat.S_IFDIR: "a folder",
    stat.S_IFIFO: "a pipe (FIFO)",
    stat.S_IFSOCK: "a socket",
    stat.S_IFCHR: "a device",
    stat.S_IFBLK: "a device",
}


def why_no_file(path: Path) -> str | None:
    """Returns words such as "is a folder, not a file" if something other than a file has this path.

    Ask before opening it: to open a pipe is to wait for its writer, and a device may have no end.
    """
    try:
        kind = _OTHER_KINDS.get(stat.S_IFMT(path.stat().st_mode))
    except (OSError, ValueError):
        return None
    return f"is {kind}, not a file" if kind and str(path) != os.devnull else None


@dataclass(frozen=True)
class UserFile:
    """Holds the bytes of a user's file, and decodes them whichever way an editor saved them."""

    path: Path
    content: bytes

    @classmethod
    def read(cls, path: Path) -> "UserFile":
        if cause := why_no_file(path):
            raise BadInput(cause, Place(str(path)))
        try:
            with path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise BadInput(f"cannot be read: {error.strerror}", Place(str(path))) from None
        if len(content) > MAX_BYTES:
            raise BadInput(f"is larger than {MAX_BYTES >> 20} MiB", Place(str(path)))
        return cls(path, content)

    def text(self) -> str:
        try:
            return self._decoded().replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            raise self.error("is not text in a known encoding; save it as UTF-8") from None

    def _decoded(self) -> str:
        raw = self.content
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return raw.decode("utf-32")
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return raw.decode("utf-16")
        if b"\0" in raw[:2]:
            return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
        try:
            return raw.decode("utf-8").removeprefix("\ufeff")
        except UnicodeDecodeError as error:
            if _SURELY_UTF_8.search(raw):
                cause = "this line is not UTF-8, though other parts of the file are; type its accents again"
                raise self.error(cause, raw.count(b"\n", 0, error.start) + 1) from None
        return raw.decode("cp1252")

    def error(self, cause: str, line: int | None = None) -> BadInput:
        return BadInput(cause, Place(str(self.path), line))


def listed(names: Iterable[str]) -> str:
    """Joins things from a user's file for a sentence: `a, b and c`. An endless list is cut short."""
    items = list(names)
    if len(items) > _MOST_LISTED:
        items[_MOST_LISTED:] = [f"{len(items) - _MOST_LISTED:,} more"]
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


class FileResolver(Protocol):
    """Finds files for the scenario that is being read. Raises ValueError."""

    def locate(self, written: str) -> Path:
        """Returns the path of a file or a folder that stays where it is."""

    def take(self, written: str, name: str, kind: str) -> UserFile:
        """Reads a file to keep with the results. `written` starts with `name`; `kind` is a library folder."""

    def take_beside(self, file: UserFile, name: str) -> UserFile | None:
        """Reads the file of that name in the same folder, or as `FOLDER/NAME` one below, if there is one."""

    def find(self, written: str, name: str, kind: str) -> Path:
        """Returns the path of the file that `take` would read."""

    def take_under(self, root: Path, path: Path, named: tuple[str, str] | None = None) -> UserFile:
        """Reads a file to keep in its place below `root`.

        If the scenario names the file, `named` is what it writes, and what follows the file's name there.
        """


_file_resolver: ContextVar[FileResolver] = ContextVar("file_resolver")


def file_resolver() -> FileResolver:
    return _file_resolver.get()


@contextmanager
def files_from(source: FileResolver) -> Iterator[None]:
    """Makes `source` the resolver for a while. pydantic's own context does not reach nested validators."""
    token = _file_resolver.set(source)
    try:
        yield
    finally:
        _file_resolver.reset(token)
