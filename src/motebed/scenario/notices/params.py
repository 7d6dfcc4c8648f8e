"""Finds the parameters that nothing uses."""

import re
from collections.abc import Iterator
from typing import Any

from motebed.scenario.reading.document import Document, Verbatim
from motebed.scenario.reading.params import PARAM_NAME


def unused_params(document: Document) -> dict[str, str]:
    """Returns a notice for each of the file's own parameters that the scenario never mentions.

    A topology or a policy in another file may still use one.
    """
    params = document.data.get("params")
    if not isinstance(params, dict):
        return {}
    rest = {key: value for key, value in document.data.items() if key not in ("params", "sweep")}
    mentioned = set(_mentions(rest, is_condition=False))
    return {
        name: document.notice(("params", name), f"nothing uses ${name}, so its value changes nothing")
        for name in params
        if name not in mentioned and document.place(("params", name)).source == document.source
    }


def _mentions(value: Any, *, is_condition: bool) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _mentions(item, is_condition=key in ("when", "constraint"))
    elif isinstance(value, list):
        for item in value:
            yield from _mentions(item, is_condition=False)
    elif isinstance(value, str) and not isinstance(value, Verbatim) and (is_condition or "$" in value):
        yield from re.findall(PARAM_NAME, value)
