"""Unpacks an image's archive into a folder, layer by layer. It is for the guest, where it runs as root."""

import bz2  # noqa: F401 (it cannot be imported once the root has changed)
import gzip  # noqa: F401
import json
import os
import posixpath
import shutil
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from motebed.engines.emu.docker.saved_images import choose, opened_archive, plain_name, saved_images
from motebed.engines.emu.linux import syscalls
from motebed.errors import CannotRun

_WHITEOUT = ".wh."
_OPAQUE = ".wh..wh..opq"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_FULLY_TRUSTED: dict[str, Any] = {"filter": "fully_trusted"} if hasattr(tarfile, "data_filter") else {}


def unpack(path: Path, name: str | None, root: Path) -> dict[str, Any]:
    """Fills `root` with the image's files, and returns its configuration. A plain tar of files has none."""
    images = saved_images(path)
    with opened_archive(path) as archive:
        if not images:
            with _inside(root):
                _apply(archive)
            return {}
        parts = _Parts(path, archive)
        document, layers = parts.of(choose(path, images, name).catalogues)
        if (architecture := document.get("architecture") or "amd64") not in ("amd64", "386"):
            raise CannotRun(f"{path} holds an image for {architecture}, and the guest is x86-64")
        with _inside(root):
            for layer in layers:
                if parts.file(layer).read(len(_ZSTANDARD)) == _ZSTANDARD:
                    raise CannotRun(f"{path} has layers in Zstandard. Load it, and `docker save` it again.")
                with tarfile.open(fileobj=parts.file(layer)) as files:
                    _apply(files)
        return dict(document.get("config") or {})


class _Parts:
    """Finds an image's configuration and layers in an archive, in Docker's layout or in OCI's."""

    def __init__(self, path: Path, archive: tarfile.TarFile) -> None:
        self._path = path
        self._archive = archive
        self._members = {plain_name(member): member for member in archive}

    def file(self, name: str) -> IO[bytes]:
        with suppress(KeyError):
            if content := self._archive.extractfile(self._members[posixpath.normpath(name)]):
                return content
        raise CannotRun(f"{self._path} is damaged: it lacks {name}")

    def of(self, catalogues: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
        try:
            if listed := catalogues.get("manifest.json"):
                config, layers = listed[0]["Config"], listed[0]["Layers"]
            else:
                manifest = self._manifest_in(catalogues["index.json"])
                config, layers = _blob(manifest["config"]), [_blob(layer) for layer in manifest["layers"]]
            return json.load(self.file(config)), layers
        except (LookupError, TypeError, ValueError) as error:
            raise CannotRun(f"{self._path} is damaged: {error!r}") from None

    def _manifest_in(self, index: dict[str, Any]) -> dict[str, Any]:
        present = [entry for entry in index["manifests"] if _blob(entry) in self._members]
        ours = [entry for entry in present if entry.get("platform", {}).get("architecture") == "amd64"]
        document: dict[str, Any] = json.load(self.file(_blob((ours or present)[0])))
        return self._manifest_in(document) if "manifests" in document else document


def _blob(descriptor: dict[str, Any]) -> str:
    return f"blobs/{descriptor['digest'].replace(':', '/')}"


@contextmanager
def _inside(root: Path) -> Iterator[None]:
    """Makes the folder this process's root for a while, so that no link in a layer leads out of it."""
    with syscalls.opened("/") as real_root:
        os.chroot(root)
        os.chdir("/")
        try:
            yield
        finally:
            os.fchdir(real_root)
            os.chroot(".")


def _apply(layer: tarfile.TarFile) -> None:
    """Removes what a layer deletes or replaces, and then adds its files."""
    added = []
    for member in layer:
        path = Path("/", plain_name(member))
        if path.name == _OPAQUE:
            for child in path.parent.iterdir() if path.parent.is_dir() else ():
                _remove(child)
        elif path.name.startswith(_WHITEOUT):
            _remove(path.with_name(path.name.removeprefix(_WHITEOUT)))
        else:
            if path.is_symlink() or not (member.isdir() and path.is_dir()):
                _remove(path)
            added.append(member)
    layer.extractall("/", added, numeric_owner=True, **_FULLY_TRUSTED)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        with suppress(FileNotFoundError, NotADirectoryError):
            path.unlink()
