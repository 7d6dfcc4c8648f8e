"""Turns pydantic's complaints into one error with a file, a line, a cause and a cure."""

import re
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from motebed.scenario.reading.document import Document, KeyPath
from motebed.settings import NO_VALUE, Settings
from motebed.topologies.link_settings import PRESETS

Model = TypeVar("Model", bound=Settings)

_FOREIGN_PARAMETER = re.compile(r"(?:\$\{|\{\{) *(\w+) *\}\}?")
_WANTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "a mapping of keys to values",
    "float_parsing": "a number",
    "float_type": "a number",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_parsing_size": "a smaller number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "a mapping of keys to values",
    "string_type": "text",
    "tuple_type": "a list",
}


def validate(model: type[Model], given: Any, document: Document, path: KeyPath) -> Model:
    """Returns the values at `path` as a model. Raises BadInput for the problem on the earliest line."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        problems = [_describe(details, path) for details in error.errors()]
    where, cause = min(problems, key=lambda problem: document.place(problem[0]).line or 0)
    raise document.error(where, cause)


def _describe(details: ErrorDetails, base: KeyPath) -> tuple[KeyPath, str]:
    path = (*base, *(part for part in details["loc"] if part != "[key]"))
    kind, value, context = details["type"], details["input"], details.get("ctx", {})
    if kind == "at_key":
        return (*path, context["key"]), _about(path, context["cause"])
    if kind == "missing":
        missing = "an item" if isinstance(path[-1], int) else f"the key {path[-1]!r}"
        return path, _about(path[:-1], f"{missing} is missing")
    if value is None or value == [None]:
        return path, _about(path, NO_VALUE)
    if isinstance(value, str) and (foreign := _FOREIGN_PARAMETER.fullmatch(value)):
        return path, _about(path, f"{value!r} is taken as text. A parameter is written ${foreign[1]}")
    if (
        kind == "model_type"
        and path[-1:] == ("link",)
        and isinstance(value, str)
        and value.lower() in PRESETS
    ):
        return path, _about(path, f"should be a mapping. Did you mean {{preset: {value}}}?")
    if kind == "value_error":
        return path, _about(path, str(context["error"]))
    if kind == "string_type" and isinstance(value, dict):
        return path, _about(path, "should be text. Quote it: YAML reads { and ': ' as a mapping")
    found = "a mapping" if isinstance(value, dict) else "a list" if isinstance(value, list) else repr(value)
    if kind == "list_type" and isinstance(value, dict):
        return path, _about(path, "should be a list, not a mapping. Start each item with `- `")
    if kind in _WANTED:
        return path, _about(path, f"should be {_WANTED[kind]}, not {found}")
    message = details["msg"].replace(" after validation", "")
    if message.startswith("Input "):
        return path, _about(path, f"{message.removeprefix('Input ')}, not {found}")
    return path, _about(
        path, "should " + message.partition("should ")[2] if "should " in message else message
    )


def _about(path: KeyPath, cause: str) -> str:
    keys = ".".join(part for part in path if isinstance(part, str))
    return f"{keys}: {cause}" if keys else cause
