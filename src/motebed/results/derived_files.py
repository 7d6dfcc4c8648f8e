"""Tells motebed's figures, exports and comparisons from a user's files, by what they hold."""

import hashlib
import re
from pathlib import Path

from motebed.results.files import files_in, finished_name

BLANK_SEAL = "motebed-figure-" + "0" * 16
"""A figure is drawn with this in its metadata, and `sealed` then fills it in."""

_SEAL = re.compile(rb"motebed-figure-[0-9a-f]{16}")
# The first release sealed no figure. Its figures have these names, and unlike matplotlib's usual, no date.
_UNSEALED_NAME = re.compile(
    r"timeline|topology|latency-cdf|delay|checks|overlay|[\w-]+-by-[\w-]+-\d+(\.\d+)?|[\w-]{60}\.\d+"
)
_NOT_UNSEALED = re.compile(rb"<dc:date>|/CreationDate|inkscape")
_EXPORT_NAME = re.compile(r"run-(\d{4,})\.(sca|vec)")
_HEAD = 1 << 16


def sealed(name: str, figure: bytes) -> bytes:
    """Returns the figure with a hash of its name and content in it. One renamed or edited is the user's."""
    digest = hashlib.sha256(name.encode() + figure).hexdigest()
    return figure.replace(BLANK_SEAL.encode(), (BLANK_SEAL[:-16] + digest[:16]).encode())


def is_figure(path: Path) -> bool:
    """Says whether motebed drew this file, under this name."""
    if path.suffix not in (".svg", ".pdf") or not (content := _content(path)):
        return False
    if _SEAL.search(content):
        return content == sealed(path.name, _SEAL.sub(BLANK_SEAL.encode(), content))
    is_undated = b"Matplotlib" in content and not _NOT_UNSEALED.search(content)
    return is_undated and bool(_UNSEALED_NAME.fullmatch(path.stem))


def figures_in(folder: Path) -> list[Path]:
    """Lists motebed's figures, with the drafts that a killed report left."""
    return [path for path in files_in(folder) if is_figure(path) or _is_draft(path, r".+\.(svg|pdf)")]


def is_export(path: Path) -> bool:
    """Says whether `motebed export` wrote this file, under this name."""
    if not (name := _EXPORT_NAME.fullmatch(path.name)):
        return False
    header = rb"version 3\n.*\nattr runnumber %d\n.*\nattr engine \w+\nattr verdict " % (int(name[1]) - 1)
    return bool(re.match(header, _content(path, _HEAD), re.DOTALL))


def exports_in(folder: Path) -> list[Path]:
    """Lists motebed's OMNeT++ files, with the drafts that a killed export left."""
    return [path for path in files_in(folder) if is_export(path) or _is_draft(path, _EXPORT_NAME.pattern)]


def is_comparison(path: Path) -> bool:
    """Says whether the file begins as `motebed compare` writes it."""
    return _content(path, _HEAD).startswith(b"params,metric,")


def _is_draft(path: Path, pattern: str) -> bool:
    name = finished_name(path)
    return name != path.name and bool(re.fullmatch(pattern, name))


def _content(path: Path, most: int = -1) -> bytes:
    """Returns a file's bytes, or none for a link, a folder or an unreadable file: those are the user's."""
    if path.is_symlink() or not path.is_file():
        return b""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except PermissionError:
        return b""
