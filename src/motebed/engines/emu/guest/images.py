"""Copies images from the user's Docker engine into archives, since the guest cannot reach an engine."""

import os
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from motebed.engines.emu.guest.kernel import users_cache
from motebed.errors import CannotRun
from motebed.nodes.outside_program import Image, Program

_SAVE_TIMEOUT = 600
_ARCHIVE_LIFE = 7 * 86400


def archive_of(image: Image, saved: Mapping[str, Path]) -> Path:
    return image.archive or saved[image.name or ""]


def save_images(
    programs: Iterable[Program], engine: Path | None, announce: Callable[[str], None]
) -> dict[str, Path]:
    """Returns an archive for each image that has none, by its name. They are kept in the user's cache."""
    images = (program.image for program in programs if program.image)
    names = sorted({image.name for image in images if image.name and not image.archive})
    if not names:
        return {}
    from motebed.engines.emu.docker import docker_engine

    assert engine
    folder, archives = users_cache() / "images", {}
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise CannotRun(f"cannot make {folder}: {error.strerror}. XDG_CACHE_HOME moves it.") from None
    with docker_engine.plain_failures(), docker_engine.connect(engine, _SAVE_TIMEOUT) as client:
        for name in names:
            identity = client.inspect_image(name)["Id"]
            path = archives[name] = folder / f"{identity.rpartition(':')[2]}.tar"
            if not path.exists():
                announce(f"copying the image {name} from Docker")
                _write_whole(path, client.get_image(identity))
            os.utime(path)
    _remove_expired(folder)
    return archives


def _write_whole(path: Path, chunks: Iterable[bytes]) -> None:
    """Writes a file under another name first, since another run may be about to read it."""
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".draft") as draft:
        draft.writelines(chunks)
        draft.flush()
        with suppress(FileExistsError):
            os.link(draft.name, path)


def _remove_expired(folder: Path) -> None:
    for path in (*folder.glob("*.tar"), *folder.glob("*.draft")):
        with suppress(FileNotFoundError):
            if path.stat().st_mtime < time.time() - _ARCHIVE_LIFE:
                path.unlink()
