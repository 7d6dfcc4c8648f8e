"""Reads what `docker save` wrote, and writes one of its images out again with no name.

An engine that loads an archive takes each name in it away from the image that has it, and may delete that
image on the spot. Names stand only in an archive's catalogues, so those are replaced and the rest is copied.
"""

import json
import lzma
import posixpath
import tarfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from motebed.errors import CannotRun

_DOCKER_CATALOGUE, _OCI_CATALOGUE, _OCI_MARK = "manifest.json", "index.json", "oci-layout"
_CATALOGUES = (_DOCKER_CATALOGUE, _OCI_CATALOGUE, "repositories")
_OCI_NAMES = ("io.containerd.image.name", "org.opencontainers.image.ref.name")
# An entry with one of these is a signature or an attestation, and no image.
_OCI_ATTACHMENTS = ("io.containerd.manifest.subject", "vnd.docker.reference.type")
_LARGEST_DOCUMENT = 4 << 20
_CHUNK = 1 << 20
_WRONG_SHAPE = (AttributeError, KeyError, TypeError)


@dataclass
class SavedImage:
    """Describes one image of an archive. Which of its `ids` an engine uses depends on the engine's store."""

    ids: list[str]
    names: list[str] = field(default_factory=list)
    catalogues: dict[str, object] = field(default_factory=dict)
    """The content of each catalogue, by its file name, rewritten to list this image alone and unnamed."""

    def __str__(self) -> str:
        return " = ".join(dict.fromkeys(map(_short_name, self.names))) or self.ids[0]

    def is_called(self, name: str) -> bool:
        """Says whether `name` is one of its names, however Docker lets that be spelled, or starts an id."""
        digest = "sha256:" + name.rpartition("@")[2].removeprefix("sha256:")
        is_id = len(digest) >= len("sha256:") + 12 and any(each.startswith(digest) for each in self.ids)
        return is_id or _short_name(name) in map(_short_name, self.names)


def saved_images(path: Path) -> list[SavedImage]:
    """Lists the images in an archive. A plain tar of files has none."""
    documents = _documents(path)
    images: list[SavedImage] = []
    # A program's files may include a manifest.json or an index.json of its own.
    with suppress(*_WRONG_SHAPE):
        images = _oci_images(documents) if _OCI_MARK in documents else []
    with suppress(*_WRONG_SHAPE):
        for entry in documents[_DOCKER_CATALOGUE]:
            config = "sha256:" + posixpath.basename(entry["Config"]).removesuffix(".json").split(":")[-1]
            nameless = {key: entry[key] for key in entry if key not in ("RepoTags", "Parent")}
            listing = [nameless | {"Layers": entry["Layers"], "RepoTags": None}]
            same = [image for image in images if config in image.ids]
            if not same:
                same = [SavedImage([config])]
                images += same
            for image in same:
                image.catalogues.setdefault(_DOCKER_CATALOGUE, listing)
            if len(same) == 1:
                same[0].names += map(str, entry.get("RepoTags") or [])
    return images


def choose(
    path: Path, saved: list[SavedImage], wanted: str | None, known_id: str | None = None
) -> SavedImage:
    """Returns the one image that is meant. One that was saved by its id has its name only on an engine."""
    chosen = [image for image in saved if not wanted or image.is_called(wanted)]
    chosen = chosen or [image for image in saved if known_id in image.ids]
    if len(chosen) != 1:
        raise CannotRun(f"{path} holds {', '.join(map(str, saved))}. Name one of them with `image`.")
    return chosen[0]


def nameless_tar(path: Path, image: SavedImage) -> Iterator[bytes]:
    """Yields the archive piece by piece, uncompressed, with catalogues that list only `image`."""
    left_out = {*_CATALOGUES, *(() if _OCI_CATALOGUE in image.catalogues else (_OCI_MARK,))}
    with opened_archive(path) as archive:
        for member in archive:
            if plain_name(member) in left_out:
                continue
            if member.isfile() and (content := archive.extractfile(member)):
                yield _header(member.name, member.size)
                while chunk := content.read(_CHUNK):
                    yield chunk
                if padding := _padding(member.size):
                    yield padding
            else:
                yield member.tobuf()
    for name, catalogue in image.catalogues.items():
        text = json.dumps(catalogue).encode()
        yield _header(name, len(text)) + text + _padding(len(text))
    yield bytes(2 * tarfile.BLOCKSIZE)


def _oci_images(documents: Mapping[str, Any]) -> list[SavedImage]:
    images: dict[str, SavedImage] = {}
    for entry in documents[_OCI_CATALOGUE]["manifests"]:
        notes = entry.get("annotations") or {}
        if any(key in notes for key in _OCI_ATTACHMENTS):
            continue
        nameless = {key: entry[key] for key in entry if key != "annotations"}
        catalogue = {"schemaVersion": 2, "manifests": [nameless]}
        new = SavedImage(list(_digests_under(entry, dict(documents))), [], {_OCI_CATALOGUE: catalogue})
        images.setdefault(entry["digest"], new).names += [str(notes[k]) for k in _OCI_NAMES if k in notes][:1]
    return list(images.values())


def _digests_under(descriptor: Any, unread: dict[str, Any]) -> Iterator[str]:
    """Yields the digest of an index or a manifest, then those of its manifests and their configurations."""
    yield descriptor["digest"]
    document = unread.pop("blobs/" + descriptor["digest"].replace(":", "/"), None) or {}
    for child in document.get("manifests") or []:
        yield from _digests_under(child, unread)
    if "config" in document:
        yield document["config"]["digest"]


def _documents(path: Path) -> dict[str, Any]:
    """Reads the catalogues and manifests in one pass, since a compressed archive cannot step back."""
    documents = {}
    with opened_archive(path) as archive:
        for member in archive:
            name = plain_name(member)
            is_wanted = name in (*_CATALOGUES, _OCI_MARK) or (name.startswith("blobs/") and member.isfile())
            if is_wanted and member.size <= _LARGEST_DOCUMENT:
                # It may be a layer, or a link to nowhere.
                with suppress(ValueError, KeyError):
                    if content := archive.extractfile(member):
                        documents[name] = json.load(content)
    return documents


@contextmanager
def opened_archive(path: Path) -> Iterator[tarfile.TarFile]:
    try:
        with tarfile.open(path) as archive:
            yield archive
    except (tarfile.TarError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise CannotRun(f"{path} is damaged: {error}") from None
    except OSError as error:
        raise CannotRun(f"cannot read {path}: {error.strerror or error}") from None


def plain_name(member: tarfile.TarInfo) -> str:
    return posixpath.normpath("/" + member.name).lstrip("/")


def _short_name(name: str) -> str:
    for registry in ("docker.io/", "index.docker.io/"):
        name = name.removeprefix(registry)
    name = name.removeprefix("library/")
    return name if ":" in name.rpartition("/")[2] else f"{name}:latest"


def _header(name: str, size: int) -> bytes:
    member = tarfile.TarInfo(name)
    member.size = size
    return member.tobuf()


def _padding(size: int) -> bytes:
    return bytes(-size % tarfile.BLOCKSIZE)
