"""Times packets through the userspace switch, by listening at its ports. It sends none.

The world starts it in its own namespaces, if the kernel has no Open vSwitch module.

The kernel stamps each frame, so this process may be late itself without harm. To keep its cost level, it
follows a share of the packets that shrinks as traffic grows.
"""

import ctypes
import socket
import struct
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.linux.packet_sockets import STAMP_SPACE, open_stamping, stamp_in
from motebed.engines.emu.messages import Finish, Ready, Start, SwitchReport
from motebed.engines.emu.network.switch_waits import HEAD_SIZE, SwitchWaits
from motebed.engines.emu.network.wiring import Port

_EVERY_PROTOCOL = 0x0003
_SO_ATTACH_FILTER = 26
_SOL_PACKET = 263
_PACKET_STATISTICS = 6
_IP_IDS = 1 << 16
_LOOK_INTERVAL = 0.05
_FRAMES_A_SECOND = 4000
_MOST_FRAMES_A_LOOK = 2000


@dataclass(frozen=True)
class SwitchTapJob:
    """Tells the tap the switches' ports, by interface, and the wait beyond which a packet is late."""

    ports: Mapping[str, Port]
    threshold: float


def next_share(share: float, frames: int, seconds: float) -> float:
    """Returns the share of packets to follow, given how many frames the present share brought."""
    wanted = _FRAMES_A_SECOND * seconds
    # It grows slowly, or each pause between bursts would open it wide.
    factor = min(wanted / max(frames, 1), 1.5)
    return min(max(share * factor, 1 / _IP_IDS), 1.0)


def _choose_packets(tap: socket.socket, share: float) -> None:
    """Has the kernel pass on that share of IPv4 packets. It picks by IP id, and so the same at every port."""
    program = [
        (0x28, 0, 0, 12),  # load the EtherType
        (0x15, 0, 6, 0x0800),  # if it is not IPv4, refuse
        (0x28, 0, 0, 18),  # load the IP id
        (0x24, 0, 0, 40503),  # multiply by 2^16 / the golden ratio, which spreads consecutive ids evenly
        (0x14, 0, 0, 1),  # subtract one, so that flows whose id is always 0 are the first to go
        (0x54, 0, 0, _IP_IDS - 1),  # keep 16 bits
        (0x35, 1, 0, round(share * _IP_IDS)),  # if that is beyond the share, refuse
        (0x06, 0, 0, HEAD_SIZE),  # accept the head
        (0x06, 0, 0, 0),  # refuse
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in program))
    address = struct.pack("HP", len(program), ctypes.addressof(code))
    tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, address)


def _count_arrivals(tap: socket.socket) -> int:
    """Returns the number of frames that have come since the last call, read or not."""
    arrived, _ = struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
    return int(arrived)


def _read_frames(tap: socket.socket, waits: SwitchWaits, since: float) -> int:
    """Reads what has come, up to a limit, and returns the number of frames."""
    for frames in range(_MOST_FRAMES_A_LOOK):
        try:
            frame, notes, _, (interface, _, direction, *_) = tap.recvmsg(HEAD_SIZE, STAMP_SPACE)
        except BlockingIOError:
            return frames
        if (stamp := stamp_in(notes)) >= since:
            note = waits.left if direction == socket.PACKET_OUTGOING else waits.entered
            note(interface, frame.ljust(HEAD_SIZE, b"\0"), stamp)
    return _MOST_FRAMES_A_LOOK


def _follow(tap: socket.socket, waits: SwitchWaits, channel: Channel, since: float) -> None:
    """Follows packets until the world's next message, and then those that are still unread."""
    share, looked, frames = 1.0, time.monotonic(), 0
    _choose_packets(tap, share)
    while not channel.has_message(0 if frames == _MOST_FRAMES_A_LOOK else _LOOK_INTERVAL):
        before, now = share, time.monotonic()
        share, looked = next_share(share, _count_arrivals(tap), now - looked), now
        if share != before:
            _choose_packets(tap, share)
        frames = _read_frames(tap, waits, since)
    _choose_packets(tap, 0)
    while _read_frames(tap, waits, since):
        pass


def main() -> None:
    channel = Channel(int(sys.argv[1]))
    job: SwitchTapJob
    job, _ = channel.receive_job()
    waits = SwitchWaits(job.ports, job.threshold)
    with open_stamping(None, _EVERY_PROTOCOL) as tap:
        _choose_packets(tap, 0)
        channel.send_message(Ready())
        start = channel.expect(Start)
        _follow(tap, waits, channel, since=start.epoch + time.time() - time.monotonic())
    channel.expect(Finish)
    channel.send_message(SwitchReport(list(waits.lags.items())))
    # To the world, a child that ends is an error. So this one waits for the world to end.
    channel.receive_message()


if __name__ == "__main__":
    main()
