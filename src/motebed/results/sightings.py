"""Reduces a payload to the few facts by which a tracked message can be known again."""

import hashlib
from collections.abc import Sequence
from typing import Any

import msgspec

_decode = msgspec.json.Decoder().decode
_SHOWN = 80


class Sighting(msgspec.Struct, gc=False):
    """Describes a payload, or the id that a program printed for one."""

    digest: str
    size: int
    text: str
    """Its first bytes, for people to read."""
    fields: dict[str, str]
    """For each of the run's tracked JSON fields that it has, the digest of the value."""
    values: dict[str, str]
    """Those values, for people to read."""


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=10).hexdigest()


def _value_in(document: Any, field: str) -> str | None:
    """Returns a field's value as a program would print it. A dot leads into a nested object or a list."""
    for key in [field] if isinstance(document, dict) and field in document else field.split("."):
        if isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        elif isinstance(document, dict):
            document = document.get(key)
        else:
            return None
    if document is None:
        return None
    return document.strip() if isinstance(document, str) else msgspec.json.encode(document).decode()


def sight(payload: bytes, fields: Sequence[str]) -> Sighting:
    """Describes a payload. White space around it is left out of the digest, as a printed line leaves it."""
    content, values = payload.strip(), {}
    if fields and content[:1] in (b"{", b"["):
        try:
            document = _decode(content)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            document = None
        values = {field: value for field in fields if (value := _value_in(document, field)) is not None}
    return Sighting(
        _digest(content),
        len(payload),
        payload[:_SHOWN].decode(errors="replace"),
        {field: _digest(value.encode()) for field, value in values.items()},
        {field: value[:_SHOWN] for field, value in values.items()},
    )
