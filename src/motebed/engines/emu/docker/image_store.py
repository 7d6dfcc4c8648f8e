"""Gets images into an engine: ours, and a user's from an archive. Only `fetch` ever pulls.

The engine may be the user's own. So only names of the form `motebed-KIND:HASH` are ever given or removed,
and an image that the user has gets none, since it would be deleted with its last name.
"""

import hashlib
import re
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import docker
from docker.errors import APIError, NotFound

from motebed.engines.emu.docker.image import OwnImage
from motebed.engines.emu.docker.saved_images import SavedImage, choose, nameless_tar, saved_images
from motebed.errors import CannotRun
from motebed.nodes.outside_program import Image

_IMAGE_LIFE = 7 * 86400
_ARCHIVES = "motebed-archive"

# One node's image, however old, must outlast the clean-up that the next node's image brings.
_in_use: set[str] = set()


def id_of(client: docker.APIClient, name: str) -> str | None:
    try:
        return str(client.inspect_image(name)["Id"])
    except NotFound:
        return None


def fetch(client: docker.APIClient, name: str) -> None:
    for report in client.pull(name, stream=True, decode=True):
        if "error" in report:
            raise CannotRun(f"cannot pull {name}: {report['error']}")


def provide_own(client: docker.APIClient, image: OwnImage) -> str:
    """Makes sure that the engine has one of our images, and returns its name."""

    def packed() -> BinaryIO:
        archive = tempfile.TemporaryFile()  # noqa: SIM115
        image.write_tar(archive)
        archive.seek(0)
        return archive

    name = f"{image.repository}:{image.tag}"
    _in_use.add(name)
    if not id_of(client, name):
        _remove_expired(client, image.repository)
        _import(client, name, packed)
    return name


def provide_users(client: docker.APIClient, image: Image) -> str:
    """Makes sure that the engine has the user's image, and returns what to call it."""
    if image.archive is None:
        assert image.name
        return image.name
    path = image.archive
    status = path.stat()
    source = ascii((path, status.st_size, status.st_ctime_ns, image.name))
    name = f"{_ARCHIVES}:{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    _in_use.add(name)
    if id_of(client, name):
        return name
    _remove_expired(client, _ARCHIVES)
    if saved := saved_images(path):
        known_id = id_of(client, image.name) if image.name else None
        return _load(client, path, choose(path, saved, image.name, known_id), name)
    _import(client, name, lambda: path.open("rb"))
    return name


def _is_ours(name: str, repository: str) -> bool:
    return bool(re.fullmatch(rf"{repository}:[0-9a-f]{{16}}", name))


def _remove_expired(client: docker.APIClient, repository: str) -> None:
    """Removes our old names. The engine keeps an image that has another name, a child or a container."""
    for image in client.images(repository):
        for name in image["RepoTags"] or []:
            if _is_ours(name, repository) and name not in _in_use:
                with suppress(APIError):
                    if max(image["Created"], _named_at(client, name)) < time.time() - _IMAGE_LIFE:
                        client.remove_image(name, noprune=True)


def _named_at(client: docker.APIClient, name: str) -> float:
    """Returns when the image last got a name, which for a loaded one is long after it was built."""
    moment = (client.inspect_image(name).get("Metadata") or {}).get("LastTagTime")
    return datetime.fromisoformat(moment).timestamp() if moment else 0.0


def _import(
    client: docker.APIClient, name: str, files: Callable[[], AbstractContextManager[BinaryIO]]
) -> None:
    repository, _, tag = name.partition(":")
    with files() as archive:
        answer = client.import_image_from_data(archive, repository=repository, tag=tag)
    if '"error"' in answer:
        raise CannotRun(f"Docker refused the image {name}: {answer.strip()}")


def _load(client: docker.APIClient, path: Path, image: SavedImage, name: str) -> str:
    """Loads the image and returns `name`, or its id if the user has that very image."""
    users = {
        known["Id"]
        for known in client.images(all=True)
        if not any(_is_ours(each, _ARCHIVES) for each in known["RepoTags"] or [])
    }
    reports = list(client.load_image(nameless_tar(path, image), quiet=True))
    if error := next((report["error"] for report in reports if "error" in report), None):
        raise CannotRun(f"Docker refused {path}: {error}")
    told = "".join(report.get("stream", "") for report in reports)
    if not (loaded := re.search(r"Loaded image ID: (\S+)", told)):
        raise CannotRun(f"Docker found no image in {path}. Write it again with `docker save`.")
    if loaded[1] in users:
        return loaded[1]
    repository, _, tag = name.partition(":")
    client.tag(loaded[1], repository, tag)
    return name
