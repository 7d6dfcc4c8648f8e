"""Finds a plug-in that keeps state in its modules.

On real packets each node has its own copy of a module, and a crash wipes it. In simulation all nodes and all
runs share one, so such a plug-in would give results that nothing real can.
"""

import re
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from types import ModuleType

from motebed.scenario.plan import Plan
from motebed.settings import Settings

_DEPTH = 3


def _is_in(package: str, module: str) -> bool:
    return module == package or module.startswith(f"{package}.")


def _state(value: object, package: str, depth: int = _DEPTH) -> object:
    """Returns something that compares unequal once the value, or what it holds, has changed."""
    if isinstance(value, int | float | str | bytes | bytearray):
        return repr(value)
    if isinstance(value, type) and issubclass(value, Settings):
        # pydantic completes these classes when they are first used.
        return id(value)
    held: object = None
    if isinstance(value, Mapping):
        held = list(value.items())
    elif isinstance(value, list | tuple | set | deque):
        held = list(value)
    elif _is_in(package, (value if isinstance(value, type) else type(value)).__module__):
        held = [item for item in getattr(value, "__dict__", {}).items() if not item[0].startswith("__")]
    if not isinstance(held, list):
        return id(value)
    return [_state(item, package, depth - 1) for item in held] if depth else len(held)


class ModuleMemory:
    """Remembers the variables of the modules of the other packages whose plug-ins take part in a run."""

    def __init__(self, plan: Plan) -> None:
        self._packages = {
            re.split("[.:]", each.address)[0] for each in plan.plugins() if not each.is_built_in
        }
        if self._packages:
            for node in plan.nodes:
                # A role that is given by its address is imported only now.
                _ = node.role
        self._before = dict(self._variables())

    def changes(self) -> Iterator[str]:
        """Yields a sentence for each variable that has changed since."""
        for name, state in self._variables():
            if self._before.get(name, state) != state:
                yield (
                    f"{name} changed during the run. In simulation all nodes and runs share it, and it "
                    "outlives a crash. Keep a role's state in its `run`, and a cache in functools.cache"
                )

    def _variables(self) -> Iterator[tuple[str, object]]:
        for package in self._packages:
            for name, module in list(sys.modules.items()):
                if _is_in(package, name):
                    for key, value in vars(module).items():
                        if not key.startswith("__") and not isinstance(value, ModuleType):
                            yield f"{name}.{key}", _state(value, package)
