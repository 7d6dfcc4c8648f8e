"""Reads the guest kernel's frames in the runner, and writes packets.jsonl and the files of `--pcap`.

The guest stands still while its kernel writes to the pipe, so no frame is missed and no virtual time passes.
"""

import fcntl
import os
import struct
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from motebed.engines.base import Watcher
from motebed.engines.emu.guest.kernel import why_no_recording
from motebed.engines.emu.job import RunJob
from motebed.engines.emu.recording.notes import End, Zero, read_note
from motebed.engines.emu.recording.sightings import Event, Layout, Sightings
from motebed.engines.pcap import FILE_HEADER, capture_name, frame_record
from motebed.errors import CannotRun
from motebed.results.files import make_folder, open_log
from motebed.results.packet_log import PacketLog

_ENTRY = struct.Struct("=QQII16s")
_PIPE_SIZE = 1 << 20
_MOST_HELD = 1 << 22
_SECONDS_BETWEEN_WRITES = 0.2
# A reader that waits on an empty pipe is woken for every frame, which slows the guest.
_SECONDS_BETWEEN_READS = 0.005


class GuestStream:
    """Takes the stream's bytes, in pieces of any size."""

    def __init__(self, job: RunJob) -> None:
        self.pcap_zero: float | None = None
        layout = Layout.of(job)
        self._log = PacketLog(job.folder.packets) if job.deployment.options.record else None
        self._sightings = Sightings(layout, self._log.add) if self._log else None
        self._captures = {
            layout.first_end(cable)[0]: make_folder(job.folder.path / "pcap")
            / capture_name(job.plan, cable.number)
            for cable in job.deployment.captured
        }
        # Thousands of files cannot all stay open.
        self._held: defaultdict[Path, list[bytes]] = defaultdict(list)
        self._held.update({path: [FILE_HEADER] for path in self._captures.values()})
        self._held_bytes = 0
        self._unread = b""
        self._now = self._written_at = 0.0
        self._has_ended = False

    def take(self, piece: bytes) -> None:
        data, start = self._unread + piece, 0
        while (body := start + _ENTRY.size) <= len(data):
            monotonic, date, event, length, name = _ENTRY.unpack_from(data, start)
            if body + length > len(data):
                break
            start = body + length
            if not self._has_ended:
                self._now = monotonic / 1e9
                self._take_entry(event, name.rstrip(b"\0").decode(), data[body:start], date)
        self._unread = data[start:]
        if self._log:
            self._log.write_finished()
        if self._held_bytes > _MOST_HELD or time.monotonic() > self._written_at + _SECONDS_BETWEEN_WRITES:
            self._write_captures()

    def close(self) -> None:
        self._write_captures()
        if self._log:
            self._log.close(self._now)

    def notices(self) -> list[str]:
        return list(self._sightings.notices()) if self._sightings else []

    def _take_entry(self, event: int, interface: str, frame: bytes, date: int) -> None:
        if event <= Event.SENT and (path := self._captures.get(interface)):
            self._held[path].append(frame_record(*divmod(date, 10**9), frame))
            self._held_bytes += len(frame)
        if sightings := self._sightings:
            sightings.advance(self._now)
            sightings.see(interface, event, frame, self._now)
        if event != Event.NOTE:
            return
        match note := read_note(frame):
            case Zero(epoch):
                self.pcap_zero = round(date / 1e9 - self._now + epoch, 6) if self._captures else None
                if self._log:
                    self._log.start(epoch)
            case End():
                self._has_ended = True
            case _ if sightings:
                sightings.hear(note, self._now)

    def _write_captures(self) -> None:
        for path, records in self._held.items():
            with os.fdopen(open_log(path), "wb") as file:
                file.writelines(records)
        self._held.clear()
        self._held_bytes, self._written_at = 0, time.monotonic()


def _read(pipe: int, stream: GuestStream, errors: list[Exception]) -> None:
    """Reads until the guest is gone. After an error it still empties the pipe, or the guest would hang."""
    while piece := os.read(pipe, _PIPE_SIZE):
        try:
            if not errors:
                stream.take(piece)
        except Exception as error:
            errors.append(error)
        if len(piece) < _PIPE_SIZE // 64:
            time.sleep(_SECONDS_BETWEEN_READS)


@contextmanager
def listening(job: RunJob, watcher: Watcher) -> Iterator[int | None]:
    """Yields the descriptor for the kernel to write to, or None if the run wants no packets.

    The kernel must be gone before this is left.
    """
    if not (job.deployment.options.record or job.deployment.captured):
        yield None
        return
    if why := why_no_recording():
        if job.deployment.captured:
            raise CannotRun(f"--pcap: {why}.")
        watcher.notice(f"no packets are recorded, since {why}")
        yield None
        return
    stream = GuestStream(job)
    errors: list[Exception] = []
    near, far = os.pipe()
    with suppress(OSError):
        fcntl.fcntl(near, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)
    reader = threading.Thread(target=_read, args=(near, stream, errors), daemon=True)
    reader.start()
    try:
        yield far
    finally:
        os.close(far)
        reader.join()
        os.close(near)
        try:
            stream.close()
        except OSError as error:
            errors.append(error)
        if stream.pcap_zero is not None:
            watcher.environment(pcap_zero=stream.pcap_zero)
        for notice in (*stream.notices(), *(f"recording packets broke off: {e}" for e in errors[:1])):
            watcher.notice(notice)
