"""Importing a user's own app, whether it was written for Ryu or for its fork os-ken."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType

from os_ken.base import app_manager


class _RyuIsOsKen:
    """An import hook: `ryu.x` gives the very module `os_ken.x`, so that both share one set of events."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.partition(".")[0] == "ryu" else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module("os_ken" + module.__name__.removeprefix("ryu"))


def import_app(path: Path) -> str:
    """Returns the name of its module, by which os-ken finds the app."""
    if not hasattr(app_manager, "RyuApp"):
        app_manager.RyuApp = app_manager.OSKenApp
        sys.meta_path.insert(0, _RyuIsOsKen())
    name = f"user_app_{len(sys.modules)}"
    loader = SourceFileLoader(name, str(path))
    module = sys.modules[name] = importlib.util.module_from_spec(ModuleSpec(name, loader, origin=str(path)))
    module.__file__ = str(path)
    loader.exec_module(module)
    if app_manager.AppManager.get_instance().load_app(name) is None:
        raise LookupError(f"{path} defines no RyuApp or OSKenApp")
    return name
