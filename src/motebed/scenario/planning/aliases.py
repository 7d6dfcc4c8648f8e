"""Lets a node's settings name another node by an alias, which it then looks up in DNS."""

from dataclasses import replace
from typing import Any

from motebed.nodes.references import references
from motebed.scenario.plan import NodePlan
from motebed.settings import Settings


def _with_value(holder: Any, keys: tuple[Any, ...], value: str) -> Any:
    """Returns a copy of nested settings, lists and mappings, with another value at those keys."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(holder, Settings):
        return holder.model_copy(update={key: _with_value(getattr(holder, key), rest, value)})
    if isinstance(holder, dict):
        return {**holder, key: _with_value(holder[key], rest, value)}
    return type(holder)(_with_value(each, rest, value) if n == key else each for n, each in enumerate(holder))


def with_aliases_followed(nodes: dict[str, NodePlan]) -> dict[str, NodePlan]:
    """Returns the nodes, with each alias in their settings replaced by its node and noted in `dials`."""
    owners = {alias: node.name for node in nodes.values() for alias in node.aliases}
    groups = {node.group: node for node in nodes.values()} if owners else {}
    changes: dict[str, tuple[Settings, dict[str, str]]] = {}
    for group, node in groups.items():
        settings, dials = node.settings, {}
        for _, holder_keys, keys, name, _ in references(node.settings):
            alias, is_key = name.lower().removesuffix("."), keys[1:] == (name,)
            if alias in owners and name not in nodes and name not in groups and not is_key:
                settings, dials[owners[alias]] = (
                    _with_value(settings, (*holder_keys, *keys), owners[alias]),
                    alias,
                )
        if dials:
            changes[group] = settings, dials
    return {
        name: replace(node, settings=changes[node.group][0], dials=changes[node.group][1])
        if node.group in changes
        else node
        for name, node in nodes.items()
    }
