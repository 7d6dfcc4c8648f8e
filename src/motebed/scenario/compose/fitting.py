"""Fits each service of a Compose file to the role that the scenario gives it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from motebed.nodes.common.host_name import host_name
from motebed.nodes.registry import ROLE_MODULES, find_role
from motebed.scenario.model import Placement
from motebed.scenario.reading.document import Document
from motebed.settings import NullWord
from motebed.user_files import listed


def fit_services(document: Document, services: Mapping[str, str]) -> None:
    """Drops, with a notice, the keys from the Compose file that a node's role has no use for.

    `services` gives the Compose file of each node that came from one.
    """
    nodes = document.data.get("nodes")
    for name, file in services.items():
        node = nodes.get(name) if isinstance(nodes, dict) else None
        if isinstance(node, dict) and (role := str(node.get("role")).strip().lower()) in ROLE_MODULES:
            _fit(name, node, role, file, document)


def _fit(name: str, node: dict[str, Any], role: str, file: str, document: Document) -> None:
    path = "nodes", name
    theirs = [key for key in node if document.place((*path, key)).source == file]
    has_image = any(node.get(key) and not isinstance(node[key], NullWord) for key in ("image", "archive"))
    if role == "container" and not has_image:
        raise document.error(
            path,
            f"the service {name!r} has no `image`, and motebed builds none. Add `image: {name.lower()}` to "
            f"it and run `docker compose build`, or give its node an `image` or an `archive` in "
            f"{Path(document.source).name}",
        )
    known = find_role(role).settings.key_names()
    # A broker with a mosquitto.conf of its own runs no image.
    runs_image = has_image and "image" in known and "config" not in node
    kept = Placement.key_names()
    if runs_image:
        kept += known
    elif "env" in known and "image" not in known:
        kept.append("env")
    if "count" in node and not isinstance(node["count"], NullWord):
        # In Compose every name of a service stands for all its replicas, but an alias names one node.
        names = [host_name(name), *(node.pop("aliases") if "aliases" in theirs else ())]
        if runs_image:
            node.setdefault("shared_aliases", names)
            document.places.setdefault((*path, "shared_aliases"), document.place((*path, "aliases")))
        elif names[1:]:
            text = f"the other names of {name} are ignored, since it is a group and runs no image"
            document.notices.append(document.notice(path, text))
    if dropped := [key for key in theirs if key not in kept]:
        for key in dropped:
            del node[key]
        what = listed(f"`{key}`" for key in dropped)
        document.notices.append(document.notice(path, f"{name} runs as {role}, without the service's {what}"))
