"""Finds the ids of messages in bytes whose protocol is not known."""

import base64
import re
from collections.abc import Iterator

# A payload is its id and then dots. In SenML the id is a field, in base64.
_STAMP = re.compile(rb"(?=(\xfe.{7})(?:\.|\Z))", re.DOTALL)
_FIELD = re.compile(rb'"id":"([A-Za-z0-9+/]{11}=)"')


def stamps_in(data: bytes) -> Iterator[bytes]:
    """Yields what may be an id, wherever it stands. `ledger.id_in` says whether it is one."""
    yield from _STAMP.findall(data)
    yield from senml_stamps_in(data)


def senml_stamps_in(data: bytes) -> Iterator[bytes]:
    return map(base64.b64decode, _FIELD.findall(data))
