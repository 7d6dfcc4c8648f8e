"""Reads a Compose file, with its variables and profiles, into the `nodes` of a scenario."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from motebed.errors import did_you_mean
from motebed.scenario.compose.service import FLATTEN, Service, replicas_of
from motebed.scenario.compose.values import Value
from motebed.scenario.compose.variables import read_env_file
from motebed.scenario.model import ComposeSettings
from motebed.scenario.reading.document import Document, read_document
from motebed.scenario.reading.validation import validate
from motebed.settings import NullWord
from motebed.user_files import UserFile, listed, why_no_file

_is_file = os.path.isfile  # Path.is_file can raise.


def read_services_of(scenario: Document) -> Document:
    """Takes `compose` out of a scenario, and returns the services that it names as a scenario's `nodes`."""
    given = scenario.data.pop("compose")
    settings = validate(
        ComposeSettings, given if isinstance(given, dict) else {"file": given}, scenario, ("compose",)
    )
    folder = Path(scenario.source).parent
    for key, name in (("file", settings.file), ("env_file", settings.env_file)):
        if name is not None and (cause := why_no_file(folder / name)):
            raise scenario.error(("compose", key), f"{folder / name} {cause}")
        if name is not None and not _is_file(folder / name):
            hint = ". A parameter cannot name it" if name.startswith("$") else ""
            raise scenario.error(("compose", key), f"there is no file {folder / name}{hint}")
    nodes = scenario.data.get("nodes")
    try:
        return read_services(
            folder / settings.file,
            settings.profiles,
            folder / settings.env_file if settings.env_file else None,
            nodes if isinstance(nodes, dict) else {},
        )
    except LookupError as error:
        raise scenario.error(("compose", "profiles"), str(error)) from None


def read_services(
    path: Path, profiles: Sequence[str] = (), env_file: Path | None = None, amended: Mapping[str, Any] = {}
) -> Document:
    """Returns the services as a scenario's `nodes`. Raises BadInput, or LookupError for an unknown profile.

    `amended` are the scenario's own nodes. To name a service there turns it on, and `null` leaves it out.
    """
    root = open_project(path, env_file)
    if root["include"]:
        raise root["include"].error(f"motebed does not follow `include`. {FLATTEN}")
    if not (services := root["services"].entries()):
        raise root.error("a Compose file lists its containers under `services`, and this one has none")
    dropped = {name for name in services if isinstance(amended.get(name), NullWord)}
    running = _chosen({n: each for n, each in services.items() if n not in dropped}, profiles, amended, root)
    for name in [name for name in running if name not in amended and not replicas_of(services[name])[0]]:
        services[name].notice("is left out, since it has no replica")
        running.remove(name)
        dropped.add(name)
    result = Document(root.document.source, {"nodes": {}}, {("nodes",): root["services"].place})
    for name in running:
        service = Service(name, root, running, dropped)
        result.data["nodes"][name] = service.keys
        result.places |= {("nodes", name, *at): place for at, place in service.places.items()}
        _name_ignored(services[name])
    if len({frozenset(_networks_of(services[name])) for name in running}) > 1:
        root["services"].notice("`networks` keep no services apart: every node can reach every other")
    root["services"].pass_over()
    for kind in ("volumes", "networks"):
        root[kind].entries()
    _name_ignored(root)
    for override in (path.with_name(f"{path.stem}.override{suffix}") for suffix in (".yaml", ".yml")):
        if _is_file(override):
            root.notice(f"{override.name} is not read. {FLATTEN}")
    result.notices, result.services = root.document.notices, dict.fromkeys(services, result.source)
    return result


def open_project(path: Path, env_file: Path | None = None) -> Value:
    """Reads the file, and its variables: those of the environment, and then those of the env file."""
    document = read_document(path)
    variables = dict(os.environ)
    if _is_file(env_file := env_file or path.with_name(".env")):
        variables = read_env_file(UserFile.read(env_file), variables, document.notices) | variables
    root = Value(document, variables, document.data)
    name = root["name"].text() if root["name"] else re.sub("[^a-z0-9_-]", "", root.path_of(".").name.lower())
    return replace(root, variables={"COMPOSE_PROJECT_NAME": name} | variables)


def _chosen(
    services: Mapping[str, Value], profiles: Sequence[str], named: Collection[str], root: Value
) -> list[str]:
    """Returns the services that have no profile or an active one, or that the scenario names."""
    own = {name: [each.text() for each in service["profiles"].items()] for name, service in services.items()}
    known = sorted({profile for each in own.values() for profile in each})
    for profile in profiles:
        if profile not in (*known, "*"):
            raise LookupError(f"no service has the profile {profile!r}. {did_you_mean(profile, known)}")
    active = set(profiles or map(str.strip, root.variables.get("COMPOSE_PROFILES", "").split(",")))
    chosen = []
    for name, its in own.items():
        if not its or name in named or not active.isdisjoint([*its, "*"]):
            chosen.append(name)
        else:
            services[name]["profiles"].notice(f"{name} is left out, since none of its profiles is active")
    return chosen


def _networks_of(service: Value) -> list[str]:
    given = service["networks"]
    return (list(given.data) if given.is_mapping else [each.text() for each in given.items()]) or ["default"]


def _name_ignored(value: Value) -> None:
    """Adds one notice that names every key inside the value which was not read."""
    if ignored := list(value.unread()):
        names = (".".join(k for k in each.path[len(value.path) :] if isinstance(k, str)) for each in ignored)
        keys = (f"`{name}` (line {each.place.line})" for name, each in zip(names, ignored, strict=True))
        value.notice(f"{listed(keys)} {'is' if len(ignored) == 1 else 'are'} ignored")
