"""Finds the files that a scenario names, and says where a run's folder keeps its copies."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from motebed.scenario.library import find_file
from motebed.scenario.reading.document import Document, KeyPath
from motebed.user_files import UserFile, why_no_file

# A word of a command may be spelt like one of these paths, and must stay as it is.
_NAME_PLACES = "workdir", "source", "archive", "ca", "ca_key", "cert", "key", "venv"


class ScenarioFiles:
    """Is the `FileResolver` of one point. It collects the files that the run's folder must keep."""

    def __init__(self, document: Document, already_read: dict[Path, UserFile]) -> None:
        """Starts with no files. `already_read` is a cache that the points of a sweep share."""
        self.copies: dict[str, bytes] = {}
        """The content of each file to keep, by its path in a run's folder."""
        self._document = document
        self._already_read = already_read
        self._folders: dict[Path, str] = {}
        self._new_paths: dict[str, str] = {}
        self._located: dict[str, str] = {}
        self._first_paths: dict[str, KeyPath] = {}
        """Where the document first has each text."""

    def locate(self, written: str) -> Path:
        path = (self._folder_of(written) / written).absolute()
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists can raise)
            raise ValueError(f"{path} does not exist")
        if (cause := why_no_file(path)) and not path.is_dir():
            raise ValueError(f"{path} {cause}")
        self._located[written] = str(path)
        return path

    def find(self, written: str, name: str, kind: str) -> Path:
        try:
            return find_file(name, kind, self._folder_of(written))
        except LookupError as error:
            raise ValueError(str(error)) from None

    def take(self, written: str, name: str, kind: str) -> UserFile:
        file, copy = self._keep(self.find(written, name, kind))
        self._new_paths[written] = copy + written.removeprefix(name)
        return file

    def take_under(self, root: Path, path: Path, named: tuple[str, str] | None = None) -> UserFile:
        top = self._folders.setdefault(root, f"files/{len(self._folders) + 1}")
        file, copy = self._keep(path, "/".join((top, *path.parent.relative_to(root).parts)))
        if named:
            self._new_paths[named[0]] = copy + named[1]
        return file

    def take_beside(self, file: UserFile, name: str) -> UserFile | None:
        path = file.path.parent / name
        # A folder may hold the file, as in `passwd/passwd`.
        if (cause := why_no_file(path)) and not path.is_dir():
            raise ValueError(f"{path} {cause}")
        if not path.is_file():
            return None
        if path.parent != file.path.parent:
            # The copy lies in the same place beside the other's.
            return self._keep(path, f"{self._folders[file.path.parent]}/{path.parent.name}")[0]
        return self._keep(path)[0]

    def rewrite_paths(self, data: Any, key: str = "") -> Any:
        """Returns the data with its files named as they are found from a run's folder."""
        if not self._new_paths and not self._located:
            return data
        if isinstance(data, dict):
            return {name: self.rewrite_paths(item, name) for name, item in data.items()}
        if isinstance(data, list):
            return [self.rewrite_paths(item, key) for item in data]
        return (self._located if key in _NAME_PLACES else self._new_paths).get(data, data)

    def _folder_of(self, written: str) -> Path:
        """Returns the folder of the file that holds this name, which `extends` may have brought in."""
        document = self._document
        if written not in self._first_paths:
            self._first_paths = dict(reversed(list(_texts(document.data, ()))))
        source = Path(document.place(self._first_paths.setdefault(written, ())).source)
        return (source if source.exists() else Path(document.source)).parent

    def _keep(self, path: Path, folder: str | None = None) -> tuple[UserFile, str]:
        """Reads a file and adds it to the copies. Returns it, and its path in a run's folder."""
        if path not in self._already_read:
            self._already_read[path] = UserFile.read(path)
        folder = folder or self._folders.setdefault(path.parent, f"files/{len(self._folders) + 1}")
        self.copies[f"{folder}/{path.name}"] = self._already_read[path].content
        return self._already_read[path], f"{folder}/{path.name}"


def _texts(data: Any, path: KeyPath) -> Iterator[tuple[str, KeyPath]]:
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _texts(item, (*path, key))
    elif isinstance(data, str):
        yield data, path
