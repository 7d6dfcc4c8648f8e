"""Fills parameters into a scenario's values, where they are written `$name` or `$(arithmetic)unit`."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from motebed.errors import did_you_mean
from motebed.quantities import NUMBER
from motebed.scenario.reading.document import MAX_VALUES, Document, KeyPath, Verbatim, values_in
from motebed.scenario.reading.expressions import calculate

PARAM_NAME = r"[^\W\d]\w*"
_REFERENCE = re.compile(rf"\$({PARAM_NAME})")
_ARITHMETIC = re.compile(r"\$\((.*)\)\s*([^()]*)", re.DOTALL)
_BOUND = re.compile(r"(.*[<>=]\s*)(\$[^<>=]*)")


def substitute(value: Any, params: Mapping[str, Any], document: Document, path: KeyPath = ()) -> Any:
    """Returns a copy of the value with its parameters filled in, and notes their use in the document.

    Each use of a parameter counts against the limit on values, as each use of a YAML alias does.
    """
    sizes: dict[int, int] = {}
    total = 0

    def fill(item: Any, at: KeyPath) -> Any:
        nonlocal total
        if isinstance(item, dict):
            return {key: fill(each, (*at, key)) for key, each in item.items()}
        if isinstance(item, list):
            return [fill(each, (*at, index)) for index, each in enumerate(item)]
        filled = _filled(item, params, document, at)
        if isinstance(filled, dict | list) and id(filled) not in sizes:
            sizes[id(filled)] = _size_of(filled)
        total += 1 if filled is item else sizes.get(id(filled)) or _size_of(filled)
        if total > MAX_VALUES and filled is not item:
            cause = f"the file and its uses of parameters expand to more than {MAX_VALUES:,} values"
            raise document.error(at, cause)
        return filled

    return fill(value, path)


def _size_of(value: Any) -> int:
    if isinstance(value, dict | list):
        return 1 + sum(map(_size_of, value.values() if isinstance(value, dict) else value))
    return values_in(value) if isinstance(value, str) else 1


def _filled(value: Any, params: Mapping[str, Any], document: Document, path: KeyPath) -> Any:
    if not isinstance(value, str) or isinstance(value, Verbatim):
        return value
    try:
        mentions = [
            name for name in _REFERENCE.findall(value) if name in params and not value.startswith("$$")
        ]
        if "$(" in value:
            mentions += [name for name in re.findall(PARAM_NAME, value.partition("$(")[2]) if name in params]
        if mentions:
            document.params_at[path] = mentions
        if path[:1] == ("expect",) and (line := _BOUND.fullmatch(value)):
            return line[1] + str(_resolve(line[2], params))
        return _resolve(value, params)
    except ValueError as error:
        raise document.error(path, str(error)) from None


def _resolve(text: str, params: Mapping[str, Any]) -> Any:
    if text.startswith("$$"):
        return text[1:]
    if text.startswith("$("):
        arithmetic = _ARITHMETIC.fullmatch(text)
        if arithmetic is None:
            raise ValueError(
                f"{text!r} lacks its closing bracket. Inside {{ }} or [ ], quote the whole value"
            )
        return calculate(arithmetic[1], params) + arithmetic[2]
    reference = _REFERENCE.fullmatch(text)
    if reference is None:
        for name in _REFERENCE.findall(text):
            if name in params:
                raise ValueError(f"${name} is only part of {text!r}, and a parameter must be the whole value")
        return text
    if text == "$SYS" and "SYS" not in params:
        return text
    if reference[1] not in params:
        hint = did_you_mean(reference[1], params)
        raise ValueError(f"unknown parameter {reference[1]!r}. {hint} For a plain dollar sign, write $$.")
    return params[reference[1]]


def escape(value: Any) -> Any:
    """Doubles each leading `$`, so that `substitute` gives the value back.

    It is for writing an expanded scenario out.
    """
    if isinstance(value, dict):
        return {key: escape(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escape(item) for item in value]
    return "$" + value if isinstance(value, str) and value.startswith("$") else value


def typed(value: Any) -> Any:
    """Returns the value for result files: numbers and truth values as such, and the rest as written."""
    if isinstance(value, dict):
        return {key: typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [typed(item) for item in value]
    return _typed_text(value) if type(value) is str else value


@lru_cache(maxsize=4096)
def _typed_text(text: str) -> Any:
    if text in ("true", "false") or re.fullmatch(NUMBER, text):
        with suppress(ValueError):
            # 3.10 may be a version and 1e999 is no JSON number; they stay as written.
            number = json.loads(text)
            if json.dumps(number) == text:
                return number
    return text
