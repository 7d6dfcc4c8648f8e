"""Defines the notes that travel among the frames, so that the recorder gets both in their true order.

In a guest they are written whether or not anyone listens, so that it does just the same either way.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import msgspec

from motebed.engines.emu.linux.packet_sockets import open_stamping
from motebed.engines.emu.network.frames import ETHERNET_HEADER
from motebed.results.causes.cause import Cause
from motebed.topologies.graph import Ends

NOTE_INTERFACE = "lo"
NOTE_PROTOCOL = 0x88B5
"""The EtherType that IEEE 802 sets aside for local experiments."""
_HEADER = NOTE_PROTOCOL.to_bytes(ETHERNET_HEADER)


class _Note(msgspec.Struct, frozen=True, tag=True, array_like=True):
    pass


class _FrameNote(_Note, frozen=True):
    hop: Ends
    frame: bytes


class Dropped(_FrameNote, frozen=True):
    """The shaper has dropped the frame."""

    cause: Cause
    why: str


class Became(_FrameNote, frozen=True):
    """The link has made `piece` of the frame: a fragment, a duplicate or a damaged one."""

    piece: bytes
    is_first: bool
    damage: str
    """How the link damaged the piece, in words, if it did."""


class Injected(_FrameNote, frozen=True):
    """The shaper has made the frame."""


class Released(_FrameNote, frozen=True):
    """The shaper is handing the frame to a port that may be dead."""


class LostOnAir(_FrameNote, frozen=True):
    """A channel has lost the frame, which may have waited long before that."""

    cause: Cause
    why: str


class Overheard(_FrameNote, frozen=True):
    """The node at the hop's end has heard a broadcast straight from `sender`, on their channel."""

    sender: str


class Discarded(_FrameNote, frozen=True):
    """The frame is a switch's copy of a broadcast, which a channel does not carry twice."""


class Missed(_Note, frozen=True):
    """The shaper has lost frames that no link lost, and cannot say which."""


class Zero(_Note, frozen=True):
    """Scenario time 0 falls at `epoch` on the monotonic clock."""

    epoch: float


class End(_Note, frozen=True):
    """The hosts' traffic has been counted for the last time."""


ShaperNote = Dropped | Became | Injected | Released | LostOnAir | Overheard | Discarded | Missed
Note = ShaperNote | Zero | End
WriteNote = Callable[[Note], None]

_DECODER: "msgspec.msgpack.Decoder[Note]" = msgspec.msgpack.Decoder(Note)


def read_note(frame: bytes) -> Note:
    return _DECODER.decode(frame[ETHERNET_HEADER:])


def open_notes(*, is_in_guest: bool) -> WriteNote:
    """Returns the function that writes a note. Call it in the world's namespaces."""
    if not is_in_guest:
        return partial(_write, open_stamping(NOTE_INTERFACE, 0).detach())
    try:
        return partial(_write, os.open("/proc/packet_notes", os.O_WRONLY))
    except FileNotFoundError:
        # The user's own kernel is of an earlier release, and the runner records nothing with that.
        return lambda note: None


def _write(descriptor: int, note: Note) -> None:
    # A note that cannot be sent leaves one fate unknown, which must not end the run.
    with suppress(OSError):
        os.write(descriptor, _HEADER + msgspec.msgpack.encode(note))
