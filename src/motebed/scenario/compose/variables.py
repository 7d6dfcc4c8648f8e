"""Fills in a Compose file's variables, and reads env files, as the Compose specification defines both."""

import io
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping

from dotenv.parser import parse_stream

from motebed.user_files import UserFile

_NAME = r"[_a-zA-Z][_a-zA-Z0-9]*"
_PLAIN = re.compile(rf"\$(\$|{_NAME}|\{{)")
_BRACED = re.compile(rf"({_NAME})(?:(:?)([-+?])(.*))?", re.DOTALL)
_KEY = re.compile(r"[\w.\[\]-]+")
_COLON = re.compile(r"(\s*(?:export\s+)?[\w.-]+)[ \t]*:")
_QUOTED = re.compile(r"""[^=]*=[ \t]*(?:'((?:\\.|[^'\\])*)'|"((?:\\.|[^"\\])*)")""", re.DOTALL)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "\\": "\\", '"': '"', "$": "$$"}
_DEEPEST = 20
_LONGEST = 100_000


def interpolate(
    text: str, variables: Mapping[str, str], on_unset: Callable[[str], object], depth: int = 0
) -> str:
    """Returns the text with `$NAME` and `${...}` filled in. Raises ValueError.

    `on_unset` is told of each variable that has neither a value nor a default.
    """
    if depth > _DEEPEST:
        raise ValueError(f"variables are nested more than {_DEEPEST} deep")
    filled, position = "", 0
    while found := _PLAIN.search(text, position):
        filled += text[position : found.start()]
        position = found.end()
        if found[1] == "$":
            filled += "$"
        elif found[1] == "{":
            end = _closing_brace(text, position)
            filled += _value_of(text[position:end], variables, on_unset, depth)
            position = end + 1
        else:
            filled += _value_of(found[1], variables, on_unset, depth)
        if len(filled) > _LONGEST:
            raise ValueError(f"with its variables, this value has more than {_LONGEST:,} characters")
    return filled + text[position:]


def _closing_brace(text: str, start: int) -> int:
    depth = 1
    for position in range(start, len(text)):
        depth += {"{": 1, "}": -1}.get(text[position], 0)
        if not depth:
            return position
    raise ValueError("${ lacks its closing }. For a plain dollar sign, write $$")


def _value_of(
    inside: str, variables: Mapping[str, str], on_unset: Callable[[str], object], depth: int
) -> str:
    if not (parts := _BRACED.fullmatch(inside)):
        raise ValueError(
            f"${{{inside}}} is none of ${{NAME}}, ${{NAME:-default}}, ${{NAME:+other}} and ${{NAME:?error}}. "
            "For a plain dollar sign, write $$"
        )
    name, colon, operator, operand = parts.groups()
    value = variables.get(name)
    is_given = bool(value) if colon else value is not None
    if not operator and value is None:
        on_unset(name)
    if not operator or is_given != (operator == "+"):
        return "" if operator == "+" else value or ""
    other = interpolate(operand, variables, on_unset, depth + 1)
    if operator == "?":
        raise ValueError(f"the variable {name} needs a value{f' ({other})' if other else ''}. Set it in .env")
    return other


def unset_notice(name: str) -> str:
    return f"the variable {name} is not set, so it is empty. Set it in .env: sudo passes few variables on"


def read_env_file(
    file: UserFile, outer: Mapping[str, str], notices: list[str], *, is_raw: bool = False
) -> dict[str, str]:
    """Returns the variables of an env file. Its values may use `outer`, and then its own earlier lines."""
    own: dict[str, str] = {}
    for line, key, value in (_raw_entries if is_raw else _entries)(file):
        if not _KEY.fullmatch(key):
            raise file.error(f"{key!r} is no name for a variable. Write NAME=value", line)
        if value is None:
            own |= {key: outer[key]} if key in outer else {}
            continue
        if "\0" in value:
            raise file.error("a program cannot be given the character NUL", line)
        unset: list[str] = []
        try:
            own[key] = value if is_raw else interpolate(value, ChainMap(dict(outer), own), unset.append)
        except ValueError as error:
            raise file.error(str(error), line) from None
        notices += (f"{file.path.name}:{line}: {unset_notice(name)}" for name in unset)
    return own


def _raw_entries(file: UserFile) -> Iterator[tuple[int, str, str | None]]:
    for number, line in enumerate(file.text().split("\n"), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            key, equals, value = line.lstrip().partition("=")
            yield number, key, value if equals else None


def _entries(file: UserFile) -> Iterator[tuple[int, str, str | None]]:
    """Yields each entry's line, its key, and its value with every plain dollar sign doubled."""
    for binding in parse_stream(io.StringIO(file.text())):
        text, line = binding.original
        line += text[: len(text) - len(text.lstrip())].count("\n")
        if colon := _COLON.match(text):
            text = f"{colon[1]}={text[colon.end() :]}"
            binding = next(parse_stream(io.StringIO(text)))
        if binding.error:
            raise file.error("this is not NAME=value, or a quote is not closed", line)
        if binding.key is None:
            continue
        value = binding.value
        # python-dotenv finds the entries, but does not tell how a value was quoted, and has other escapes.
        if value and (quoted := _QUOTED.match(text)):
            if quoted[1] is not None:
                value = quoted[1].replace("\\'", "'").replace("$", "$$")
            else:
                value = re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[0]), quoted[2])
        elif value and value.startswith(("\u201c", "\u2018")):
            raise file.error(f'{value} is in curly quotes; use straight ones (")', line)
        yield line, binding.key, value
