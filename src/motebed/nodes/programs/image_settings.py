"""Defines how a scenario writes an image, for a container or a broker."""

import re
import tarfile
from pathlib import Path, PurePosixPath
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from motebed.nodes.outside_program import Image
from motebed.nodes.programs.program_settings import HostPath, ProgramBasics, Word, Words
from motebed.settings import Settings, Text, error_at, or_just_one

_IMAGE_NAME = re.compile(r"[a-zA-Z0-9][\w.:/@-]*", re.ASCII)


def _check_image_name(name: str) -> str:
    if name.endswith((".tar", ".tar.gz", ".tgz", ".tar.xz")):
        raise ValueError(f"{name} looks like a file. Give it as `archive`")
    if not _IMAGE_NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not the name of an image, such as my-device:1.2")
    return name


def _check_archive(path: Path) -> Path:
    try:
        if path.is_file() and tarfile.is_tarfile(path):
            return path
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except EOFError:
        pass
    raise ValueError(f"{path} is not a tar file. Make one with `docker save -o`, or with `tar -cf`")


def _check_inside(path: str) -> str:
    if not path.startswith("/"):
        raise ValueError(f"a path in the container starts with /, and {path!r} does not")
    return str(PurePosixPath(path))


def _refuse_docker_syntax(mount: object) -> object:
    if isinstance(mount, str):
        raise ValueError("write a mount as {source: ./settings, target: /etc/device}")
    return mount


InsidePath = Annotated[Word, AfterValidator(_check_inside)]


class Mount(Settings):
    source: HostPath = Field(description="A file or folder of this machine.")
    target: InsidePath = Field(description="The path at which it appears in the container, read-only.")


class ImageSettings(ProgramBasics):
    image: Annotated[Text, AfterValidator(_check_image_name)] | None = Field(
        None, description="The image to run: one that your Docker engine has, or one in `archive`."
    )
    archive: Annotated[HostPath, AfterValidator(_check_archive)] | None = Field(
        None,
        description="A file with the image: what `docker save` wrote, or a plain tar of the container's "
        "files.",
    )
    pull: bool = Field(False, description="Whether to download `image` if your Docker engine lacks it.")
    command: Words = Field(
        [], description="The command to run in place of the image's, as a line or a list. No shell reads it."
    )
    entrypoint: Words | None = Field(
        None, description="The entry point to use in place of the image's. `[]` is none."
    )
    user: Word | None = Field(
        None, description="The user to run as in place of the image's, such as `1000:1000`."
    )
    workdir: InsidePath | None = Field(
        None, description="The working directory to use in place of the image's."
    )
    mounts: Annotated[list[Annotated[Mount, BeforeValidator(_refuse_docker_syntax)]], or_just_one(Mount)] = (
        Field([], description="Files or folders of this machine to mount read-only, each `{source, target}`.")
    )

    def checked_image(self) -> Image | None:
        """Returns the image, or None if the settings name none. Refuses keys that contradict each other."""
        if not self.image and not self.archive:
            return None
        if self.pull and self.archive:
            raise error_at("pull", "an archive is never pulled; drop one of the two")
        mounts = {mount.target: mount.source for mount in self.mounts}
        if len(mounts) < len(self.mounts):
            raise error_at("mounts", "two mounts have the same target")
        entrypoint = None if self.entrypoint is None else tuple(self.entrypoint)
        return Image(self.image, self.archive, self.pull, entrypoint, self.user, self.workdir, mounts)
