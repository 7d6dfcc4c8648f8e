"""Shows a WebSocket's frames to people, and hands their content to the protocol inside, if there is one."""

from contextlib import suppress
from functools import partial

from websockets.exceptions import ProtocolError
from websockets.frames import DATA_OPCODES, Close, Opcode

from motebed.nodes.dissection.decoded import Field, Unit
from motebed.nodes.dissection.dissector import Conversation, Dissector, payload_fields
from motebed.nodes.dissection.text import count_bytes, printable, yes_or_no
from motebed.nodes.web.websocket_wire import Frame, Frames

_MOST_KEPT = 2048
_ENOUGH_TO_RECOGNISE = 16


class _Side:
    def __init__(self, *, is_from_client: bool) -> None:
        self.frames = Frames(is_masked=is_from_client)
        self.frame: Frame | None = None
        """The frame that has begun and not ended."""
        self.content = b""
        """The first bytes of that frame's content."""
        self.size = 0
        self.message = b""
        """The first bytes of the message, which may have many frames."""


class WebSocketDissector(Dissector):
    protocol = "WebSocket"

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation
        self._sides = {each: _Side(is_from_client=each) for each in (True, False)}
        self._opening: bytes | None = b""
        self._inner: Dissector | None = None

    def feed(self, data: bytes, is_from_client: bool) -> list[tuple[int, Unit]]:
        side, units = self._sides[is_from_client], []
        for end, frame, content in side.frames.add(data):
            if frame is not side.frame:
                side.frame, side.content, side.size = frame, b"", 0
                if frame.opcode in (Opcode.TEXT, Opcode.BINARY):
                    side.message = b""
            side.content += content[: _MOST_KEPT - len(side.content)]
            side.size += len(content)
            if frame.opcode in DATA_OPCODES:
                side.message += content[: _MOST_KEPT - len(side.message)]
                units += self._inside(content, end, frame, is_from_client)
            if frame.taken == frame.length:
                units.append((end, self._unit(side, frame)))
                side.frame = None
        return units

    def unfinished(self, is_from_client: bool) -> Unit | None:
        side = self._sides[is_from_client]
        inner = self._inner.unfinished(is_from_client) if self._inner else None
        return inner or (self._unit(side, side.frame) if side.frame else None)

    def _inside(self, content: bytes, end: int, frame: Frame, is_from_client: bool) -> list[tuple[int, Unit]]:
        size = 0 if frame.is_compressed else len(content)
        if self._opening is not None and is_from_client:
            content = self._opening + content
            self._inner = self._conversation.recognise(content)
            self._opening = None if self._inner or len(content) >= _ENOUGH_TO_RECOGNISE else content
        units = self._inner.feed(content, is_from_client) if self._inner else []
        return [(end - min(len(content) - own_end, size), unit) for own_end, unit in units]

    def _unit(self, side: _Side, frame: Frame) -> Unit:
        kind, is_data = frame.opcode.name, frame.opcode in DATA_OPCODES
        kind = "CONTINUATION" if frame.opcode is Opcode.CONT else kind
        is_wrapper = is_data and self._inner is not None
        carries = self._conversation.stamped(side.message) if is_data and not is_wrapper else []
        is_whole = frame.is_final and frame.taken == frame.length and len(side.message) < _MOST_KEPT
        if is_data and is_whole and not (is_wrapper or carries):
            carries = self._conversation.carried(side.message)
        label = f"{kind} {count_bytes(side.size)}" if is_data and frame.taken == frame.length else kind
        if frame.opcode is Opcode.CLOSE and len(side.content) > 1:
            label += f" {int.from_bytes(side.content[:2])}"
        # What a frame wraps is shown by its own unit, which knows what to hide.
        fields = partial(_fields, frame, None if is_wrapper else side.content, side.size, carries)
        return Unit(self.protocol, kind, label, fields, carries, is_wrapper=is_wrapper)


def _fields(frame: Frame, content: bytes | None, size: int, carries: list[str]) -> list[Field]:
    fields = [
        ("Opcode", f"{frame.opcode:d} ({frame.opcode.name})"),
        ("Final", yes_or_no(frame.is_final)),
        ("Masking key", frame.mask.hex(" ") or "none"),
        ("Compressed", f"yes, to {count_bytes(frame.length)}" if frame.is_compressed else "no"),
    ]
    if content is None:
        return [*fields, ("Payload size", count_bytes(size))]
    if frame.opcode is Opcode.CLOSE:
        with suppress(ProtocolError, UnicodeDecodeError):
            return [*fields, ("Status", printable(str(Close.parse(content))))]
    return [*fields, *payload_fields(content, carries, size)]
