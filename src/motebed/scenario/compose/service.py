"""Translates one service of a Compose file into the keys of a `container` node."""

import os
import re
import shlex
from collections.abc import Collection, Iterator
from typing import Any

from motebed.errors import Place, did_you_mean
from motebed.nodes.outside_program import as_plain_text
from motebed.scenario.compose.storage import storage_of
from motebed.scenario.compose.values import Value
from motebed.scenario.compose.variables import read_env_file
from motebed.scenario.reading.document import KeyPath, Verbatim
from motebed.user_files import UserFile, why_no_file

FLATTEN = "Write the whole into one file with `docker compose config > whole.yaml`, and name that"
_RENAMED = {"image": "image", "user": "user", "working_dir": "workdir", "hostname": "hostname"}
_RESTARTS = {
    "no": "never",
    "false": "never",
    "always": "always",
    "unless-stopped": "always",
    "on-failure": "on-failure",
}
_CONDITIONS = {
    "service_started": "started",
    "service_healthy": "healthy",
    "service_completed_successfully": "completed",
}


class Service:
    """Holds a node's keys, and the line of the Compose file that each came from."""

    def __init__(self, name: str, root: Value, running: Collection[str], dropped: Collection[str]) -> None:
        """Translates the service. `running` are all that become nodes, and the scenario `dropped` others."""
        self.keys: dict[str, Any] = {}
        self._root = root
        self._service = service = root["services"][name]
        self.places: dict[KeyPath, Place] = {(): service.place}
        if service["extends"]:
            raise service["extends"].error(f"motebed does not follow `extends`. {FLATTEN}")
        self._put("role", "container", service)
        for theirs, ours in _RENAMED.items():
            if service[theirs] and (text := service[theirs].text()):
                self._put(ours, text, service[theirs])
        if service["tty"]:
            self._put("tty", str(service["tty"].truth(default=True)).lower(), service["tty"])
        self._add_commands()
        self._add_environment()
        self._add_names(name)
        self._add_restart()
        self._add_healthcheck()
        self._add_dependencies(running, dropped)
        for key, item, written in storage_of(service, root):
            self.places.setdefault((key,), written.place)
            self.places[key, len(self.keys.setdefault(key, []))] = written.place
            self.keys[key].append(_verbatim(item))

    def _put(self, key: str, value: Any, written: Value) -> None:
        self.keys[key] = _verbatim(value)
        self.places[key,] = written.place

    def _add_commands(self) -> None:
        for key in ("command", "entrypoint"):
            if not (given := self._service[key]):
                continue
            try:
                words = (
                    [each.text() for each in given.items()] if given.is_list else shlex.split(given.text())
                )
            except ValueError as error:
                raise given.error(f"{str(error).lower()}. Or write it as a list of words") from None
            if any("\xa0" in word for word in words) and not given.is_list:
                given.notice("holds a no-break space, which separates no words")
            if key == "command" and not words and not self._service["entrypoint"]:
                given.notice("is empty, so Docker runs the image's own command")
            self._put(key, [as_plain_text(w) for w in words] if key == "command" else words, given)

    def _add_environment(self) -> None:
        service, outer = self._service, self._service.variables
        found: dict[str, str | None] = {}
        for item in service["env_file"].items():
            path = item.path_of((item["path"] if item.is_mapping else item).text())
            is_required = not item.is_mapping or item["required"].truth(default=True)
            form = item["format"].text() if item.is_mapping and item["format"] else None
            if form not in (None, "raw"):
                raise item["format"].error(f"the only format is raw, not {form!r}")
            if os.path.isfile(path):  # noqa: PTH113 (Path.is_file can raise)
                known = {key: value for key, value in found.items() if value is not None} | dict(outer)
                found |= read_env_file(UserFile.read(path), known, item.document.notices, is_raw=bool(form))
            elif cause := why_no_file(path):
                raise item.error(f"{path} {cause}")
            elif is_required:
                raise item.error(f"there is no file {path}")
        given = service["environment"]
        if given.is_list:
            for item in given.items():
                key, equals, value = item.text().partition("=")
                found[key] = value if equals else outer.get(key)
                self.places["env", key] = item.place
        else:
            for key, item in given.entries().items():
                found[key] = item.text() if item else outer.get(key)
                self.places["env", key] = item.place
        if env := {key: as_plain_text(value) for key, value in found.items() if value is not None}:
            self._put("env", env, given or service["env_file"])

    def _add_names(self, name: str) -> None:
        service = self._service
        count, written = replicas_of(service)
        names = [service[key] for key in ("container_name", "hostname") if service[key]]
        if service["networks"].is_mapping:
            names += (a for each in service["networks"].entries().values() for a in each["aliases"].items())
        aliases = [text for each in names if (text := each.text()) and text not in (name, "localhost")]
        if count != 1:
            if count > 1 and service["container_name"]:
                raise service["container_name"].error("several replicas cannot share one container name")
            self._put("count", str(count), written)
        if aliases:
            self._put("aliases", list(dict.fromkeys(aliases)), names[0])

    def _add_restart(self) -> None:
        if not (given := self._service["restart"]):
            return
        policy = given.text()
        if re.fullmatch("on-failure:[0-9]+", policy):
            given.notice("the limit on restarts is ignored")
            policy = "on-failure"
        if policy not in _RESTARTS:
            raise given.error(f"unknown policy {policy!r}. {did_you_mean(policy, _RESTARTS)}")
        self._put("restart", _RESTARTS[policy], given)

    def _add_healthcheck(self) -> None:
        given = self._service["healthcheck"]
        test = given["test"]
        words = [each.text() for each in test.items()]
        if test and not test.is_list:
            words.insert(0, "CMD-SHELL")
        if not given or given["disable"].truth(default=False) or words[:1] == ["NONE"]:
            given.pass_over()
            return
        if test and (len(words) < 2 or words[0] not in ("CMD", "CMD-SHELL")):
            raise test.error("should be a line for the shell, or a list such as [CMD, program, argument]")
        timeout = given["timeout"].seconds(30)
        patience = (given["retries"].number(3) or 3) * (given["interval"].seconds(30) + timeout)
        within = given["start_period"].seconds(0) + patience
        check: dict[str, Any] = {"timeout": f"{timeout:g}s", "within": f"{within:g}s"}
        if test:
            check["test"] = words[1:] if words[0] == "CMD" else ["/bin/sh", "-c", *words[1:]]
        self._put("healthcheck", check, given)

    def _add_dependencies(self, running: Collection[str], dropped: Collection[str]) -> None:
        given, wanted = self._service["depends_on"], {}
        services = self._root["services"].data
        for name, condition, is_required, written in _dependencies(given):
            if name in running:
                wanted[name] = condition
                self.places["depends_on", name] = written.place
            elif name in dropped or (name in services and not is_required):
                written.notice(f"{name} is not in the run, so nothing waits for it")
            elif name in services:
                raise written.error(f"{name} is in no active profile. Name it under `nodes`, or its profile")
            else:
                raise written.error(f"unknown service {name!r}. {did_you_mean(name, services)}")
        if wanted:
            self._put("depends_on", wanted, given)


def replicas_of(service: Value) -> tuple[int, Value]:
    """Returns how many containers a service has, and where that is written."""
    scale, replicas = service["scale"], service["deploy"]["replicas"]
    if scale and replicas and scale.number(1) != replicas.number(1):
        raise scale.error("differs from deploy.replicas. Keep one of the two")
    return (scale or replicas).number(1), scale or replicas


def _dependencies(given: Value) -> Iterator[tuple[str, str, bool, Value]]:
    if not given.is_mapping:
        yield from ((item.text(), "started", True, item) for item in given.items())
        return
    for name, item in given.entries().items():
        condition = item["condition"].text() if item["condition"] else "service_started"
        if condition not in _CONDITIONS:
            hint = did_you_mean(condition, _CONDITIONS)
            raise item["condition"].error(f"unknown condition {condition!r}. {hint}")
        yield name, _CONDITIONS[condition], item["required"].truth(default=True), item


def _verbatim(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _verbatim(item) for key, item in value.items()}
    return [_verbatim(item) for item in value] if isinstance(value, list) else Verbatim(value)
