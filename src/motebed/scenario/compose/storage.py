"""Translates a service's `volumes`, `configs` and `secrets` into a node's `mounts` and `volumes`."""

import os
import re
from collections.abc import Iterator
from typing import Any

from motebed.scenario.compose.values import Value

Entry = tuple[str, dict[str, Any], Value]
"""The node's key, one item for it, and where that was written."""

# These tune SELinux labels and Docker Desktop's file sharing, and change nothing that a program sees.
_IDLE_MODES = {"rw", "z", "Z", "cached", "delegated", "consistent"}


def storage_of(service: Value, root: Value) -> Iterator[Entry]:
    for item in service["volumes"].items():
        yield from (_long_form if item.is_mapping else _short_form)(item, root)
    for kind, folder in (("configs", "/"), ("secrets", "/run/secrets/")):
        for item in service[kind].items():
            name = (item["source"] if item.is_mapping else item).text()
            if name not in (root[kind].data if root[kind].is_mapping else ()):
                raise item.error(f"{name!r} is not under the file's own `{kind}`")
            if not (file := root[kind][name]["file"]):
                item.notice(f"{name} is left out, since it has no `file`")
                continue
            target = item["target"].text() if item.is_mapping and item["target"] else name
            mount = {"source": str(file.path_of(file.text())), "target": os.path.join(folder, target)}  # noqa: PTH118
            yield "mounts", mount, item


def _short_form(item: Value, root: Value) -> Iterator[Entry]:
    parts = item.text().split(":")
    if len(parts) > 3 or not all(parts) or re.match(r"[A-Za-z]:\\", item.text()):
        raise item.error(f"{item.text()!r} should be SOURCE:TARGET, SOURCE:TARGET:ro or TARGET")
    if len(parts) == 1:
        yield "volumes", {"target": parts[0]}, item
        return
    modes = set(parts[2].split(",")) if parts[2:] else set()
    for mode in sorted(modes - _IDLE_MODES - {"ro"}):
        item.notice(f"the mode {mode} is ignored")
    if parts[0].startswith((".", "/", "~")):
        yield from _bind(item, parts[0], parts[1], is_read_only="ro" in modes, may_create=True)
    else:
        yield _named(item, root, parts[0], parts[1], is_read_only="ro" in modes)


def _long_form(item: Value, root: Value) -> Iterator[Entry]:
    kind, target, is_read_only = (
        item["type"].text(),
        item["target"].text(),
        item["read_only"].truth(default=False),
    )
    if kind == "bind":
        may_create = item["bind"]["create_host_path"].truth(default=False)
        yield from _bind(
            item, item["source"].text(), target, is_read_only=is_read_only, may_create=may_create
        )
    elif kind == "volume" and item["source"]:
        yield _named(item, root, item["source"].text(), target, is_read_only=is_read_only)
    elif kind in ("volume", "tmpfs"):
        if kind == "tmpfs":
            item.notice(f"{target} is a plain volume and no tmpfs, so its files outlast a crash")
        yield "volumes", {"target": target, **_read_only(is_read_only)}, item
    else:
        raise item["type"].error(f"should be bind, volume or tmpfs, not {kind!r}")


def _read_only(is_read_only: bool) -> dict[str, str]:
    return {"writable": "false"} if is_read_only else {}


def _bind(item: Value, source: str, target: str, *, is_read_only: bool, may_create: bool) -> Iterator[Entry]:
    path = item.path_of(source)
    is_there = os.path.exists(path)  # noqa: PTH110 (Path.exists can raise)
    if not is_there and may_create:
        item.notice(f"{source} does not exist, so {target} is a new volume")
        yield "volumes", {"name": str(path), "target": target, **_read_only(is_read_only)}, item
    elif is_there and not (path.is_file() or path.is_dir()):
        item.notice(f"{source} is left out: a socket or a device would lead out of the run")
    else:
        yield (
            "mounts",
            {"source": str(path), "target": target, **({} if is_read_only else {"writable": "true"})},
            item,
        )


def _named(item: Value, root: Value, name: str, target: str, *, is_read_only: bool) -> Entry:
    if name not in root["volumes"].entries():
        raise item.error(
            f"the volume {name!r} is not under the file's own `volumes`. For a folder, write ./{name}"
        )
    return "volumes", {"name": name, "target": target, **_read_only(is_read_only)}, item
