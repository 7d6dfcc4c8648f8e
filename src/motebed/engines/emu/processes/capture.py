"""Captures links into pcap files, in real time.

The world starts one for all of them, in its own namespaces, if `--pcap` is given. It opens each socket inside
the network namespace that has the interface.
"""

import os
import select
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.packet_sockets import (
    EVERY_PROTOCOL,
    STAMP_SPACE,
    TIMESPEC,
    open_stamping,
    statistics_of,
)
from motebed.engines.emu.messages import CaptureReport, Failed, FinishCapture, Pause, Paused, Ready
from motebed.engines.pcap import FILE_HEADER, LONGEST_FRAME, frame_record
from motebed.results.files import open_log

_BURST = 256


@dataclass(frozen=True)
class TapPoint:
    """Names an interface to capture, the path of its network namespace, and the file to write."""

    namespace: str
    interface: str
    file: Path


class Tap:
    """Copies the frames of one interface to one pcap file."""

    def __init__(self, point: TapPoint) -> None:
        with syscalls.opened(point.namespace) as namespace, syscalls.visiting(namespace):
            self.socket = open_stamping(point.interface, EVERY_PROTOCOL)
        self._file = os.fdopen(open_log(point.file), "wb")
        self._file.write(FILE_HEADER)
        self._file.flush()
        self._sent = 0

    def copy(self, most: int, until_sent: int | None = None) -> None:
        """Copies up to `most` frames, and stops before an outgoing one beyond the count `until_sent`.

        The file is whole after each call, so that it can be read while it grows.
        """
        for _ in range(most):
            try:
                frame, notes, _, address = self.socket.recvmsg(LONGEST_FRAME, STAMP_SPACE)
            except BlockingIOError:
                break
            except OSError:
                # A link that is cut says so once.
                continue
            if address[2] == socket.PACKET_OUTGOING:
                if self._sent == until_sent:
                    break
                self._sent += 1
            seconds, nanoseconds = TIMESPEC.unpack(notes[0][2])
            self._file.write(frame_record(seconds, nanoseconds, frame))
        self._file.flush()

    def finish(self, sent: int | None) -> int:
        """Copies what is left, up to `sent` outgoing frames in all, and returns how many frames it missed."""
        waiting, missed = statistics_of(self.socket)
        self.copy(waiting + 1, sent)
        return missed


def _follow(taps: Sequence[Tap], channel: Channel) -> None:
    """Copies frames until the world's next message comes."""
    by_descriptor = {tap.socket.fileno(): tap for tap in taps}
    poller = select.epoll()
    for descriptor in (channel.fileno(), *by_descriptor):
        poller.register(descriptor, select.EPOLLIN)
    while True:
        for descriptor, _ in poller.poll():
            if descriptor not in by_descriptor:
                return
            by_descriptor[descriptor].copy(_BURST)


def main() -> None:
    channel = Channel(int(sys.argv[1]))
    points: list[TapPoint]
    points, _ = channel.receive_job()
    try:
        taps = [Tap(point) for point in points]
        channel.send_message(Ready())
        _follow(taps, channel)
        channel.expect(Pause)
        channel.send_message(Paused())
        counts = channel.expect(FinishCapture).packets_sent
        missed = sum(tap.finish(sent) for tap, sent in zip(taps, counts, strict=True))
        channel.send_message(CaptureReport(missed))
    except OSError as error:
        channel.send_message(Failed(f"cannot capture packets: {error.strerror}"))
    # To the world, a child that ends is an error. So this one waits for the world to end.
    with suppress(OSError):
        channel.receive()


if __name__ == "__main__":
    main()
