"""Gives the guest's containers their files: a root that they may write to, volumes and mounts."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from motebed.engines.emu.guest.images import archive_of
from motebed.engines.emu.guest.layers import unpack
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import run_tool
from motebed.nodes.outside_program import Image

Mounts = dict[str, tuple[Path, bool]]
"""For each path in a container, its source, and whether it is read-only."""


class Storage:
    """Keeps all in the run's scratch folder, which is the guest's memory."""

    def __init__(self, scratch: Path, saved: Mapping[str, Path], images: Iterable[Image]) -> None:
        self._paths = (scratch / f"storage-{number}" for number in count(1))
        self._saved = saved
        self._unpacked: dict[tuple[str | None, Path | None], tuple[Path, dict[str, Any]]] = {}
        self._volumes: dict[str, Path] = {}
        self._copies: dict[Path, Path] = {}
        for source in (image.mounts[target] for image in images for target in sorted(image.writable)):
            if source not in self._copies:
                self._copies[source] = copy = next(self._paths)
                run_tool(
                    "cp", "--archive", "--dereference" if source.is_file() else "-H", str(source), str(copy)
                )

    def new_root(self, image: Image) -> tuple[Path, dict[str, Any]]:
        """Returns a root of its own for one container, and the image's configuration."""
        if (key := (image.name, image.archive)) not in self._unpacked:
            files, name = self._new_folder(), image.name if image.archive else None
            self._unpacked[key] = files, unpack(archive_of(image, self._saved), name, files)
        files, config = self._unpacked[key]
        root, changes, work = (self._new_folder() for _ in range(3))
        syscalls.mount("overlay", root, f"lowerdir={files},upperdir={changes},workdir={work}")
        return root, config

    def mounts_of(self, image: Image, root: Path) -> Mounts:
        mounts: Mounts = {}
        for volume in image.volumes:
            folder = self._volumes.get(volume.name or "") or self._new_folder()
            if volume.name:
                self._volumes[volume.name] = folder
            _fill_if_empty(folder, root, volume.target)
            mounts[volume.target] = folder, not volume.is_writable
        for target, source in image.mounts.items():
            mounts[target] = self._copies.get(source, source), target not in image.writable
        return mounts

    def new_file(self, text: str) -> Path:
        (path := next(self._paths)).write_text(text)
        return path

    def _new_folder(self) -> Path:
        (path := next(self._paths)).mkdir()
        return path


def _fill_if_empty(volume: Path, root: Path, target: str) -> None:
    """Gives an empty volume what the image has at that path, and its owner, as Docker does."""
    if any(volume.iterdir()):
        return
    with syscalls.opened(root, os.O_PATH) as top, suppress(FileNotFoundError):
        content = syscalls.open_within(top, target)
        run_tool("cp", "--archive", f"/proc/{os.getpid()}/fd/{content}/.", str(volume))
        os.close(content)
