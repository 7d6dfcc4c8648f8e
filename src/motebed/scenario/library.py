"""Finds files by name, among the user's own and the bundled scenarios and topologies."""

import glob
from pathlib import Path

from motebed.errors import did_you_mean
from motebed.installed import checkout
from motebed.user_files import why_no_file

_PACKAGE = Path(__file__).resolve().parents[1]
_SUFFIXES = ("", ".yaml", ".yml")


def bundled_folder(kind: str) -> Path:
    """Returns the bundled folder of that kind: a root folder of a checkout, or a wheel's copy of it."""
    return (checkout() or _PACKAGE / "_library") / kind


def find_file(name: str, kind: str, near: Path, but: Path | None = None) -> Path:
    """Returns the file of that name, other than `but`.

    It looks in `near`, in a folder `kind` in or beside it, and then in the library. Raises LookupError.
    """
    folders = [near, near / kind, near / ".." / kind, bundled_folder(kind)]
    for folder in folders:
        for suffix in _SUFFIXES:
            path = folder / (name + suffix)
            try:
                if path.exists() and not why_no_file(path) and not (but and path.samefile(but)):
                    return path
            except OSError:
                continue
            # A folder may share its name with the scenario, or with a bundled one.
            if (cause := why_no_file(path)) and not path.is_dir():
                raise LookupError(f"{path} {cause}")
    for path in (folder / (name + suffix) for folder in folders[:-1] for suffix in _SUFFIXES):
        if cause := why_no_file(path):
            raise LookupError(f"{path} {cause}")
    bundled = [str(p.relative_to(folders[-1]).with_suffix("")) for p in sorted(folders[-1].rglob("*.yaml"))]
    pattern = "*.y*ml" if Path(name).suffix in _SUFFIXES else f"*{glob.escape(Path(name).suffix)}"
    beside = (
        [str(Path(name).with_name(p.name)) for p in sorted((near / name).parent.glob(pattern)) if p != but]
        if Path(name).name
        else []
    )
    raise LookupError(f"there is no file or bundled name {name!r}. {did_you_mean(name, [*bundled, *beside])}")
