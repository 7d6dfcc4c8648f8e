"""Carries byte strings between the runner and the guest's first process, each with its length in front."""

import os
import struct

_LENGTH = struct.Struct("<I")


def send_frame(descriptor: int, content: bytes) -> None:
    unsent = memoryview(_LENGTH.pack(len(content)) + content)
    while unsent:
        unsent = unsent[os.write(descriptor, unsent) :]


def receive_frame(descriptor: int) -> bytes:
    """Waits for a whole frame. Raises EOFError if the other side has gone."""
    return _read(descriptor, *_LENGTH.unpack(_read(descriptor, _LENGTH.size)))


def _read(descriptor: int, length: int) -> bytes:
    content = bytearray()
    while len(content) < length:
        if not (piece := os.read(descriptor, min(length - len(content), 1 << 16))):
            raise EOFError
        content += piece
    return bytes(content)
