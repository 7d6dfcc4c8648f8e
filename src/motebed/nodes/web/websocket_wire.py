"""Takes a WebSocket's framing off the bytes of a connection (RFC 6455), for tracking and for dissection.

websockets gives a frame only once it is whole, and a segment's part of a frame is wanted at once.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from websockets.frames import DATA_OPCODES, Opcode
from websockets.utils import apply_mask

_FINAL, _COMPRESSED, _RESERVED, _MASKED = 0x80, 0x40, 0x30, 0x80
_LENGTH_SIZES = {126: 2, 127: 8}
_OPCODES = {int(each): each for each in Opcode}
_END_OF_BLOCK = b"\x00\x00\xff\xff"
_MOST_INFLATED = 1 << 26


@dataclass(slots=True)
class Frame:
    opcode: Opcode
    is_final: bool
    is_compressed: bool
    mask: bytes
    length: int
    """The bytes of its payload on the wire."""
    taken: int = 0
    """How many of them have come."""


class Frames:
    """Reads one direction, from the end of its handshake."""

    def __init__(self, *, is_masked: bool) -> None:
        self._is_masked = is_masked
        self._header = b""
        self._frame: Frame | None = None
        self._is_compressed = False
        self._inflater: zlib._Decompress | None = None

    def add(self, data: bytes) -> Iterator[tuple[int, Frame, bytes]]:
        """Yields each frame that has bytes in `data`: where they end there, the frame, and their content.

        Raises ValueError.
        """
        held, data = len(self._header), self._header + data
        position, self._header = 0, b""
        while position < len(data):
            if self._frame is None:
                self._frame, size = self._begin(data[position : position + 14])
                if self._frame is None:
                    self._header = data[position:]
                    return
                position += size
            frame = self._frame
            content = data[position : position + frame.length - frame.taken]
            if frame.mask:
                turn = frame.taken % 4
                content = apply_mask(content, frame.mask[turn:] + frame.mask[:turn])
            position += len(content)
            frame.taken += len(content)
            if frame.taken == frame.length:
                self._frame = None
            yield position - held, frame, self._inflated(frame, content) if frame.is_compressed else content

    def _begin(self, start: bytes) -> tuple[Frame | None, int]:
        """Returns a frame and the size of its header, or None until that is whole."""
        if len(start) < 2:
            return None, 0
        first, length = start[0], start[1] & 0x7F
        if first & _RESERVED or (opcode := _OPCODES.get(first & 0x0F)) is None:
            raise ValueError("it has a reserved bit or opcode")
        if bool(start[1] & _MASKED) != self._is_masked:
            raise ValueError("only a client masks its frames, and it masks them all")
        mask_at = 2 + _LENGTH_SIZES.get(length, 0)
        size = mask_at + 4 * self._is_masked
        if len(start) < size:
            return None, 0
        if opcode in (Opcode.TEXT, Opcode.BINARY):
            self._is_compressed = bool(first & _COMPRESSED)
        is_compressed = self._is_compressed and opcode in DATA_OPCODES
        length = int.from_bytes(start[2:mask_at]) if mask_at > 2 else length
        return Frame(opcode, bool(first & _FINAL), is_compressed, start[mask_at:size], length), size

    def _inflated(self, frame: Frame, content: bytes) -> bytes:
        # With the widest window and its context kept, this inflates whatever the two ends agreed on.
        inflater = self._inflater = self._inflater or zlib.decompressobj(-zlib.MAX_WBITS)
        is_last = frame.is_final and frame.taken == frame.length
        try:
            content = inflater.decompress(content + _END_OF_BLOCK if is_last else content, _MOST_INFLATED)
        except zlib.error as error:
            raise ValueError(f"it cannot be inflated: {error}") from None
        if len(content) == _MOST_INFLATED:
            raise ValueError("it inflates to too many bytes")
        if is_last and inflater.eof:
            self._inflater = None
        return content
