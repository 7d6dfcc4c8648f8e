"""Writes packets.jsonl in real time.

The world starts one in its own namespaces, if the run is to be recorded. It gives way to every other process:
if it falls behind, the record has gaps and the run is none the worse.
"""

import math
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.packet_sockets import (
    EVERY_PROTOCOL,
    STAMP_SPACE,
    backlog_drops,
    open_stamping,
    stamp_in,
    statistics_of,
)
from motebed.engines.emu.messages import EndRecording, Ready, RecorderReport, Start, unexpected
from motebed.engines.emu.recording.notes import NOTE_INTERFACE, NOTE_PROTOCOL, ShaperNote, read_note
from motebed.engines.emu.recording.sightings import REAL_PATIENCE, Event, Layout, Sightings
from motebed.engines.pcap import LONGEST_FRAME
from motebed.results.packet_log import PacketLog

_BURST = 2000
_SECONDS_BETWEEN_LOOKS = 0.05
_NICENESS = 10


@dataclass(frozen=True)
class RecorderJob:
    layout: Layout
    file: Path


class Recorder:
    """Reads the frames of every interface from one socket, which keeps them in order."""

    def __init__(self, job: RecorderJob, channel: Channel) -> None:
        self._channel = channel
        self._speedup = job.layout.speedup
        self._log = PacketLog(job.file)
        self._sightings = Sightings(job.layout, self._log.add)
        self._socket = open_stamping(None, EVERY_PROTOCOL)
        self._missed = 0
        self._dropped = backlog_drops()
        self._seen_until = 0.0
        self._end = math.inf

    def run(self) -> None:
        """Records until the end, and for as long after that as it takes to tell a last packet's loss."""
        is_idle = False
        while self._seen_until < self._end + REAL_PATIENCE:
            if self._channel.has_message(_SECONDS_BETWEEN_LOOKS if is_idle else 0):
                self._handle_message()
            is_idle = self._read()
            missed, dropped = statistics_of(self._socket)[1], backlog_drops()
            if missed or dropped != self._dropped:
                self._missed, self._dropped = self._missed + missed, dropped
                self._sightings.journeys.miss(time.monotonic())
            self._sightings.advance(self._seen_until)
            self._log.write_finished()
        self._sightings.journeys.give_up_missed()
        self._log.close(self._end)

    def notices(self) -> Iterator[str]:
        if self._missed:
            yield (
                f"the recorder fell behind and missed {self._missed} frames. packets.jsonl lacks some "
                "packets, and gives others the fate `unknown`"
            )
        yield from self._sightings.notices()

    def _read(self) -> bool:
        """Reads a burst of frames, and says whether that was all."""
        began = time.monotonic()
        wall_to_monotonic = _wall_to_monotonic()
        for _ in range(_BURST):
            try:
                frame, notes, _, address = self._socket.recvmsg(LONGEST_FRAME, STAMP_SPACE)
            except BlockingIOError:
                self._seen_until = max(self._seen_until, began)
                return True
            self._seen_until = now = stamp_in(notes) + wall_to_monotonic
            if now > self._end:
                self._sightings.journeys.end()
            interface, protocol, is_sent = address[0], address[1], address[2] == socket.PACKET_OUTGOING
            if interface != NOTE_INTERFACE:
                self._sightings.see(interface, Event.SENT if is_sent else Event.RECEIVED, frame, now)
            elif (
                protocol == NOTE_PROTOCOL and not is_sent and isinstance(note := read_note(frame), ShaperNote)
            ):
                self._sightings.hear(note, now)
        return False

    def _handle_message(self) -> None:
        match message := self._channel.receive_message():
            case None:
                raise SystemExit
            case Start(epoch):
                self._sightings.epoch = epoch
                self._log.start(epoch, self._speedup)
            case EndRecording(moment):
                self._end = moment
                # The world waits for the rest.
                syscalls.favour(os.getpid())
            case _:
                raise unexpected(message, "the world")


def _wall_to_monotonic() -> float:
    """Returns the difference between the two clocks. Of three readings, it takes the least disturbed."""
    readings = [(time.monotonic(), time.time(), time.monotonic()) for _ in range(3)]
    before, wall, _ = min(readings, key=lambda reading: reading[2] - reading[0])
    return before - wall


def main() -> None:
    channel = Channel(int(sys.argv[1]))
    job: RecorderJob
    job, _ = channel.receive_job()
    recorder = Recorder(job, channel)
    channel.send_message(Ready())
    os.nice(_NICENESS)
    try:
        recorder.run()
        channel.send_message(RecorderReport(list(recorder.notices())))
    except Exception as error:
        channel.send_message(RecorderReport([f"recording packets broke off: {error}"]))
    # To the world, a child that ends is an error. So this one waits for the world to end.
    with suppress(OSError):
        while channel.receive():
            pass


if __name__ == "__main__":
    main()
