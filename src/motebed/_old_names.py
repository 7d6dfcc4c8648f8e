"""Keeps the names in `_moved` working, through an import hook. Nothing else in motebed uses them.

An old module becomes another name for the new one. A module with old names is patched as it is loaded.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from operator import attrgetter
from types import ModuleType
from typing import Any

from motebed._moved import MODULES, NAMES

_PREFIX = "motebed."


class OldNames:
    """The finder on `sys.meta_path`, which is also the loader of the modules that are gone."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        short = name.removeprefix(_PREFIX)
        if short in MODULES:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if short in NAMES else None
        if spec and spec.loader:
            spec.loader.exec_module = partial(_load_and_patch, spec.loader.exec_module)  # type: ignore[method-assign]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if new := MODULES[module.__name__.removeprefix(_PREFIX)]:
            sys.modules[module.__name__] = import_module(_PREFIX + new)
        else:
            _patch(module)


def _load_and_patch(load: Callable[[ModuleType], None], module: ModuleType) -> None:
    load(module)
    _patch(module)


def _find(address: str) -> Any:
    module, _, name = address.partition(":")
    return getattr(import_module(_PREFIX + module), name)


def _patch(module: ModuleType) -> None:
    table = NAMES.get(module.__name__.removeprefix(_PREFIX), {})
    vars(module)["__getattr__"] = partial(_old_attribute, module, table)
    for old, new in table.items():
        if old.endswith(")"):
            _accept_keyword(module, *old[:-1].split("("), new=new)
        elif "." in old:
            owner, member = old.split(".")
            setattr(getattr(module, owner), member, _member(new))


def _old_attribute(module: ModuleType, table: dict[str, str], name: str) -> Any:
    if new := table.get(name):
        if new.endswith("()"):
            return _find(new[:-2])(module.__name__)
        return _find(new) if ":" in new else getattr(module, new)
    if "*" in table and not name.startswith("__"):
        return getattr(import_module(_PREFIX + table["*"]), name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _member(new: str) -> property:
    if ":" in new:
        return property(lambda self: _find(new)(self))
    return property(attrgetter(new), lambda self, value: setattr(self, new, value))


def _accept_keyword(module: ModuleType, path: str, old: str, *, new: str) -> None:
    """Lets a function, a method or a class be called with an old keyword. `new` may end in `=converter`."""
    path += ".__init__" if isinstance(attrgetter(path)(module), type) else ""
    holder, _, name = path.rpartition(".")
    owner = attrgetter(holder)(module) if holder else module
    function, (keyword, _, converter) = getattr(owner, name), new.partition("=")

    @wraps(function)
    def translated(*arguments: Any, **options: Any) -> Any:
        if old in options:
            options[keyword] = _find(converter)(options.pop(old)) if converter else options.pop(old)
        return function(*arguments, **options)

    setattr(owner, name, translated)


def roles_of(package: str) -> dict[str, str]:
    """Returns a package's `ROLES`: the name of each role's module within it."""
    places = {role: address.rpartition(".") for role, address in _find("nodes.registry:ROLE_MODULES").items()}
    return {role: module for role, (parent, _, module) in places.items() if parent == package}


def cost_metrics(module: str) -> dict[str, Any]:
    metrics = _find("results.generic_metrics:GENERIC_METRICS")
    return {name: metrics[name] for name in ("packets_per_message", "bytes_per_message")}


def pictures_of(module: str) -> Callable[..., Any]:
    """Returns the `pictures` of one of the report's extras, which a plug-in now draws."""
    draw = _find("experiments.report.plugin_figures:plugin_pictures")
    plugin = "mqtt" if module.endswith("overlay") else "smartspace"
    return partial(draw, only=plugin)


def mosquitto_if(is_needed: bool) -> Any:
    return _find("nodes.mqtt.mosquitto.config:MOSQUITTO") if is_needed else None


def needs_mosquitto(role: Any) -> bool:
    return bool(role.daemon == mosquitto_if(True))


def run_mosquitto(node: Any) -> Callable[..., Any]:
    return partial(node.run_daemon, mosquitto_if(True))


def daemon_runner(run: Callable[..., Any]) -> Callable[..., Any]:
    return lambda node, daemon, config, log: run(node, config, log)


def programs_with(mosquitto: str) -> dict[str, str]:
    return {"mosquitto": mosquitto}


def mosquitto_of(job: Any) -> str:
    return str(job.programs.get("mosquitto", ""))


def unsent(shapers: Any) -> int:
    return int(shapers.userspace.dropped) if shapers.userspace else 0
