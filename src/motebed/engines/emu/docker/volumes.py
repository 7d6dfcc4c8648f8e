"""Gives a user's containers what they may write to: volumes, and copies of the user's own files."""

import os
import shutil
import stat
import tarfile
import tempfile
from collections.abc import Iterable
from pathlib import Path

import docker
from docker.types import Mount

from motebed.engines.emu.docker import docker_engine
from motebed.errors import CannotRun
from motebed.nodes.outside_program import Image

_LARGEST_COPY = 1_000_000_000


class Storage:
    """Makes a run's volumes and copies. Each bears the run's label or lies in its scratch folder."""

    def __init__(
        self, client: docker.APIClient, scratch: Path, any_image: str, images: Iterable[Image]
    ) -> None:
        """Makes all that these images share. `any_image` is for containers that never start."""
        self._client = client
        self._scratch = scratch
        self._any_image = any_image
        self._labels = {docker_engine.RUN_LABEL: scratch.name}
        self._volumes: dict[str | Path, str] = {}
        """The engine's name for each named volume, and for each copied folder."""
        self._files: dict[Path, Path] = {}
        for image in images:
            for volume in image.volumes:
                if volume.name and volume.name not in self._volumes:
                    self._new_volume(volume.name)
            for source in (image.mounts[target] for target in image.writable):
                if source not in self._volumes and source not in self._files:
                    self._copy(source)

    def mounts_of(self, image: Image) -> list[Mount]:
        """Returns a container's mounts. Whatever is the user's own is read-only."""
        mounts = [
            Mount(
                each.target, self._volumes[each.name] if each.name else None, read_only=not each.is_writable
            )
            for each in image.volumes
        ]
        for target, source in image.mounts.items():
            is_read_only = target not in image.writable
            if source in self._volumes:
                mounts.append(Mount(target, self._volumes[source], read_only=is_read_only, no_copy=True))
            elif source in self._files:
                mounts.append(Mount(target, str(self._files[source]), type="bind", read_only=is_read_only))
            else:
                mounts.append(Mount(target, str(source), type="bind", read_only=True))
        return mounts

    def _new_volume(self, key: str | Path) -> str:
        self._volumes[key] = name = f"{self._scratch.name}-volume-{len(self._volumes) + 1}"
        self._client.create_volume(name, labels=self._labels)
        return name

    def _copy(self, source: Path) -> None:
        try:
            facts = source.stat()
            if stat.S_ISDIR(facts.st_mode):
                self._copy_folder(source)
            # The scratch folder may forbid running programs, so a program stays where it is, read-only.
            elif not facts.st_mode & 0o111:
                _check_size(facts.st_size, source)
                self._files[source] = copy = self._scratch / f"copy-{len(self._files) + 1}"
                shutil.copy2(source, copy)
                os.chown(copy, facts.st_uid, facts.st_gid)
        except OSError as error:
            why = getattr(error, "explanation", None) or error
            raise CannotRun(f"cannot copy {source} for a writable mount: {why}") from None

    def _copy_folder(self, source: Path) -> None:
        size = 0

        def plain(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
            nonlocal size
            _check_size(size := size + entry.size + tarfile.BLOCKSIZE, source)
            return None if entry.ischr() or entry.isblk() else entry

        mount = Mount("/copy", self._new_volume(source))
        carrier = self._client.create_container(
            self._any_image,
            command=["/none"],
            labels=self._labels,
            host_config=self._client.create_host_config(mounts=[mount], network_mode="none"),
            use_config_proxy=False,
        )
        with tempfile.TemporaryFile() as packed:
            with tarfile.open(fileobj=packed, mode="w") as archive:
                archive.add(source.resolve(), "copy", filter=plain)
            packed.seek(0)
            self._client.put_archive(carrier["Id"], "/", packed)


def _check_size(size: int, source: Path) -> None:
    if size > _LARGEST_COPY:
        raise CannotRun(
            f"a writable mount is a copy, and {source} holds more than 1 GB. Mount less, or read-only."
        )
