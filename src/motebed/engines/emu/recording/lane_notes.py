"""Tells the recorder all that the userspace shaper does to a lane's frames, other than to delay them."""

from functools import partial

from motebed.engines.emu.network.frame_datagrams import addresses_of
from motebed.engines.emu.network.frames import FrameForm
from motebed.engines.emu.recording.notes import Became, Dropped, Injected, Released, WriteNote
from motebed.engines.middlebox.form import Address, Way
from motebed.results.causes.cause import Cause
from motebed.topologies.graph import BROADCAST_ADDRESSES, Ends, own_address


class LaneNotes(FrameForm):
    """Wraps the ways of one lane. It is also the `PacketForm` of its impairments and of its middlebox."""

    def __init__(self, write: WriteNote, hop: Ends, host: str | None) -> None:
        """Takes `host`, the address of the node at which the lane begins, if it begins at one."""
        self._write = write
        self._hop = hop
        self._back = hop[1], hop[0]
        self._host = host
        self._whole = b""
        self._is_first = True
        self._damage = ""

    def before_impairments(self, onward: Way[bytes]) -> Way[bytes]:
        return partial(self._take_whole, onward)

    def after_impairments(self, onward: Way[bytes]) -> Way[bytes]:
        return partial(self._take_piece, onward)

    def before_port(self, onward: Way[bytes], *, is_back: bool = False) -> Way[bytes]:
        return partial(self._release, self._back if is_back else self._hop, onward)

    def dropped(self, frame: bytes, cause: Cause, why: str) -> None:
        if cause is Cause.CORRUPTED:
            # The damaged piece comes next, and travels on.
            self._damage = why
        else:
            self._write(Dropped(self._hop, frame, cause, why))

    def dropped_by_middlebox(self, frame: bytes, cause: Cause, why: str) -> None:
        self._write(Dropped(self._hop_of(frame), frame, cause, why))

    def too_large(self, packet: bytes, mtu: int) -> bytes:
        self._write(Injected(self._back, frame := super().too_large(packet, mtu)))
        return frame

    def reset(self, source: Address, destination: Address, seq: int, ack: int) -> bytes:
        frame = super().reset(source, destination, seq, ack)
        self._write(Injected(self._hop_of(frame), frame))
        return frame

    def _hop_of(self, frame: bytes) -> Ends:
        """Returns the direction in which a frame passes the middlebox, which serves both."""
        source, destination = map(own_address, addresses_of(frame))
        is_entering = source != self._host and destination in (self._host, *BROADCAST_ADDRESSES)
        return self._back if is_entering else self._hop

    def _take_whole(self, onward: Way[bytes], frame: bytes) -> None:
        self._whole, self._is_first = frame, True
        onward(frame)

    def _take_piece(self, onward: Way[bytes], piece: bytes) -> None:
        if not self._is_first or piece != self._whole:
            self._write(Became(self._hop, self._whole, piece, self._is_first, self._damage))
        self._is_first, self._damage = False, ""
        onward(piece)

    def _release(self, hop: Ends, onward: Way[bytes], frame: bytes) -> None:
        self._write(Released(hop, frame))
        onward(frame)
