"""Walks the values of a Compose file, and remembers which were read, so that the rest can be named."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from motebed.errors import BadInput, Place
from motebed.scenario.compose.variables import interpolate, unset_notice
from motebed.scenario.reading.document import Document, KeyPath
from motebed.settings import NullWord

_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0}
_DURATION = r"([0-9]{1,9}(?:\.[0-9]+)?)(ns|us|µs|ms|s|m|h)"
_TRUTHS = dict.fromkeys(("true", "yes", "on", "y"), True) | dict.fromkeys(("false", "no", "off", "n"), False)


@dataclass(frozen=True)
class Value:
    """Points at one value of a Compose file. It is false if nothing is written there."""

    document: Document
    variables: Mapping[str, str]
    data: Any
    path: KeyPath = ()
    read: set[KeyPath] = field(default_factory=set)
    """Every path that was asked for. All values of a file share it."""

    def __bool__(self) -> bool:
        return self.data is not None and not isinstance(self.data, NullWord)

    def __getitem__(self, key: str) -> "Value":
        self.read.add((*self.path, key))
        return replace(self, data=self._mapping().get(key), path=(*self.path, key))

    @property
    def place(self) -> Place:
        return self.document.place(self.path)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.data, dict)

    @property
    def is_list(self) -> bool:
        return isinstance(self.data, list)

    def entries(self) -> dict[str, "Value"]:
        return {key: self[key] for key in self._mapping()}

    def items(self) -> list["Value"]:
        """Returns the items of a list. One text alone stands for a list of one."""
        if self.is_mapping:
            raise self.error("should be a list, not a mapping")
        if not self.is_list:
            return [self] if self else []
        return [replace(self, data=item, path=(*self.path, n)) for n, item in enumerate(self.data)]

    def text(self) -> str:
        """Returns the text, with its variables filled in."""
        if self.data is None:
            raise self.error("is missing, or has no value")
        if not isinstance(self.data, str):
            raise self.error("should be text. Quote it if it holds ': ', or starts with { or [")
        try:
            text = interpolate(self.data, self.variables, lambda name: self.notice(unset_notice(name)))
        except ValueError as error:
            raise self.error(str(error)) from None
        if "\0" in text:
            raise self.error("holds the character NUL")
        return text

    def truth(self, *, default: bool) -> bool:
        if not self:
            return default
        if (text := self.text().lower()) not in _TRUTHS:
            raise self.error(f"should be true or false, not {text!r}")
        return _TRUTHS[text]

    def number(self, default: int) -> int:
        if not self:
            return default
        if not re.fullmatch("[0-9]{1,9}", text := self.text()):
            raise self.error(f"should be a whole number, not {text!r}")
        return int(text)

    def seconds(self, default: float) -> float:
        """Returns a duration such as 1m30s. As for Docker, 0 stands for the default."""
        text = self.text() if self else "0"
        if not re.fullmatch(f"0|({_DURATION})+", text):
            raise self.error(f"should be a duration such as 500ms, 10s or 1m30s, not {text!r}")
        return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_DURATION, text)) or default

    def path_of(self, written: str) -> Path:
        """Returns the absolute path of something that the Compose file names."""
        # Unlike Path's, these functions neither raise for an unknown user nor follow links.
        written = os.path.expanduser(written)  # noqa: PTH111
        return Path(os.path.abspath(Path(self.document.source).parent / written))  # noqa: PTH100

    def error(self, cause: str) -> BadInput:
        return BadInput(self._about(cause), self.place)

    def notice(self, text: str) -> None:
        self.document.notices.append(self.document.notice(self.path, self._about(text)))

    def pass_over(self) -> None:
        """Counts all that is inside as read, since a notice has spoken for the whole."""
        self.read.add((*self.path, "*"))

    def unread(self) -> Iterator["Value"]:
        """Yields the outermost keys inside this value that nothing asked for. `x-` keys are for that."""
        if (*self.path, "*") in self.read:
            return
        for item in self.items() if self.is_list else ():
            yield from item.unread()
        for key, data in self.data.items() if self.is_mapping else ():
            inner = replace(self, data=data, path=(*self.path, key))
            if inner.path in self.read:
                yield from inner.unread()
            elif not key.startswith("x-"):
                yield inner

    def _mapping(self) -> dict[str, Any]:
        if self and not self.is_mapping:
            raise self.error("should be a mapping of keys to values")
        return self.data if self else {}

    def _about(self, text: str) -> str:
        keys = ".".join(key for key in self.path if isinstance(key, str))
        return f"{keys}: {text}" if keys else text
