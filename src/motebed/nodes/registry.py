"""Looks roles up among the installed plug-ins. A role's module is imported only when a scenario uses it."""

from collections.abc import Iterable

from motebed.errors import BadInput
from motebed.installed import Installed, LazyTable, plugins
from motebed.nodes.role import CONTROLLER_ROLE, OWN_ROLES, Role, load_role


def _addresses() -> dict[str, str]:
    return {
        name: role if isinstance(role, str) else f"{each.address}#{name}"
        for each in plugins()
        for name, role in each.plugin.roles.items()
    }


ROLE_MODULES = LazyTable(lambda: {k: v for k, v in _addresses().items() if k != CONTROLLER_ROLE})
"""The address of each role that a scenario can write, by its name."""


def controller_address() -> str:
    """Returns the address of the role that the scenario's `controller` key adds."""
    return _addresses()[CONTROLLER_ROLE]


def find_role(name: str) -> Role:
    """Returns the role of that name. Raises BadInput if another package's role cannot be imported."""
    address = ROLE_MODULES[name]
    try:
        return load_role(address)
    except Exception as error:
        owner = next((each for each in plugins() if name in each.plugin.roles), None)
        if owner is None or owner.is_built_in:
            raise
        cause = f"{type(error).__name__}: {error}"
        raise BadInput(f"the role {name!r} of the package {owner.distribution} is broken. {cause}") from error


def plugins_for(roles: Iterable[str]) -> list[Installed]:
    """Returns the plug-ins that take part in a run with these roles."""
    used = set(roles)
    return [each for each in plugins() if each.plugin.applies_to(used)]


def is_users_own(role: str) -> bool:
    """Says whether a role runs the user's own software, which may speak any protocol."""
    return role in OWN_ROLES or any(role in each.plugin.roles for each in plugins() if not each.is_built_in)
