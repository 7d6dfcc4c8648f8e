"""Writes result files: whole or not at all, owned by whoever called sudo, safe to open in a spreadsheet."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

import msgspec

from motebed.quantities import NUMBER


def give_to_sudo_user(path: Path) -> None:
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if user.isdecimal() and group.isdecimal() and os.geteuid() == 0:
        # Some file systems, such as FAT, have no owners to set.
        with suppress(PermissionError):
            os.chown(path, int(user), int(group), follow_symlinks=False)


def make_folder(path: Path, *, must_be_new: bool = False) -> Path:
    """Makes a folder and its missing parents, owned by whoever called sudo, and returns its path."""
    if must_be_new or not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=not must_be_new)
        give_to_sudo_user(path)
    return path


def open_log(path: Path) -> int:
    """Opens a file for appending, and returns a descriptor that several processes can safely write to."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW, 0o666)
    give_to_sudo_user(path)
    return descriptor


@contextmanager
def replacing_bytes(path: Path) -> Iterator[BinaryIO]:
    """Yields a file that takes the place of `path` only once it is complete."""
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    try:
        with draft.open("xb") as file:
            give_to_sudo_user(draft)
            yield file
        draft.replace(path)
    except OSError as error:
        # A failed write names no file, and the draft's name means nothing to the user.
        if error.filename in (None, str(draft)):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def finished_name(path: Path) -> str:
    """Returns the name that a draft was to get, or any other file's own."""
    return re.sub(r"^\.(.+)\.draft$", r"\1", path.name)


def files_in(folder: Path) -> list[Path]:
    """Lists what a folder holds, less its folders. One that is not there holds nothing."""
    return sorted(path for path in folder.iterdir() if not path.is_dir()) if folder.is_dir() else []


def remove(files: Iterable[Path], folders: Iterable[Path] = ()) -> None:
    """Removes the files, and then those of the folders that are left empty."""
    for path in files:
        path.unlink(missing_ok=True)
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Yields a text file that takes the place of `path` only once it is complete."""
    with replacing_bytes(path) as raw, io.TextIOWrapper(raw, encoding="utf-8", newline="") as file:
        yield file


def write_bytes(path: Path, content: bytes) -> None:
    with replacing_bytes(path) as file:
        file.write(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, document: object) -> None:
    write_bytes(path, msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_escape_formula, header))
        writer.writerows(map(_escape_formula, row) for row in rows)


def _escape_formula(cell: object) -> object:
    """Puts an apostrophe before text that starts like a formula, which a spreadsheet would run."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell if re.fullmatch(NUMBER, cell) else "'" + cell
    return cell


def original_text(cell: str) -> str:
    """Returns a CSV cell's text without the apostrophe that `write_csv` may have put before it."""
    return cell[1:] if _escape_formula(cell[1:]) == cell else cell


def file_name(name: str, number: int) -> str:
    """Returns a safe file name for a user's name. One that had to change gets `number`, to keep it unique."""
    plain = re.sub(r"[^a-z0-9_-]+", "_", name.lower()).lstrip("-")[:60]
    return name if plain == name else f"{plain}.{number}"


class GrowingFile:
    """Reads a file of lines that may still be growing. A line counts once it is whole."""

    def __init__(self, path: Path, chunk: int) -> None:
        self._path = path
        self._chunk = chunk
        self._position = 0

    def new_lines(self) -> Iterator[bytes]:
        """Yields what has been appended since the last call, about `chunk` bytes of whole lines at a time."""
        with self._path.open("rb") as file:
            file.seek(self._position)
            while chunk := file.read(self._chunk) + file.readline():
                whole = chunk[: chunk.rfind(b"\n") + 1]
                self._position += len(whole)
                yield whole
                if len(whole) < len(chunk):
                    return
