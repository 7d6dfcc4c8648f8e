"""Defines how a scenario writes an image, for a container or a broker."""

import re
import tarfile
from pathlib import Path, PurePosixPath
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from motebed.nodes.common.host_name import check_host_name
from motebed.nodes.outside_program import HealthCheck, Image, Volume
from motebed.nodes.programs.program_settings import HostPath, ProgramBasics, Word, Words
from motebed.nodes.references import RefersTo
from motebed.nodes.startup import Condition
from motebed.settings import Name, PositiveSeconds, Settings, Text, error_at, or_just_one, written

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


def _as_started(given: object) -> object:
    names = [given] if isinstance(given, str) else given
    is_plain = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return dict.fromkeys(names, "started") if isinstance(names, list) and is_plain else given


Dependencies = dict[Annotated[Name, RefersTo((), or_group=True)], Condition]
HostName = Annotated[Text, AfterValidator(check_host_name)]
InsidePath = Annotated[Word, AfterValidator(_check_inside)]


class Mount(Settings):
    source: HostPath = Field(description="A file or folder of this machine.")
    target: InsidePath = Field(description="The path at which it appears in the container.")
    writable: bool = Field(
        False,
        description="Whether the program may write there. It then gets a copy, which lasts for one run.",
    )


class VolumeSettings(Settings):
    target: InsidePath = Field(description="The path of the folder in the container.")
    name: Text | None = Field(None, description="Nodes that give the same name share the volume.")
    writable: bool = Field(True, description="Whether the program may write there.")


class HealthSettings(Settings):
    test: Words = Field(
        [],
        description="The command that succeeds once the container is healthy. The default is the image's.",
    )
    timeout: PositiveSeconds = written("30s", "How long one try may take.")
    within: PositiveSeconds = written("90s", "How long to keep trying.")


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
        Field([], description="Files or folders of this machine to mount, each `{source, target, writable}`.")
    )
    volumes: Annotated[list[VolumeSettings], or_just_one(VolumeSettings)] = Field(
        [],
        description="Folders that last for one run, each `{target, name, writable}`.",
    )
    hostname: Word | None = Field(
        None,
        max_length=64,
        description="The name that the program finds for its own host. The default is the node's.",
    )
    shared_aliases: Annotated[list[HostName], or_just_one(HostName)] = Field(
        [], description="Host names that stand for all the nodes of this counted group."
    )
    healthcheck: HealthSettings | None = Field(
        None,
        description="A command that tells when it is healthy: `{test, timeout, within}`. With this key it "
        "starts during set-up, and the clock waits for it.",
    )
    depends_on: Annotated[
        Dependencies, BeforeValidator(_as_started, json_schema_input_type=Dependencies | list[Name] | Name)
    ] = Field(
        {},
        description="The nodes to wait for, each until it has `started`, is `healthy` or has `completed`. "
        "They start during set-up. A list waits until they have started.",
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
        volumes = tuple(Volume(each.target, each.name, each.writable) for each in self.volumes)
        if len({*mounts, *(volume.target for volume in volumes)}) < len(mounts) + len(volumes):
            raise error_at("volumes", "a volume has the same target as another, or as a mount")
        check = self.healthcheck
        entrypoint = None if self.entrypoint is None else tuple(self.entrypoint)
        return Image(
            self.image,
            self.archive,
            self.pull,
            entrypoint,
            self.user,
            self.workdir,
            mounts,
            frozenset(mount.target for mount in self.mounts if mount.writable),
            volumes,
            self.hostname,
            tuple(self.shared_aliases),
            HealthCheck(tuple(check.test), check.timeout, check.within) if check else None,
            self.depends_on,
        )
