"""Cuts a connection into lines of JSON, for the dissectors of protocols that are made of them."""

import msgspec

from motebed.nodes.dissection.decoded import Field, Unit
from motebed.nodes.dissection.dissector import Dissector, unreadable
from motebed.nodes.dissection.text import printable

_LONGEST_LINE = 1 << 26


class LinesDissector(Dissector):
    """Hands each whole line to `unit_of`."""

    def __init__(self) -> None:
        self.unread = {True: bytearray(), False: bytearray()}

    def unit_of(self, line: bytes, is_from_client: bool) -> Unit:
        raise NotImplementedError

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        unread, units, start = self.unread[is_from_client], [], 0
        while end := data.find(b"\n", start) + 1:
            line, start = bytes(unread) + data[start:end], end
            unread.clear()
            try:
                units.append((end, self.unit_of(line, is_from_client)))
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
                units.append((end, unreadable(self.protocol, ValueError(str(error)), line)))
        unread += data[start:]
        if len(unread) > _LONGEST_LINE:
            raise ValueError("a line has no end")
        return units

    def unfinished(self, is_from_client: bool) -> Unit | None:
        return Unit(self.protocol, "line", f"{self.protocol} line", list)


def fields_of(message: msgspec.Struct) -> list[Field]:
    """Returns a field for each member of a line."""
    return [
        (
            name.replace("_", " ").capitalize(),
            printable(value if isinstance(value, str) else msgspec.json.encode(value).decode()),
        )
        for name, value in msgspec.to_builtins(message).items()
    ]
